import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry import morphology
from DISCOLogic.geometry.distance import fill_from_nearest
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume


@pytest.mark.parametrize("radius", [1, 1.5, 3.3, 11.2, 12])
def test_dilation_is_by_a_euclidean_ball(radius):
    shape = np.random.default_rng(0).random((9, 40, 50)) < 0.0005
    assert np.array_equal(morphology.dilated(shape, radius), ndimage.distance_transform_edt(~shape) <= radius)


def test_closing_fills_a_crack_but_not_the_gap_to_the_volumes_face():
    block = np.zeros((20, 20, 20), bool)
    block[:, 1:-1] = True
    cracked = block.copy()
    cracked[9, 5:15] = False
    assert np.array_equal(morphology.closed(cracked, 3), block)


def test_floods_meet_on_the_ridge_and_keep_to_their_region():
    height, markers, region = np.zeros((3, 3, 30)), np.zeros((3, 3, 30), np.uint8), np.ones((3, 3, 30), bool)
    height[..., 5], markers[..., 0], markers[..., 25], region[..., 27] = 10, 1, 2, False
    labels = morphology.watershed(markers, region, height, [1])
    assert (labels[..., :5] == 1).all() and (labels[..., 6:27] == 2).all() and not labels[..., 27:].any()


def test_dilation_by_a_box_has_no_seams_between_slabs():
    voxels = np.random.default_rng(0).random((40, 250, 250)) < 0.001
    assert np.array_equal(morphology.box_dilated(voxels, 2), ndimage.maximum_filter(voxels, 5))


@pytest.mark.parametrize(("margin_mm", "expected"), [(2, np.s_[:7, 2:12, 3:11]), (-2, np.s_[:5, 6:8, 5:9])])
def test_a_margin_is_in_millimetres_and_the_grids_edge_takes_nothing_away(margin_mm, expected):
    grid = Grid(np.zeros(3), np.array([2.5, 1.0, 2.0]), (14, 14, 14))
    block, wanted = np.zeros((2, *grid.shape), bool)
    block[:6, 4:10, 4:10] = wanted[expected] = True
    assert np.array_equal(morphology.with_margin(block, grid, margin_mm), wanted)


def test_the_nearest_known_voxel_is_the_nearest_in_millimetres():
    labels = np.zeros((2, 1, 4), np.uint8)
    labels[0, 0, 0], labels[1, 0, 3] = 1, 2
    filled = fill_from_nearest(Volume(labels, Grid(np.zeros(3), np.array([5.0, 1.0, 1.0]), labels.shape)))
    assert filled.values[:, 0].tolist() == [[1] * 4, [2] * 4]
