"""Joins the maps of the two sides into one trilinear field, in which the slip lies within a thin layer: the seam."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box, box_dilated
from ...geometry.resample import interpolate_into, lazily_interpolated, resample
from ...geometry.volume import Volume
from ...runtime import parallel
from ...scan.anatomy.anatomy import Anatomy
from ...transform.field import DisplacementField
from ...transform.sliding import AROUND_BODY, CAVITY, SEAM, WALL, SlidingField
from .untangle import untangle

_NODE_SPACING_MM = np.array([3.5, 1.75, 1.75])  # the surface runs mostly from head to foot
_MOST_NODES = 8e6
_WIDTH_MM = 3.0
_LUNG_MOBILITY = 0.01


def node_grid(cavity: DisplacementField, anatomy: Anatomy, corners: np.ndarray) -> Grid:
    """Give a grid that covers the `corners` and subdivides the cavity's control cells, so its map stays exact."""
    cells, spacing = cavity.covering(corners).grid, _NODE_SPACING_MM * anatomy.scale
    spacing *= max(np.cbrt((cells.extent / spacing).prod() / _MOST_NODES), 1)
    parts = np.maximum(np.round(cells.spacing / spacing), 1)
    return cells.subgrid((0, 0, 0), (np.array(cells.shape) - 1) * parts + 1, 1 / parts)


def join_at_seam(
    cavity: DisplacementField, wall: DisplacementField, anatomy: Anatomy, lungs: Volume, corners: np.ndarray
) -> SlidingField:
    cavity, grid = cavity.covering(corners), node_grid(cavity, anatomy, corners)

    def cavitys_share() -> np.ndarray:
        depth = resample(anatomy.depth_mm, grid).values
        depth /= _WIDTH_MM * anatomy.scale
        depth += 0.5
        return np.clip(depth, 0, 1, out=depth)

    is_lung, share = parallel.both(lambda: resample(lungs, grid).values > 0.5, cavitys_share)
    share[is_lung] = 1
    displacement = np.empty((3, *grid.shape), np.float32)
    box = bounding_box(share)

    def blend(axis: int) -> None:
        interpolate_into(Volume(displacement[axis], grid), Volume(wall.displacement[axis], wall.grid))
        inner = lazily_interpolated(Volume(cavity.displacement[axis], cavity.grid), grid.cropped(box))
        for slices in inner.grid.slabs():
            blended, change = displacement[axis][box][slices], inner.slab(slices)
            change -= blended
            change *= share[box][slices]
            blended += change

    def untangled() -> np.ndarray:
        mobility = np.where(is_lung, np.float32(_LUNG_MOBILITY), np.float32(1))
        return untangle(
            DisplacementField(grid, displacement), box_dilated(share > 0) & box_dilated(share < 1), mobility
        )

    def sides() -> np.ndarray:
        labels = np.where(resample(anatomy.body, grid).values > 0.5, np.uint8(WALL), np.uint8(AROUND_BODY))
        labels[share == 1] = CAVITY
        return labels

    with parallel.meanwhile(sides) as labelling:
        parallel.each(blend, range(3))
        moved, labels = untangled(), labelling.result()
    labels[moved | (share > 0) & (share < 1)] = SEAM
    return SlidingField(grid, displacement, labels)
