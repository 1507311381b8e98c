import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry.distance import feature_transform
from DISCOLogic.runtime.parallel import using_threads


@pytest.mark.parametrize("shape", [(1, 1, 9), (7, 1, 5), (40, 50, 45)])
@pytest.mark.parametrize("spacing", [(1, 1, 1), (2.5, 0.7, 0.9)])
@pytest.mark.parametrize("share", [0, 0.002, 0.5])
def test_the_nearest_voxel_is_marked_and_as_near_as_scipys(shape, spacing, share):
    marked = np.random.default_rng(0).random(shape) < share
    marked[0, -1, 2] = True
    nearest = feature_transform(marked, spacing)
    offsets = np.moveaxis(np.unravel_index(nearest, shape) - np.indices(shape), 0, 3)
    assert marked.take(nearest).all()
    expected = ndimage.distance_transform_edt(~marked, spacing)
    np.testing.assert_allclose(np.linalg.norm(offsets * spacing, axis=3), expected, rtol=1e-5)


@pytest.mark.parametrize(("threads", "spacing"), [(1, 1), (3, 0.7), (2, 11.22)])
def test_ties_between_cubic_voxels_fall_as_scipys_do_whatever_their_size(threads, spacing):
    marked = np.random.default_rng(1).random((40, 50, 45)) < 0.01
    expected = ndimage.distance_transform_edt(~marked, return_distances=False, return_indices=True)
    with using_threads(threads):
        assert np.array_equal(np.unravel_index(feature_transform(marked, spacing), marked.shape), expected)


def test_without_a_mark_there_is_no_nearest():
    assert (feature_transform(np.zeros((3, 4, 5), bool)) == -1).all()
