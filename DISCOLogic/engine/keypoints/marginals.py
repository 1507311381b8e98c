"""Exact marginal energies on the tree, by belief propagation (equation 4)."""

import numpy as np

from ...runtime.lanes import LANES, in_all_lanes, load, load_some, registers, store, store_some, where
from ...runtime.parallel import each_in_order, kernel, thread_count
from .tree import Tree

_PLUS, _MINUS = np.float32(1), np.float32(-1)
_ROWS = 9  # in registers at once; the smallest search has so many


def to_marginals(costs: np.ndarray, tree: Tree, alpha: float) -> np.ndarray:
    """Turn cost volumes, in place, into marginal energies, each up to a constant.

    Neighbours whose displacements differ by n labels pay α n² / edge cost (equation 3).
    """
    beliefs, side = costs.reshape(len(costs), -1), costs.shape[1]
    stiffness = (alpha / tree.edge_costs).astype(np.float32)
    children = np.argsort(tree.parents, kind="stable")
    first_child = np.searchsorted(tree.parents[children], np.arange(len(costs) + 1))
    branches, stems = tree.branches(2 * thread_count())
    links = [(branch, stem) for branch, stem in enumerate(stems) if stem >= 0]
    each_in_order(
        lambda b: _inwards(branches[b], children, first_child, stiffness, side, beliefs), range(len(branches)), links
    )
    each_in_order(
        lambda b: _outwards(branches[b], tree.parents, stiffness, side, beliefs),
        range(len(branches))[::-1],
        [(stem, branch) for branch, stem in links],
    )
    return costs


@kernel
def _inwards(
    nodes: np.ndarray,
    children: np.ndarray,
    first_child: np.ndarray,
    stiffness: np.ndarray,
    side: int,
    beliefs: np.ndarray,
) -> None:
    scratch = _scratch(side)
    for position in range(len(nodes) - 1, -1, -1):
        node = nodes[position]
        for link in range(first_child[node], first_child[node + 1]):
            child = children[link]
            _add_message(beliefs[node], beliefs[node], _PLUS, beliefs[child], stiffness[child], side, scratch)


@kernel
def _outwards(nodes: np.ndarray, parents: np.ndarray, stiffness: np.ndarray, side: int, beliefs: np.ndarray) -> None:
    scratch = _scratch(side)
    for node in nodes:
        if parents[node] >= 0:
            # What the node sent inwards is worked out again: keeping it would double the memory.
            _add_message(scratch[2], beliefs[parents[node]], _MINUS, beliefs[node], stiffness[node], side, scratch)
            _add_message(beliefs[node], beliefs[node], _PLUS, scratch[2], stiffness[node], side, scratch)


@kernel
def _scratch(side: int) -> np.ndarray:
    """Allocate three cost volumes, with room for the lanes that run over their ends."""
    return np.zeros((3, (side**3 // LANES + _ROWS + 2) * LANES), np.float32)


@kernel
def _add_message(
    target: np.ndarray,
    base: np.ndarray,
    sign: float,
    energies: np.ndarray,
    stiffness: float,
    side: int,
    scratch: np.ndarray,
) -> None:
    """Set target = base + sign · message, for the message min over d' of energies(d') + stiffness |d − d'|²."""
    _transform_first_axis(scratch[0], energies, stiffness, side)
    _transform_first_axis(scratch[1], scratch[0], stiffness, side)
    _transform_first_axis(scratch[0], scratch[1], stiffness, side)
    count = side**3
    level = scratch[0, count // 2]  # taken off, so that sums over thousands of nodes stay small
    for at in range(0, count, LANES):
        store_some(target, at, load_some(base, at, count - at) + sign * (load(scratch, at) - level), count - at)


@kernel
def _transform_first_axis(target: np.ndarray, source: np.ndarray, stiffness: float, side: int) -> None:
    """Set target[k, i] = min over j of source[j, k] + stiffness (i − j)². The first axis becomes the last."""
    plane, least = side * side, registers(_ROWS)
    pays = np.empty(2 * side + LANES, np.float32)
    for i in range(len(pays)):
        pays[i] = stiffness * np.float32((i - side) ** 2)
    # Lanes that run over a row's end land in later rows, before those are written.
    for first in range((side - 1) // LANES * LANES, -1, -LANES):
        for rows in range(0, plane, _ROWS):
            k = min(rows, plane - _ROWS)
            for n in range(_ROWS):
                least[n] = in_all_lanes(np.inf)
            for j in range(side):
                pay = load(pays, side + first - j)
                for n in range(_ROWS):
                    energy = pay + source[np.uint64(j * plane + k + n)]
                    least[n] = where(least[n] < energy, least[n], energy)
            for n in range(_ROWS):
                store(target, (k + n) * side + first, least[n])
