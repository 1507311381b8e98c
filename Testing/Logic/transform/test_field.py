import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic.geometry.grid import Grid, to_xyz, to_zyx
from DISCOLogic.geometry.sampling import sample_linear
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.report.slices import AXIAL, CORONAL, SAGITTAL
from DISCOLogic.runtime import parallel
from DISCOLogic.transform.field import DisplacementField, trilinear_weights
from DISCOLogic.transform.protocol import Transform
from DISCOLogic.transform.warp import warp
from Testing import known_maps as maps

POINTS = np.random.default_rng(0).uniform(-30, 30, (2000, 3))
every_direction = pytest.mark.parametrize("direction", maps.DIRECTIONS)


def field_from(displacement):
    return DisplacementField.from_itk(Volume.of(displacement))


def there_and_back(field, points):
    return to_xyz(field.inverse().map_points(field.map_points(to_zyx(points))))


def itk_transform(displacement):
    return sitk.DisplacementFieldTransform(sitk.Cast(displacement, sitk.sitkVectorFloat64))


@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 6, 7), (5, 1, 1)])
def test_trilinear_sampling_equals_scipy(shape):
    random = np.random.default_rng(1)
    volume = random.normal(size=shape).astype(np.float32)
    indices = random.uniform(-2, 8, (3, 5000)).astype(np.float32)
    expected = ndimage.map_coordinates(volume, indices, order=1, mode="nearest")
    inside = ((indices.T >= -0.5) & (np.subtract(shape, 0.5) > indices.T)).all(axis=1)
    assert np.allclose(sample_linear(volume, indices), expected, atol=1e-5)
    assert np.allclose(sample_linear(volume, indices, 99), np.where(inside, expected, 99), atol=1e-5)


@every_direction
def test_points_move_as_in_itk(direction):
    displacement = maps.field_of(maps.wavy, direction)
    transform = itk_transform(displacement)
    expected = [transform.TransformPoint(point) for point in POINTS]
    assert np.allclose(field_from(displacement).map_points(to_zyx(POINTS)), to_zyx(expected), atol=1e-4)


@every_direction
def test_an_affine_map_has_its_matrix_as_gradient_on_any_grid(direction):
    field = field_from(maps.field_of(maps.affine, direction))
    assert np.allclose(field.gradient_at(POINTS), maps.SHEAR[::-1, ::-1], atol=1e-5)
    assert np.allclose(field.jacobian_on(field.grid).computed().values, np.linalg.det(maps.SHEAR), atol=1e-5)
    assert np.allclose(field.differenced_jacobian_at(POINTS, 1.5), np.linalg.det(maps.SHEAR), atol=1e-4)


@pytest.mark.parametrize("field_direction", ["plain", "oblique"])
@every_direction
def test_the_jacobian_map_is_the_analytic_one_on_any_grid(direction, field_direction):
    grid = maps.centred_grid((40, 30, 20), (1.3, 1.7, 2.5), direction)
    jacobian = field_from(maps.field_of(maps.wavy, field_direction)).jacobian_on(grid).image()
    assert maps.lies_on(jacobian, grid)
    assert np.allclose(maps.array(jacobian), maps.array(maps.image_of(maps.wavy_jacobian, grid)), atol=0.006)


def test_the_jacobian_has_no_seams_between_slabs():
    nodes = maps.centred_grid((300, 300, 7), (0.3, 0.3, 1))
    assert len(nodes.slabs()) > 2
    field = field_from(maps.image_of(lambda points: maps.wavy(points + 20) - points, nodes))
    expected = maps.array(maps.image_of(lambda points: maps.wavy_jacobian(points + 20), nodes))
    assert np.abs(field.jacobian_on(nodes).computed().values - expected)[1:-1, 1:-1, 1:-1].max() < 5e-4


