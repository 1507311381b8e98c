"""The quick forms of simple operations, against their definitions."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.analysis.common.local_mean import LocalMean
from DISCOLogic.analysis.function import table
from DISCOLogic.analysis.function.response import OUT_OF_VIEW
from DISCOLogic.analysis.quality.overlap import _hits_by_shift, measure_overlap
from DISCOLogic.geometry.field_of_view import FieldOfView
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.lungs import Lungs
from DISCOLogic.scan.scan import Scan
from Testing.known_maps import centred_grid


def test_the_local_mean_is_a_normalised_convolution():
    values, weights = np.random.default_rng(0).random((2, 12, 13, 14), np.float32)
    mean = LocalMean(Volume(weights, Grid(np.zeros(3), np.array([2, 2.5, 3]), weights.shape)), 3).of(values)
    above, below = (ndimage.gaussian_filter(part, (1.5, 1.2, 1), truncate=2.5) for part in (values * weights, weights))
    np.testing.assert_allclose(mean, above / below, atol=1e-5)


@pytest.mark.parametrize(("cell", "step", "share"), [(4, 1, 0.2), (8, 2, 0.95)])
def test_hits_are_counted_for_every_shift_and_cell(cell, step, share):
    fixed, moving = np.random.default_rng(0).random((2, 15, 16, 17)) < share
    hits, padded = _hits_by_shift(fixed, moving, cell, step), np.pad(moving, 3 * step)
    for found, (z, y, x) in zip(hits, itertools.product(range(0, 7 * step, step), repeat=3), strict=True):
        expected = np.zeros(found.shape)
        np.add.at(expected, tuple(np.argwhere(fixed & padded[z:, y:, x:][:15, :16, :17]).T // cell), 1)
        assert np.array_equal(found, expected)


def test_shifted_features_show_how_far_they_were_shifted():
    features = np.random.default_rng(0).random((20, 22, 23)) < 0.1
    everywhere = Volume(np.ones_like(features), Grid(np.zeros(3), np.full(3, 2.0), features.shape))
    overlap = measure_overlap(features, np.roll(features, (1, -2), (0, 2)), everywhere, 10, 2)
    assert abs(overlap.overall) < 0.1 and overlap.offset_mm.values == pytest.approx(2 * 5**0.5)


@pytest.mark.parametrize("direction", ["plain", "flipped", "coronal", "oblique"])
@pytest.mark.parametrize(("span", "is_all_shown"), [((2, 6), True), ((3, 8), False), ((0, 5), False)])
def test_a_single_voxel_of_lung_in_the_padding_is_noticed(direction, span, is_all_shown):
    mask = Volume(np.zeros((8, 8, 8), np.uint8), centred_grid((8, 8, 8), (5, 6, 9), direction))
    upright = mask.reoriented()
    upright.values[1:4, 4:7, 2:6] = 1
    view = FieldOfView.whole(upright.grid)
    view.spans[0], view.spans[3, 4] = (0, 0), span
    scan = Scan(mask, mask, SimpleNamespace(field_of_view=view), None, False)
    assert scan.with_lungs(Lungs(mask)).is_all_shown == is_all_shown


@pytest.mark.parametrize("fixed_is_inhale", [True, False])
def test_the_tables_histograms_are_numpys(fixed_is_inhale):
    random, bins = np.random.default_rng(0), table._FIRST_CLASS + table._CLASSES
    mask, regions, sides = random.integers(0, 3, (3, 5000), np.uint8)
    hu, jacobians = random.integers(-1500, 500, 5000, np.int16), random.uniform(-2, 17, 5000).astype(np.float32)
    classes = random.choice(np.array([0, 1, 2, 3, 4, OUT_OF_VIEW], np.uint8), 5000)
    found, expected = np.zeros((2, 3, 3, bins), np.int64)
    starts = 3 * bins * np.arange(3), bins * np.arange(3)
    table._count(mask, regions, sides, *starts, hu, jacobians, classes, fixed_is_inhale, found.ravel())

    steps, shown = np.rint(1000 * jacobians).astype(int).clip(-1000, 14_999), (mask > 0) & (classes != OUT_OF_VIEW)
    np.add.at(expected, (regions, sides, hu.clip(-1200, 200) + 1200), mask > 0)
    np.add.at(expected, (regions, sides, table._FIRST_JACOBIAN + steps + 1000), shown)
    exhaled = shown * (steps.clip(0) if fixed_is_inhale else 1)
    np.add.at(expected, (regions, sides, table._FIRST_CLASS + shown * classes.astype(int)), exhaled)
    assert np.array_equal(found, expected)
