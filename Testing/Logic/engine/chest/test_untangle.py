"""Unfolding the seam, against the 64 terms of each cell in plain NumPy."""

import itertools

import numpy as np
import pytest

from DISCOLogic.engine.chest.untangle import _cells_around, _cross, _screen, _sweep, untangle
from DISCOLogic.engine.terms.volume_change import least_terms
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.runtime.lanes import LANES
from DISCOLogic.transform.field import DisplacementField

SPACING = np.array([3.5, 1.5, 2.0])
GRID = Grid(np.zeros(3), SPACING, (9, 24, 22))
EVERYWHERE = np.ones(GRID.shape, bool)


def terms_of_cell(displacement):
    corners = np.moveaxis(displacement, 0, 3) + np.moveaxis(np.indices((2, 2, 2)), 0, 3) * SPACING
    edges = [np.diff(corners, axis=axis).reshape(4, 3) / SPACING[axis] for axis in range(3)]
    return np.linalg.det(list(itertools.product(*edges)))


def overlapping():
    """A cylinder slides along its axis, and swells into what surrounds it. Also gives each node's distance from it."""
    offsets = np.moveaxis(GRID.points() - GRID.upper / 2, 3, 0)
    outside_mm = np.hypot(*offsets[1:]) - 10
    motion = np.stack([np.full(GRID.shape, 8), *(0.25 * offsets[1:])])
    return DisplacementField(GRID, (motion * (outside_mm < 0)).astype(np.float32)), outside_mm


def test_the_cross_product_is_numpys():
    edges = np.random.default_rng(0).normal(size=(3, 4, 3))
    np.testing.assert_allclose(_cross(edges, 2, 1, 0, 3), np.cross(edges[2, 1], edges[0, 3]))


def test_the_cells_around_others_are_listed_once_and_within_the_grid():
    cells, neighbours, is_cell = np.array([0, 3, 4, 19]), np.array([-5, -1, 0, 1, 5]), np.arange(20) % 4 != 1
    expected = np.intersect1d(cells[:, None] + neighbours, np.flatnonzero(is_cell))
    np.testing.assert_array_equal(np.sort(_cells_around(cells, neighbours, is_cell)), expected)
    np.testing.assert_array_equal(is_cell, np.arange(20) % 4 != 1)


@pytest.mark.parametrize("size_mm", [0.1, 0.6, 0.9, 3])
def test_a_sweep_steps_along_the_gradient_of_a_least_term_that_is_too_small(size_mm):
    random = np.random.default_rng(1)
    for _ in range(5):
        before = random.normal(0, size_mm, (3, 2, 2, 2)).astype(np.float32)
        mobility = random.uniform(0.1, 1, 8).astype(np.float32)
        least = terms_of_cell(before).min()
        nudged = [terms_of_cell(before + 1e-6 * unit.reshape(before.shape)).min() for unit in np.eye(24)]
        gradient = (np.reshape(nudged, (3, 8)) - least) / 1e-6
        norm = (mobility * gradient**2).sum()
        step = min((0.25 - least) / norm, SPACING[2] / np.sqrt(norm)) * (least < 0.1)

        after = before.reshape(3, 8).copy()
        assert _sweep(after, SPACING, mobility, np.array([0]), np.arange(8)).tolist() == [least < 0.1]
        np.testing.assert_allclose(after - before.reshape(3, 8), step * mobility * gradient, atol=1e-4)


def test_the_folds_go_and_the_slip_stays():
    (y, outside_mm), before = overlapping(), overlapping()[0]
    assert least_terms(y).min() < -0.5
    moved = untangle(y, np.abs(outside_mm) < 3, np.ones(GRID.shape, np.float32))
    assert least_terms(y).min() > 0.099
    assert not (y.displacement != before.displacement)[:, ~moved].any()
    assert not moved[np.abs(outside_mm) > 8].any()
    assert np.abs(y.displacement - before.displacement).max() < 2.5


def test_the_side_of_low_mobility_gives_way_least():
    (y, outside_mm), before = overlapping(), overlapping()[0]
    untangle(y, EVERYWHERE, np.where(outside_mm < 0, np.float32(0.01), np.float32(1)))
    shifts = np.linalg.norm(y.displacement - before.displacement, axis=0)
    assert least_terms(y).min() > 0
    assert shifts[outside_mm < 0].max() < 0.2 * shifts.max()


def test_a_field_without_folds_is_left_alone_even_where_its_rows_wrap_round():
    y = DisplacementField.affine(GRID, np.eye(3, 4) * 0.7)
    before = y.displacement.copy()
    assert not untangle(y, EVERYWHERE, np.ones(GRID.shape, np.float32)).any()
    np.testing.assert_array_equal(y.displacement, before)


def test_cells_are_screened_by_their_least_terms_and_a_sweep_is_that_of_one_cell_after_another():
    random, grid = np.random.default_rng(0), Grid(np.zeros(3), np.array([3.5, 1.7, 1.6]), (4, 6, 30))
    y = DisplacementField(grid, (60 + random.normal(0, 0.35, (3, *grid.shape))).astype(np.float32))
    least, corners = least_terms(y), np.ravel_multi_index(np.indices((2, 2, 2)).reshape(3, 8), grid.shape)
    cells, found = np.ravel_multi_index(np.indices(least.shape).reshape(3, -1), grid.shape), np.empty(LANES, np.float32)
    _screen(y.displacement.reshape(3, -1), grid.spacing, cells[-LANES:].astype(np.int32), corners, found)
    np.testing.assert_allclose(found, least.ravel()[-LANES:], atol=1e-4)

    together, in_turn = (y.displacement.reshape(3, -1).copy() for _ in range(2))
    mobility = np.ones(together.shape[1], np.float32)
    changed = _sweep(together, grid.spacing, mobility, cells, corners)
    assert changed.tolist() == [_sweep(in_turn, grid.spacing, mobility, cell, corners)[0] for cell in cells[:, None]]
    assert 20 < changed.sum() < len(cells) / 2 and np.array_equal(together, in_turn)