@every_direction
def test_the_determinants_at_the_nodes_are_those_of_numpys_gradient(direction):
    nodes = maps.centred_grid((19, 2, 6), (1.3, 1.7, 2.5), direction)
    vectors = np.random.default_rng(0).normal(size=(3, *nodes.shape)).astype(np.float32)
    per_step = np.moveaxis(np.array([np.gradient(component) for component in vectors]), (0, 1), (3, 4))
    expected = np.linalg.det(np.eye(3) + per_step @ np.linalg.inv(nodes.steps))
    assert np.allclose(DisplacementField(nodes, vectors).node_jacobians.values, expected, atol=1e-5)


@pytest.mark.parametrize("target_direction", ["plain", "oblique"])
@every_direction
def test_voxels_land_where_their_points_do_also_beyond_the_field(direction, target_direction):
    field = field_from(maps.field_of(maps.wavy))
    grid = maps.centred_grid((37, 90, 5), (6, 2.1, 40), direction)
    target = maps.centred_grid((30, 30, 30), (1.9, 1.7, 2.1), target_direction)
    assert not field.grid.contains(grid.corners(0)).any()
    assert np.allclose(field.mapped_indices(grid, target), Transform.mapped_indices(field, grid, target), atol=1e-4)


@pytest.mark.parametrize("plane", [AXIAL, CORONAL, SAGITTAL])
def test_the_pixels_of_a_slice_land_where_their_points_do(plane):
    field, target = field_from(maps.field_of(maps.wavy)), maps.centred_grid((30, 30, 30), (1.9, 1.7, 2.1), "oblique")
    grid = plane.grid(3.3, np.array([-30.0, -21, -40]), np.array([25.0, 33, 28]), 1.3)
    assert np.allclose(field.mapped_indices(grid, target), Transform.mapped_indices(field, grid, target), atol=1e-4)


def crushed(points):
    """Shrinks to a twentieth of the length in places, and nearly doubles it in others."""
    return points + 0.95 * 8 * np.sin(points / 8)


def twisted(points):
    x, y, z = points.T
    angle = 2.5 * np.exp(-(x**2 + y**2) / 25**2)
    return np.stack([x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z / 3], axis=1)


HARD_MAPS = {
    "wavy": maps.wavy,
    "crushed": crushed,
    "twisted": twisted,
    "tripled": lambda points: 3 * points,
    "a metre away": lambda points: maps.wavy(points) + (1000, -700, 1200),
}


@pytest.mark.parametrize("direction", ["plain", "oblique"])
@pytest.mark.parametrize("name", HARD_MAPS)
def test_points_carried_there_and_back_return(name, direction):
    field = field_from(maps.field_of(HARD_MAPS[name], direction))
    points = POINTS if direction == "oblique" else 2.5 * POINTS  # some lie beyond the field
    if name == "twisted":
        points = POINTS
    assert np.abs(there_and_back(field, points) - points).max() < 0.005


def test_a_rough_field_is_inverted_everywhere():
    nodes = maps.centred_grid((31, 31, 31), (3, 3, 3))
    rough = np.random.default_rng(2).uniform(-0.3, 0.3, (*nodes.shape, 3))
    squeeze = -0.6 * maps.voxel_centres(nodes).reshape(rough.shape)
    field = field_from(maps.image_on(nodes, (squeeze + 0.8 * rough).astype(np.float32)))
    assert np.abs(there_and_back(field, POINTS) - POINTS).max() < 0.005


def test_points_move_by_their_trilinear_weights():
    field = field_from(maps.field_of(maps.wavy, "oblique"))
    nodes, weights = trilinear_weights(field.grid, 3 * POINTS)
    expected = 3 * POINTS + (field.displacement.reshape(3, -1)[:, nodes] * weights).sum(-1).T
    assert np.allclose(field.map_points(3 * POINTS), expected, rtol=0, atol=1e-9)


