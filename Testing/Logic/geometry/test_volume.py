import gc

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.geometry.grid import Grid, to_zyx
from DISCOLogic.geometry.volume import Volume
from Testing import known_maps as maps

every_direction = pytest.mark.parametrize("direction", maps.DIRECTIONS)


def numbered(direction):
    image = sitk.GetImageFromArray(np.arange(1, 1 + 5 * 6 * 7, dtype=np.int16).reshape(5, 6, 7))
    image.SetSpacing((0.7, 1.1, 2.5))
    image.SetOrigin((10, -20, 30))
    image.SetDirection(maps.DIRECTIONS[direction].ravel())
    return image


@every_direction
def test_voxels_lie_where_itk_puts_them(direction):
    image = numbered(direction)
    volume, point = Volume.of(image), to_zyx(image.TransformIndexToPhysicalPoint((4, 1, 3)))
    np.testing.assert_allclose(volume.grid.to_points((3, 1, 4)), point)
    np.testing.assert_allclose(volume.grid.to_indices(point), (3, 1, 4))
    assert volume.image().IsSameImageGeometryAs(image) and volume.image()[4, 1, 3] == image[4, 1, 3]


@every_direction
def test_cropping_and_reorienting_leave_each_value_in_its_place(direction):
    volume = Volume.of(numbered(direction))
    for view in (volume.reoriented(), volume.cropped(np.s_[1:4, 2:9:2, 0:7:3]), volume.subsampled(2.0)):
        np.testing.assert_array_equal(volume.nearest_at(view.grid.points()), view.values)
    assert (np.diag(volume.reoriented().grid.direction) > 0.5).all()
    assert volume.reoriented().reoriented(volume.grid.direction).grid.matches(volume.grid, 1e-9)


def test_a_volume_outlives_the_image_that_it_views():
    values = Volume.of(sitk.Image(200, 200, 200, sitk.sitkInt16) + 7).values[::2]
    gc.collect()
    reusing_the_memory = [sitk.Image(200, 200, 200, sitk.sitkInt16) for _ in range(3)]
    assert (values == 7).all() and not values.flags.writeable
    del reusing_the_memory


@every_direction
def test_a_finer_grid_shares_the_middle_and_the_last_voxel_is_the_upper_corner(direction):
    grid = Volume.of(numbered(direction)).grid
    np.testing.assert_allclose(grid.upper, grid.points()[-1, -1, -1])
    np.testing.assert_allclose(grid.with_spacing(0.9).corners().mean(0), grid.corners().mean(0))


def test_subsampling_strides_along_each_axis_by_its_own_spacing():
    volume = Volume.of(numbered("plain"))
    np.testing.assert_array_equal(volume.subsampled(2.0).values, volume.values[:, 1::2, 1::3])


@every_direction
def test_the_box_around_points_holds_their_neighbours_as_far_as_the_grid_reaches(direction):
    grid = Volume.of(numbered(direction)).grid
    assert grid.box_around(grid.to_points([(1.2, -3, 2.5), (2.4, 1.5, 20)])) == np.s_[1:4, 0:3, 2:7]


@pytest.mark.parametrize("count", [1023, 1024, 1025, 5000])
def test_many_points_are_placed_as_few_are(count):
    grid = Grid(np.array([5.0, -2.0, 1.0]), np.array([2.5, 1.0, 0.7]), (4, 5, 6))
    indices = np.random.default_rng(0).integers(-9, 9, (count, 3))
    assert np.array_equal(grid.to_points(indices), indices * grid.spacing + grid.origin)
    assert np.allclose(grid.to_indices(grid.to_points(indices)), indices)
