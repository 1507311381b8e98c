"""The minimum spanning tree of the keypoints, whose edge cost is the denominator of equation 3."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...runtime.parallel import kernel

_SHORTEST_MM = 1.0  # two matches can land on one voxel
_BRANCH_SIZE = 12


@dataclass(frozen=True)
class Tree:
    order: np.ndarray
    """The nodes, each after its parent."""
    parents: np.ndarray
    """-1 for the root."""
    edge_costs: np.ndarray
    """Of the edge from each node to its parent."""

    def branches(self, at_once: int) -> tuple[list[np.ndarray], list[int]]:
        """Cut the tree into branches, each after those that grow from it, and give the place of each one's parent.

        The deepest that are ready come first, so that `at_once` neighbours in the list seldom depend on each other.
        """
        parents, order, sizes = self.parents.tolist(), self.order.tolist(), [1] * len(self.order)
        for node in order[:0:-1]:
            sizes[parents[node]] += sizes[node] if sizes[node] < _BRANCH_SIZE else 0
        root = order[0]
        tops, members, stems, depths = {root: root}, {root: [root]}, {root: -1}, {root: 0}
        for node in order[1:]:
            tops[node] = top = node if sizes[node] >= _BRANCH_SIZE else tops[parents[node]]
            members.setdefault(top, []).append(node)
            if top == node:
                stems[top] = tops[parents[node]]
                depths[top] = depths[stems[top]] + 1
        shoots, waiting = Counter(stems.values()), sorted(members, key=lambda top: -depths[top])
        places: dict[int, int] = {}
        while waiting:
            for top in list(islice((top for top in waiting if not shoots[top]), at_once)):
                places[top] = len(places)
                shoots[stems[top]] -= 1
                waiting.remove(top)
        return [np.array(members[top], np.int64) for top in places], [places.get(stems[top], -1) for top in places]


def spanning_tree(points: np.ndarray, intensities: np.ndarray, intensity_scale: float) -> Tree:
    """Build the tree, whose edges cost ‖x_k − x_q‖ + |F(k) − F(q)| / σ_I. A central root keeps the tree shallow.

    SciPy's spanning tree would need all n² edges stored and sorted, and takes many times as long as Prim's algorithm.
    """
    root = int(np.linalg.norm(points - points.mean(0), axis=1).argmin())
    features = np.ascontiguousarray(np.vstack([points.T, intensities / intensity_scale]), np.float64)
    order, parents, costs = np.empty(len(points), np.int64), np.full(len(points), -1), np.full(len(points), np.inf)
    _prim(features, root, order, parents, costs)
    return Tree(order, parents, np.maximum(costs, _SHORTEST_MM))


@kernel
def _prim(features: np.ndarray, root: int, order: np.ndarray, parents: np.ndarray, costs: np.ndarray) -> None:
    waiting = np.empty(len(order), np.uint64)
    for i in range(len(order)):
        waiting[i] = i
    chosen = root
    for joined in range(len(order)):
        left = len(order) - joined - 1
        node, waiting[chosen] = waiting[chosen], waiting[left]
        order[joined], cheapest = node, np.inf
        for i in range(left):
            other = waiting[i]
            dz, dy = features[0, other] - features[0, node], features[1, other] - features[1, node]
            dx, squared_best = features[2, other] - features[2, node], costs[other] * costs[other]
            if dz * dz + dy * dy + dx * dx < squared_best:
                cost = np.sqrt(dz * dz + dy * dy + dx * dx) + abs(features[3, other] - features[3, node])
                if cost < costs[other]:
                    costs[other], parents[other] = cost, node
            if costs[other] < cheapest:
                cheapest, chosen = costs[other], i
