"""The engine's form of a scan, from voxels that are not cubes and are stored in any order."""

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.acquisition.padding import find_padding
from DISCOLogic.scan.images import lung_image

every_order = pytest.mark.parametrize("orientation", ["LPS", "RAI", "SLA", "PIR"])


def prepared(images, orientation):
    scan, mask = (Volume.of(sitk.DICOMOrient(image, orientation)) for image in images)
    return lung_image(scan, mask, find_padding(scan).field_of_view)


@every_order
def test_each_voxel_keeps_its_place(small, orientation):
    images = small.fixed[:, ::2, ::3], small.fixed_mask[:, ::2, ::3]
    found = prepared(images, orientation)
    np.testing.assert_allclose(found.grid.spacing, (4.5, 3, 1.5))
    np.testing.assert_array_equal(found.mask.values, Volume.of(images[1]).nearest_at(found.grid.points()) > 0)
    assert found.field_of_view is None


@every_order
def test_the_field_of_view_ends_at_a_cut_through_the_lungs(small, orientation):
    images = small.fixed[:, :, 40:], small.fixed_mask[:, :, 40:]
    lowest = images[0].GetOrigin()[2] - images[0].GetSpacing()[2] / 2
    heights = np.array([[lowest - 0.01, 0, 0], [lowest + 0.01, 0, 0]])
    assert prepared(images, orientation).in_field_of_view(heights).tolist() == [False, True]


def test_metal_and_noise_below_air_are_clipped(small):
    scan, mask = Volume.of(small.fixed), Volume.of(small.fixed_mask)
    values = lung_image(
        scan.with_values(np.where(mask.values, -1200, 3000)), mask, find_padding(scan).field_of_view
    ).image.values
    assert (values.min(), values.max()) == (-1024, 1500)
