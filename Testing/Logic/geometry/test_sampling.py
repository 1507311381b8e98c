import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry.sampling import sample_linear, sample_nearest


@pytest.mark.parametrize("dtype", [np.uint8, bool])
def test_labels_are_those_of_the_nearest_voxel(dtype):
    random = np.random.default_rng(0)
    labels = random.integers(0, 256 if dtype is np.uint8 else 2, (7, 6, 5)).astype(dtype).transpose(2, 1, 0)
    indices = random.integers(-8, 32, (3, 50, 60)).astype(np.float32) / 4
    found = sample_nearest(labels, indices)
    assert found.dtype == dtype and np.array_equal(found, sample_nearest(labels.astype(np.int16), indices))


def test_wild_indices_lie_outside():
    indices = np.array([[np.nan, np.inf, -np.inf, 1e20], [0] * 4, [0] * 4])
    assert not sample_nearest(np.ones((2, 2, 2), bool), indices).any()


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 4, 2), (3, 1, 1)])
def test_values_between_voxels_are_scipys_and_end_half_a_voxel_beyond_the_edge(shape, dtype):
    random = np.random.default_rng(0)
    volume, indices = random.integers(-100, 100, shape).astype(dtype), random.uniform(-1, shape, (1003, 3)).T
    expected = ndimage.map_coordinates(volume.astype(float), indices, order=1, mode="nearest")
    inside = ((indices.T >= -0.5) & (np.subtract(shape, 0.5) > indices.T)).all(axis=1)
    np.testing.assert_allclose(sample_linear(volume, indices), expected, atol=1e-3)
    np.testing.assert_allclose(sample_linear(volume, indices, 999), np.where(inside, expected, 999), atol=1e-3)