def test_no_points_give_no_points():
    field = field_from(maps.field_of(maps.wavy))
    assert field.inverse().map_points(np.empty((0, 3))).shape == field.map_points(np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("nearest", [False, True])
@every_direction
def test_warping_equals_itk(direction, nearest):
    displacement = maps.field_of(maps.wavy)
    source = maps.centred_grid((30, 34, 25), (1.9, 1.7, 2.1), "oblique" if direction == "plain" else "flipped")
    moving = maps.image_on(source, np.random.default_rng(3).integers(-1000, 1000, source.shape, np.int16))
    fixed = maps.image_of(lambda points: points[:, 0], maps.centred_grid((40, 30, 20), (1.3, 1.7, 2.5), direction))
    warped = (
        warp(Volume.of(moving), field_from(displacement), Grid.of(fixed), outside=-2000, nearest=nearest)
        .computed()
        .values
    )
    interpolator = sitk.sitkNearestNeighbor if nearest else sitk.sitkLinear
    expected = maps.array(
        sitk.Resample(moving, fixed, itk_transform(displacement), interpolator, -2000, sitk.sitkFloat32)
    )
    assert warped.dtype == np.int16 and 0.02 < np.mean(expected == -2000) < 0.5
    assert np.mean(np.abs(warped - expected) > 0.55) < 2e-4  # a voxel may lie on the very edge between two


@every_direction
def test_an_image_carried_to_the_moving_scan_has_its_values_where_they_went(direction):
    fixed = maps.image_of(
        lambda points: points @ (1, 2, -3), maps.centred_grid((50, 50, 50), (2.2, 2.2, 2.2), "coronal")
    )
    grid = maps.centred_grid((30, 25, 20), (1, 1.2, 1.5), direction)
    field = field_from(maps.field_of(maps.affine))
    carried = warp(Volume.of(fixed), field.inverse(), grid, outside=0)
    origins = np.linalg.solve(maps.SHEAR, (maps.voxel_centres(grid) - maps.affine(np.zeros(3))).T).T
    assert np.allclose(carried.computed().values.ravel(), origins @ (1, 2, -3), atol=2e-3)


def test_the_inverse_does_not_depend_on_the_number_of_threads():
    field = field_from(maps.field_of(crushed))
    points = maps.voxel_centres(maps.centred_grid((40, 40, 40), (1, 1, 1)))
    with parallel.using_threads(1):
        alone = field.inverse().map_points(points)
    with parallel.using_threads(3):
        assert np.array_equal(field.inverse().map_points(points), alone)


class Scaling(Transform):
    """A new kind of transform, with no more than the protocol asks for."""

    def __init__(self, factors):
        self.factors = np.array(factors)

    def map_points(self, points):
        return points * self.factors

    def inverse(self):
        return Scaling(1 / self.factors)


def test_a_composition_maps_by_its_right_operand_first_and_can_be_inverted():
    y = field_from(maps.field_of(maps.affine)) @ Scaling((0.5, 1.2, 0.9))
    expected = to_zyx(maps.affine(POINTS * (0.9, 1.2, 0.5)))
    assert np.allclose(y.map_points(to_zyx(POINTS)), expected, atol=1e-4)
    assert np.allclose(y.inverse().map_points(expected), to_zyx(POINTS), atol=1e-3)


@every_direction
def test_any_transform_gives_a_field_a_jacobian_and_a_warped_image(direction):
    y, grid = Scaling((0.5, 1.2, 0.9)), maps.centred_grid((9, 8, 7), (2, 3, 4), direction)
    assert np.allclose(DisplacementField.of(y, grid).map_points(POINTS / 9), y.map_points(POINTS / 9), atol=1e-4)
    assert np.allclose(y.jacobian_on(grid).computed().values, 0.54, atol=1e-5)
    ramp = Volume.of(maps.image_of(lambda points: points.sum(1), maps.centred_grid((40, 40, 40), (2, 2, 2))))
    assert np.allclose(warp(ramp, y, grid).computed().values, grid.points() @ y.factors, atol=1e-4)


@every_direction
def test_a_field_that_is_widened_to_cover_points_is_the_same_map(direction):
    field, points = field_from(maps.field_of(maps.wavy, direction)), 4 * POINTS
    wider = field.covering(points)
    assert wider.grid.contains(points).all() and not field.grid.contains(points).all()
    assert np.allclose(wider.map_points(points), field.map_points(points), atol=1e-4)
