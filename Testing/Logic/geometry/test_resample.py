from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import CubicSpline

from DISCOLogic.geometry.filters import convolve, gaussian_taps, multiply_axes
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.morphology import box_dilated
from DISCOLogic.geometry.resample import (
    averaged,
    binned,
    interpolate_into,
    interpolated,
    lazily_interpolated,
    lazily_resampled,
    resample,
)
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.transform.field import DisplacementField
from DISCOLogic.transform.warp import warp
from Testing import known_maps as maps

GRID = Grid(np.array([5.0, -2.0, 0.0]), np.array([2.5, 1.0, 0.7]), (12, 17, 21))
NOISE = Volume(np.random.default_rng(0).normal(size=GRID.shape).astype(np.float32), GRID)
OTHER = Grid(np.array([3.0, -1.0, 1.0]), np.array([1.1, 1.3, 0.9]), (30, 14, 13))
AFFINE = np.array([[0.9, 0.1, 0.0, 2.0], [-0.1, 1.1, 0.05, -1.0], [0.0, 0.2, 0.8, 0.5]])


def by_scipy(values, points):
    return ndimage.map_coordinates(values, GRID.to_indices(points).T, order=1, mode="nearest").reshape(OTHER.shape)


@pytest.mark.parametrize("sigma_mm", [0.0, 1.5])
def test_resampling_is_smoothing_and_then_interpolation(sigma_mm):
    smooth = ndimage.gaussian_filter(NOISE.values, sigma_mm / GRID.spacing, truncate=3)
    expected = by_scipy(smooth, OTHER.points().reshape(-1, 3))
    np.testing.assert_allclose(resample(NOISE, OTHER, sigma_mm).values, expected, atol=1e-2)


def test_cubic_resampling_reproduces_a_parabola():
    inner = Grid(GRID.origin + 1.3 * GRID.spacing, GRID.spacing * 0.6, (10, 10, 10))
    parabola = Volume((GRID.points() ** 2).sum(3).astype(np.float32), GRID)
    np.testing.assert_allclose(resample(parabola, inner, cubic=True).values, (inner.points() ** 2).sum(3), rtol=2e-3)


def test_two_resamplings_in_one_pass_are_the_two_in_turn():
    last = OTHER.with_spacing(1.7)
    in_turn = resample(resample(NOISE, OTHER, 0.8, cubic=True), last, 1.2)
    at_once = resample(NOISE, OTHER, 0.8, cubic=True, then=(last, 1.2))
    np.testing.assert_allclose(at_once.values, in_turn.values, atol=1e-2)


@pytest.mark.parametrize("lengths", [(1, 1, 1), (5, 40, 17), (33, 2, 8)])
def test_a_matrix_along_each_axis(lengths):
    random, field = np.random.default_rng(1), np.stack([NOISE.values, -NOISE.values, NOISE.values**2])
    matrices = [random.normal(size=shape) for shape in zip(lengths, GRID.shape, strict=True)]
    expected = np.einsum("nzyx,kz,jy,ix->nkji", field, *matrices, optimize=True)
    np.testing.assert_allclose(multiply_axes(field, matrices), expected, atol=1e-3)


@pytest.mark.parametrize("sigmas", [(0.6, 1.4, 2.0), (7, 9, 12)])
def test_convolution_agrees_with_scipy(sigmas):
    taps, expected = [gaussian_taps(sigma) for sigma in sigmas], NOISE.values
    for axis in range(3):
        expected = ndimage.correlate1d(expected, taps[axis], axis, mode="constant")
    stack = np.stack([NOISE.values, -NOISE.values])
    np.testing.assert_allclose(convolve(stack, taps, np.empty_like(stack)), [expected, -expected], atol=1e-6)


def test_warping_samples_the_image_at_the_mapped_points():
    y = DisplacementField.affine(Grid.of_cells(OTHER.origin, OTHER.upper, 3), AFFINE)
    points = OTHER.points().reshape(-1, 3) @ AFFINE[:, :3].T + AFFINE[:, 3]
    np.testing.assert_allclose(warp(NOISE, y, OTHER).computed().values, by_scipy(NOISE.values, points), atol=1e-4)


def test_an_affine_map_stays_itself_on_other_control_points():
    coarse, fine = (Grid.of_cells(GRID.origin, GRID.upper, cells) for cells in (2, (5, 7, 6)))
    expected = DisplacementField.affine(fine, AFFINE).displacement
    np.testing.assert_allclose(DisplacementField.affine(coarse, AFFINE).refined(fine).displacement, expected, atol=1e-5)


def test_rounding_in_a_header_does_not_change_a_grid():
    nudged = Grid(GRID.origin, GRID.spacing * (1 - 1e-7), GRID.shape)
    assert nudged.with_spacing(GRID.spacing).shape == GRID.shape


