"""Exact marginal energies on the tree, by belief propagation (equation 4)."""

import numpy as np

from ...runtime.loops import add_scaled, copy
from ...runtime.parallel import each_in_order, kernel, thread_count
from .tree import Tree

_PLUS, _MINUS = np.float32(1), np.float32(-1)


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
    message, spare = np.empty(side**3, np.float32), np.empty(side**3, np.float32)
    for position in range(len(nodes) - 1, -1, -1):
        node = nodes[position]
        for link in range(first_child[node], first_child[node + 1]):
            _message(beliefs[children[link]], stiffness[children[link]], side, spare, message)
            add_scaled(beliefs[node], message, _PLUS)


@kernel
def _outwards(nodes: np.ndarray, parents: np.ndarray, stiffness: np.ndarray, side: int, beliefs: np.ndarray) -> None:
    message, spare, rest = np.empty(side**3, np.float32), np.empty(side**3, np.float32), np.empty(side**3, np.float32)
    for node in nodes:
        if parents[node] >= 0:
            # What the node sent inwards is worked out again: keeping it would double the memory.
            _message(beliefs[node], stiffness[node], side, spare, message)
            copy(rest, beliefs[parents[node]])
            add_scaled(rest, message, _MINUS)
            _message(rest, stiffness[node], side, spare, message)
            add_scaled(beliefs[node], message, _PLUS)


@kernel
def _message(energies: np.ndarray, stiffness: float, side: int, spare: np.ndarray, message: np.ndarray) -> None:
    """min over d' of energies(d') + stiffness |d − d'|²: a distance transform, one axis at a time.

    Each pass works along the first axis, vectorised across the other two, and then rotates the axes.
    """
    plane = side * side
    for axis in range(3):
        source = energies if axis == 0 else message
        for i in range(side):
            out = spare[i * plane : (i + 1) * plane]
            copy(out, source[i * plane :])
            for j in range(0, side, 4):
                j1, j2, j3 = min(j + 1, side - 1), min(j + 2, side - 1), min(j + 3, side - 1)
                a, b, c, d = source[j * plane :], source[j1 * plane :], source[j2 * plane :], source[j3 * plane :]
                pay_a, pay_b = stiffness * np.float32((i - j) ** 2), stiffness * np.float32((i - j1) ** 2)
                pay_c, pay_d = stiffness * np.float32((i - j2) ** 2), stiffness * np.float32((i - j3) ** 2)
                for k in range(plane):
                    ab, cd = _lesser(a[k] + pay_a, b[k] + pay_b), _lesser(c[k] + pay_c, d[k] + pay_d)
                    out[k] = _lesser(out[k], _lesser(ab, cd))
        for k in range(plane):
            for i in range(side):
                message[np.uint64(k * side + i)] = spare[np.uint64(i * plane + k)]
    level = message[len(message) // 2]  # taken off, so that sums over thousands of nodes stay small
    for k in range(len(message)):
        message[k] -= level


@kernel
def _lesser(a: float, b: float) -> float:
    """Compiles to one vector instruction, which `min` with its care for NaN does not."""
    return a if a < b else b
