"""The inverse where a seam meets the edge of the field, and the map's continuation overlaps the tissue."""

import numpy as np
import pytest

from DISCOLogic.geometry.sampling import sample_linear
from DISCOLogic.transform import newton

SHAPE = np.array([12, 6, 30])
ALONG, NORMAL = np.array([0.96, 0, -0.28]), np.array([0.28, 0, 0.96])


def slanted_seam(slip):
    """One side slips along a slanted plane. Within the grid that is a shear, and so one to one."""
    depth = np.tensordot(NORMAL, np.indices(SHAPE), 1) - 15
    return np.multiply.outer(slip * ALONG, (1 + np.tanh(depth / 2)) / 2).astype(np.float32)


def moved(shifts, points):
    return points + np.stack([sample_linear(u, np.array(points.T, np.float32, order="C")) for u in shifts], axis=1)


def test_a_point_of_the_tissue_returns_to_the_tissue():
    shifts, points = slanted_seam(20), np.random.default_rng(0).uniform(0, SHAPE - 1, (20_000, 3))
    assert np.abs(newton.solve(shifts, moved(shifts, points)) - points).max() < 0.01


def test_a_target_that_no_tissue_reaches_is_still_solved_beyond_the_edge():
    shifts, points = slanted_seam(20), np.random.default_rng(1).uniform((-6, 0, 0), (-1, 5, 29), (2000, 3))
    targets = moved(shifts, points)
    found = newton.solve(shifts, targets)
    assert np.abs(moved(shifts, found) - targets).max() < 0.01
    assert np.mean(found[:, 0] < 0) > 0.8


@pytest.mark.parametrize("slip", [0.5, 3])
def test_the_positions_that_are_searched_again_equal_numpys(slip):
    shifts, last = slanted_seam(slip), SHAPE - 1
    positions = np.random.default_rng(2).uniform(-8, last + 8, (5000, 3))
    edge = positions.clip(0, last)
    nodes, overshoot = np.rint(edge).astype(int), np.abs(positions - edge).max(1)
    around = (nodes + 2 * np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])[:, None]).clip(0, last)
    slips = np.abs(shifts[(..., *around.T)] - shifts[(..., *nodes.T)][..., None]).max((0, 2))
    expected = (overshoot > 0) & (slips > 0.7)
    assert expected.any() == (slip > 1)
    assert np.array_equal(newton._beyond_a_seam(positions, 4 * shifts, (0.25,) * 3), expected)
