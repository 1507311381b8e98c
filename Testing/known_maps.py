"""Grids at every orientation, and maps whose Jacobian is known, for the tests of what follows a registration.

Points here are x, y, z, as users and ITK give them.
"""

import numpy as np
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from DISCOLogic.geometry.grid import Grid, to_xyz
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom.anatomy import cavity_depth

DIRECTIONS = {
    "plain": np.eye(3),
    "flipped": np.diag([-1.0, 1.0, -1.0]),
    "mirrored": np.diag([1.0, 1.0, -1.0]),
    "coronal": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "oblique": Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix(),
}
SHEAR = np.array([[0.8, 0.1, 0.0], [-0.05, 0.9, 0.2], [0.1, 0.0, 0.6]])


def centred_grid(size, spacing, direction="plain", centre=(0, 0, 0)):
    steps = DIRECTIONS[direction] * spacing
    origin = centre - steps @ (np.array(size) - 1) / 2
    return Grid.from_itk(size, spacing, origin, DIRECTIONS[direction])


def voxel_centres(grid):
    return to_xyz(grid.points().reshape(-1, 3))


def image_on(grid, voxels):
    return Volume(voxels, grid).image()


def lies_on(image, grid):
    return Grid.of(image).matches(grid, 1e-6)


def image_of(function, grid, dtype=np.float32):
    values = function(voxel_centres(grid))
    return image_on(grid, values.reshape(grid.shape + values.shape[1:]).astype(dtype))


def field_of(fixed_to_moving, direction="plain"):
    """A displacement image that reaches 60 mm from the origin."""
    return image_of(lambda points: fixed_to_moving(points) - points, centred_grid((61, 49, 41), (2, 2.5, 3), direction))


def affine(points):
    return points @ SHEAR.T + (3, -2, 5)


def wavy(points):
    x, y, z = points.T
    return points + np.stack([6 * np.sin(x / 20) + 0.1 * y, 4 * np.sin(z / 15), 8 * np.sin(z / 25) + 0.1 * x], axis=1)


def wavy_jacobian(points):
    x, _, z = points.T
    return (1 + 0.3 * np.cos(x / 20)) * (1 + 0.32 * np.cos(z / 25)) + 0.01 * 4 / 15 * np.cos(z / 15)


def array(image):
    return sitk.GetArrayFromImage(image)


def near_the_seam(phantom, count):
    """Random fixed points within 3 mm of a sliding phantom's surface."""
    corner = np.abs(phantom.fixed.GetOrigin())
    points = np.random.default_rng(0).uniform(-corner, corner, (20 * count, 3))
    return points[np.abs(cavity_depth(*points.T / phantom.scale)) * phantom.scale < 3][:count]
