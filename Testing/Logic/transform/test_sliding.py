"""A ball under one affine map, within a wall under another. Points here are z, y, x."""

import numpy as np
import pytest

from DISCOLogic.geometry.grid import Grid
from DISCOLogic.transform.field import DisplacementField
from DISCOLogic.transform.sliding import AROUND_BODY, CAVITY, SEAM, WALL, SlidingField

GRID = Grid.around(np.full(3, -40.0), np.full(3, 40.0), (3.5, 1.75, 2.0))
INNER = np.array([[0.7, 0.1, 0.0, 9], [-0.05, 0.9, 0.2, 0], [0.1, 0.0, 0.95, 1]])
OUTER = np.array([[1.0, -0.04, 0.0, 0], [0.02, 1.05, 0.0, -1], [0.0, 0.03, 1.0, 0]])
RADIUS_MM, HALF_SEAM_MM = 22, 1.5


@pytest.fixture(scope="module")
def field():
    radii = np.linalg.norm(GRID.points(), axis=3)
    share = np.clip(0.5 + (RADIUS_MM - radii) / (2 * HALF_SEAM_MM), 0, 1).astype(np.float32)
    inner, outer = (DisplacementField.affine(GRID, matrix).displacement for matrix in (INNER, OUTER))
    parts = np.select([share == 1, share > 0, radii < 34], [CAVITY, SEAM, WALL], AROUND_BODY).astype(np.uint8)
    return SlidingField(GRID, outer + share * (inner - outer), parts)


def shell(inner_mm, outer_mm):
    random = np.random.default_rng(0)
    directions = random.normal(size=(2000, 3))
    return directions * (random.uniform(inner_mm, outer_mm, 2000) / np.linalg.norm(directions, axis=1))[:, None]


def test_the_seam_does_not_leak_into_the_jacobian(field):
    voxels = Grid.around(np.full(3, -36.0), np.full(3, 36.0), 1.3)
    radii = np.linalg.norm(voxels.points(), axis=3)
    in_cavity, in_wall = radii < RADIUS_MM - HALF_SEAM_MM, radii > RADIUS_MM + 7
    jacobian = field.jacobian_on(voxels).computed().values
    np.testing.assert_allclose(jacobian[in_cavity], np.linalg.det(INNER[:, :3]), atol=1e-3)
    np.testing.assert_allclose(jacobian[in_wall], np.linalg.det(OUTER[:, :3]), atol=1e-3)
    across_the_seam = DisplacementField(GRID, field.displacement).jacobian_on(voxels).computed().values
    assert np.ptp(across_the_seam[in_cavity]) > 1


@pytest.mark.parametrize(("radii", "matrix"), [((0, RADIUS_MM - HALF_SEAM_MM), INNER), ((RADIUS_MM + 5, 39), OUTER)])
def test_the_gradient_is_that_of_the_points_own_side(field, radii, matrix):
    assert np.abs(field.gradient_at(shell(*radii)) - matrix[:, :3]).max() < 1e-3


def test_a_curved_map_keeps_its_jacobian_in_place(field):
    z = GRID.points()[..., 0]
    displacement = np.stack([z**2 / 200 + 9 * (field.parts == CAVITY), 0 * z, 0 * z]).astype(np.float32)
    jacobian = SlidingField(GRID, displacement, field.parts).node_jacobians
    for points, tolerance in ((shell(0, 10), 0.002), (shell(0, RADIUS_MM - HALF_SEAM_MM), 0.05)):
        np.testing.assert_allclose(jacobian.linear_at(points), 1 + points[:, 0] / 100, atol=tolerance)


@pytest.mark.parametrize("axis", range(3))
def test_the_walls_jacobian_is_in_place_too(field, axis):
    displacement, points = np.zeros_like(field.displacement), shell(0, 15)
    displacement[axis] = GRID.points()[..., axis] ** 2 / 200
    parts = np.full(GRID.shape, WALL, np.uint8)
    parts[:2, :2, :2] = CAVITY
    jacobian = SlidingField(GRID, displacement, parts).node_jacobians
    np.testing.assert_allclose(jacobian.linear_at(points), 1 + points[:, axis] / 100, atol=0.002)
