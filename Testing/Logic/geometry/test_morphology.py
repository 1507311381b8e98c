import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry import morphology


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
