import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

from DISCOLogic.engine.keypoints.marginals import to_marginals
from DISCOLogic.engine.keypoints.tree import spanning_tree

LABELS = np.array(list(itertools.product(range(3), repeat=3)))
SQUARED_STEPS = ((LABELS[:, None] - LABELS) ** 2).sum(-1)


def random_tree(random, count):
    points, intensities = random.uniform(0, 300, (count, 3)), random.uniform(-900, 0, count)
    return points, intensities, spanning_tree(points, intensities, 150.0)


def above_least(energies):
    flat = energies.reshape(len(energies), -1)
    return flat - flat.min(1, keepdims=True)


@given(st.integers(0, 1000), st.integers(1, 60))
def test_the_tree_is_as_short_as_scipys(seed, count):
    points, intensities, tree = random_tree(np.random.default_rng(seed), count)
    costs = np.linalg.norm(points[:, None] - points, axis=2) + np.abs(intensities[:, None] - intensities) / 150
    children = tree.order[1:]
    assert sorted(tree.order) == list(range(count))
    np.testing.assert_allclose(tree.edge_costs[children], costs[children, tree.parents[children]])
    assert tree.edge_costs[children].sum() == pytest.approx(minimum_spanning_tree(costs).sum())


@pytest.mark.parametrize("seed", range(4))
def test_the_marginals_are_those_of_brute_force(seed):
    random = np.random.default_rng(seed)
    tree, costs = random_tree(random, 4)[2], random.random((4, 3, 3, 3), np.float32)
    choices = np.ix_(*[range(27)] * 4)
    total = sum(costs[node].ravel()[choices[node]] for node in range(4))
    for node in tree.order[1:]:
        total = total + 30 * SQUARED_STEPS[choices[node], choices[tree.parents[node]]] / tree.edge_costs[node]
    expected = np.array([np.moveaxis(total, node, 0).reshape(27, -1).min(1) for node in range(4)])
    np.testing.assert_allclose(above_least(to_marginals(costs, tree, 30.0)), above_least(expected), atol=1e-5)


@pytest.mark.parametrize(("count", "side"), [(300, 3), (20, 9), (5, 13), (3, 17)])
def test_the_marginals_are_those_of_plain_message_passing(count, side):
    random = np.random.default_rng(0)
    tree, costs = random_tree(random, count)[2], random.random((count, side, side, side), np.float32)
    assert count < 300 or len(tree.branches(4)[0]) > 10
    squared_steps = np.subtract.outer(range(side), range(side)) ** 2

    def message(energies, node):
        for _ in range(3):
            energies = (np.moveaxis(energies, 0, 2)[:, :, None] + 5 * squared_steps / tree.edge_costs[node]).min(3)
        return energies

    beliefs, sent = costs.astype(float), {}
    for node in tree.order[:0:-1]:
        sent[node] = message(beliefs[node], node)
        beliefs[tree.parents[node]] += sent[node]
    for node in tree.order[1:]:
        beliefs[node] += message(beliefs[tree.parents[node]] - sent[node], node)
    np.testing.assert_allclose(above_least(to_marginals(costs, tree, 5.0)), above_least(beliefs), atol=1e-4)
