import numpy as np
import pytest

from DISCOLogic.geometry.sampling import sample_nearest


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