def test_dilation_agrees_with_scipy():
    voxels = NOISE.values > 2.5
    np.testing.assert_array_equal(box_dilated(voxels, np.array([0, 2, 1])), ndimage.maximum_filter(voxels, (1, 5, 3)))


@pytest.mark.parametrize("direction", ["plain", "flipped", "oblique"])
def test_interpolation_onto_any_grid_is_trilinear(direction):
    grid = replace(OTHER, origin=GRID.origin + GRID.extent / 2, direction=maps.DIRECTIONS[direction])
    expected = by_scipy(NOISE.values, grid.points().reshape(-1, 3))
    np.testing.assert_allclose(interpolated(NOISE, grid).values, expected, atol=1e-4)


def test_bins_are_means_of_clipped_blocks_that_lie_at_their_centres():
    clipped = np.pad(NOISE.values.clip(-1, 0.5), [(0, 0), (0, 1), (0, 3)], mode="edge")
    bins = binned(NOISE, 2.9, (-1, 0.5))
    np.testing.assert_allclose(bins.values, clipped.reshape(12, 6, 3, 6, 4).mean((2, 4)), atol=1e-6)
    np.testing.assert_allclose(bins.grid.to_points((2, 1, 1)), GRID.points()[2, 3:6, 4:8].mean((0, 1)))


def test_bins_of_one_voxel_are_a_clipped_copy():
    bins = binned(NOISE, GRID.spacing, (-1, 0.5))
    np.testing.assert_array_equal(bins.values, NOISE.values.clip(-1, 0.5).astype(np.float32))
    assert not np.shares_memory(binned(NOISE, GRID.spacing).values, NOISE.values)


def test_averaging_weighs_by_a_tent_as_wide_as_the_new_voxels():
    coarse = GRID.subgrid((0, 2, 0), (12, 7, 21), (1, 2, 1))
    expected = ndimage.correlate1d(NOISE.values, [0.25, 0.5, 0.25], axis=1)[:, 2:15:2]
    np.testing.assert_allclose(averaged(NOISE, coarse).values, expected, atol=1e-6)


@pytest.mark.parametrize("counts", [(3, 5), (15, 16), (17, 33), (40, 70)])
@pytest.mark.parametrize("factor", [0.8, 1.3, 1.6, 5])
def test_interpolation_is_right_whether_rows_are_gained_or_lost(counts, factor):
    grid = Grid(np.zeros(3), np.ones(3), (4, *counts))
    volume = Volume(np.random.default_rng(2).normal(size=grid.shape).astype(np.float32), grid)
    target = Grid(np.array([0.3, 1.2, 1.4]), np.full(3, 1 / factor), (3, *(int(factor * count) for count in counts)))
    expected = ndimage.map_coordinates(volume.values, np.moveaxis(target.points(), 3, 0), order=1, mode="nearest")
    np.testing.assert_allclose(interpolated(volume, target).values, expected, atol=1e-5)


@pytest.mark.parametrize("cells", [1, 2, 9])
def test_finer_control_points_lie_on_scipys_natural_spline(cells):
    coarse, fine = (Grid.of_cells(np.zeros(3), np.full(3, cells), (count, 1, 1)) for count in (cells, 23))
    values = np.random.default_rng(3).normal(size=(3, *coarse.shape)).astype(np.float32)
    expected = CubicSpline(np.arange(cells + 1), values, axis=1, bc_type="natural")(np.linspace(0, cells, 24))
    np.testing.assert_allclose(DisplacementField(coarse, values).refined(fine).displacement, expected, atol=1e-5)


@pytest.mark.parametrize("direction", ["plain", "flipped", "oblique"])
def test_any_slab_of_a_lazy_interpolation_is_trilinear(direction):
    grid = replace(OTHER, direction=maps.centred_grid(OTHER.shape, OTHER.spacing, direction).direction)
    lazy, expected = lazily_interpolated(NOISE, grid), by_scipy(NOISE.values, grid.points().reshape(-1, 3))
    for slices in (slice(0, 1), slice(7, 19), slice(19, 30)):
        np.testing.assert_allclose(lazy.slab(slices), expected[slices], atol=1e-4)


def test_a_lazy_resampling_is_the_whole_one():
    assert np.array_equal(lazily_resampled(NOISE, OTHER).slab(slice(7, 19)), resample(NOISE, OTHER).values[7:19])


@pytest.mark.parametrize("direction", ["plain", "oblique"])
def test_an_interpolation_into_given_voxels_fills_them_all(direction):
    grid = replace(OTHER, direction=maps.centred_grid(OTHER.shape, OTHER.spacing, direction).direction)
    target = Volume(np.full(grid.shape, np.nan, np.float32), grid)
    interpolate_into(target, NOISE)
    np.testing.assert_allclose(target.values, by_scipy(NOISE.values, grid.points().reshape(-1, 3)), atol=1e-4)
