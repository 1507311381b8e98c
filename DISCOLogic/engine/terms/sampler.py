"""M(y(x)) at the voxels that a term counts, and the chain rule back to the control points.

The strips are taken in bundles: those that start at one x, in one row of control cells. A bundle shares its
interpolation along x, to the four edges of that row.
"""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.sampling import clamp, locate
from ...geometry.volume import Volume
from ...runtime.lanes import (
    LANES,
    Lanes,
    in_all_lanes,
    last_lane,
    load,
    load_pairs,
    prefetch,
    registers,
    store,
    total,
    truths_of,
    where,
    whole_and_fraction,
)
from ...runtime.parallel import kernel, over_alternate_slabs, over_slabs
from ...transform.field import Field
from .strips import AHEAD, Strips

_FRACTION, _UNMOVED, _CELL = range(3)  # the rows of an axis's table


class Sampler:
    """Samples `image` trilinearly at y(x), for the voxels x of `region` on the grid `samples`."""

    def __init__(self, image: Volume, samples: Grid, region: Strips, controls: Grid, level: float = 0.0) -> None:
        self._image, self._level, self._slabs = image, np.float32(level), region.slabs
        self._to_voxels = (1 / image.grid.spacing).astype(np.float32)
        tables, cells = np.zeros((3, 3, max(samples.shape) + LANES), np.float32), []
        axes = samples.axis_indices_in(controls) or (), controls.shape, samples.axis_indices_in(image.grid) or ()
        for table, indices, count, unmoved in zip(tables, *axes, strict=True):
            cell, fraction = locate(indices, count)
            table[:, : len(cell)] = fraction, unmoved, cell
            table[:, len(cell) :] = table[:, len(cell) - 1, None]
            cells.append(cell)
        bundles = controls.shape[0] - 1, controls.shape[1] - 1, region.per_row
        groups = np.ravel_multi_index((cells[0][region.z], cells[1][region.y], region.x // LANES), bundles)
        order, first = region.grouped(groups, int(np.prod(bundles)))
        filled = np.flatnonzero(np.diff(first))
        self._first_bundle = np.searchsorted(filled, np.arange(controls.shape[0]) * bundles[1] * bundles[2])
        self._warped, slopes = (np.empty((len(region), count * LANES), np.float32) for count in (1, 3))
        self._landed = np.zeros(len(region), np.int32)  # where a strip last fell in the image: what to prefetch
        self._layout = np.append(first[filled], len(order)), order, region.rows[order], tables, self._to_voxels, slopes

    def warp(self, displacement: Field) -> np.ndarray:
        """Compute M(y(x)) less the level on the strips, in a buffer that the next call reuses.

        Beyond the image, its edge is repeated.
        """
        arguments = self._image.values, self._level, displacement, *self._layout, self._landed, self._warped
        over_slabs(_warp, int(self._first_bundle[-1]), *arguments, slabs=self._slabs)
        return self._warped

    def pull_back(self, force: np.ndarray, gradient: Field, weight: float) -> None:
        """Add an energy's derivative by the control points, given its derivative by the last warped image."""
        arguments = self._first_bundle, force, np.float32(weight), *self._layout, gradient
        over_alternate_slabs(_pull_back, len(self._first_bundle) - 1, *arguments, slabs=self._slabs)


@kernel
def _share(tables: np.ndarray, x: int, node: int) -> Lanes:
    """Compute a control point's weight in the interpolation along x, for the strip that starts at x."""
    cell, fraction = (
        load(tables, (6 + _CELL) * tables.shape[2] + x),
        load(tables, (6 + _FRACTION) * tables.shape[2] + x),
    )
    return where(cell == node, 1 - fraction, where(cell + 1 == node, fraction, 0))


@kernel
def _warp(
    start: int,
    stop: int,
    image: np.ndarray,
    level: float,
    displacement: Field,
    first_strip: np.ndarray,
    order: np.ndarray,
    strips: np.ndarray,
    tables: np.ndarray,
    to_voxels: np.ndarray,
    slopes: np.ndarray,
    landed: np.ndarray,
    warped: np.ndarray,
) -> None:
    (depth, height, width), pitch = image.shape, tables.shape[2]
    edges, values, steps, last_strip = registers(12), registers(4), registers(4), np.uint64(len(order) - 1)
    for bundle in range(start, stop):
        z, y, x = strips[first_strip[bundle], 0], strips[first_strip[bundle], 1], strips[first_strip[bundle], 2]
        cz, cy = np.uint32(tables[0, _CELL, z]), np.uint32(tables[1, _CELL, y])
        for edge in range(12):
            edges[edge] = in_all_lanes(0)
        for node in range(np.uint32(tables[2, _CELL, x]), np.uint32(tables[2, _CELL, x + LANES - 1] + 2)):
            share = _share(tables, x, node)
            for edge in range(12):
                edges[edge] += share * displacement[edge // 4, cz + edge // 2 % 2, cy + edge % 2, node]
        for strip in range(np.uint64(first_strip[bundle]), np.uint64(first_strip[bundle + 1])):
            z, y, counted = strips[strip, 0], strips[strip, 1], truths_of(strips[strip, 3])
            tz, ty, moved = tables[0, _FRACTION, z], tables[1, _FRACTION, y], registers(3)
            for axis in range(3):
                near = edges[4 * axis] + ty * (edges[4 * axis + 1] - edges[4 * axis])
                far = edges[4 * axis + 2] + ty * (edges[4 * axis + 3] - edges[4 * axis + 2])
                moved[axis] = to_voxels[axis] * (near + tz * (far - near))
            at_z, at_y = tables[0, _UNMOVED, z] + moved[0], tables[1, _UNMOVED, y] + moved[1]
            at_x = load(tables, (6 + _UNMOVED) * pitch + x) + moved[2]
            in_z, in_y, in_x = clamp(at_z, depth - 1), clamp(at_y, height - 1), clamp(at_x, width - 1)
            iz, fz = whole_and_fraction(in_z, depth - 2)
            iy, fy = whole_and_fraction(in_y, height - 2)
            ix, fx = whole_and_fraction(in_x, width - 2)
            first = (iz * height + iy) * width + ix
            ahead, landed[strip] = min(strip + AHEAD, last_strip), last_lane(first)
            prefetch(warped, order[ahead] * LANES)
            for edge in range(4):
                offset = (edge // 2 * height + edge % 2) * width
                prefetch(image, landed[ahead] + offset)
                prefetch(image, landed[ahead] + offset - LANES)
                left, right = load_pairs(image, first, offset)
                steps[edge] = right - left
                values[edge] = left + fx * steps[edge]
            near_rise, far_rise = values[1] - values[0], values[3] - values[2]
            near, near_step = values[0] + fy * near_rise, steps[0] + fy * (steps[1] - steps[0])
            by_z = values[2] + fy * far_rise - near
            by_y = near_rise + fz * (far_rise - near_rise)
            by_x = near_step + fz * (steps[2] + fy * (steps[3] - steps[2]) - near_step)
            store(warped, order[strip] * LANES, where(counted, near + fz * by_z - level, 0))
            at = np.int64(strip) * 3 * LANES
            store(slopes, at, where(counted, where(in_z == at_z, by_z, 0), 0))
            store(slopes, at + LANES, where(counted, where(in_y == at_y, by_y, 0), 0))
            store(slopes, at + 2 * LANES, where(counted, where(in_x == at_x, by_x, 0), 0))


@kernel
def _pull_back(
    start: int,
    stop: int,
    first_bundle: np.ndarray,
    force: np.ndarray,
    weight: float,
    first_strip: np.ndarray,
    order: np.ndarray,
    strips: np.ndarray,
    tables: np.ndarray,
    to_voxels: np.ndarray,
    slopes: np.ndarray,
    gradient: Field,
) -> None:
    edges, one = registers(12), np.float32(1)
    for bundle in range(first_bundle[start], first_bundle[stop]):
        for edge in range(12):
            edges[edge] = in_all_lanes(0)
        for strip in range(np.uint64(first_strip[bundle]), np.uint64(first_strip[bundle + 1])):
            tz, ty = tables[0, _FRACTION, strips[strip, 0]], tables[1, _FRACTION, strips[strip, 1]]
            prefetch(force, order[min(strip + AHEAD, np.uint64(len(order) - 1))] * LANES)
            pull = load(force, order[strip] * LANES)
            for axis in range(3):
                along_axis = pull * load(slopes, (np.int64(strip) * 3 + axis) * LANES)
                for edge in range(4):
                    edges[4 * axis + edge] += (
                        (tz if edge // 2 else one - tz) * (ty if edge % 2 else one - ty) * along_axis
                    )
        z, y, x = strips[first_strip[bundle], 0], strips[first_strip[bundle], 1], strips[first_strip[bundle], 2]
        cz, cy = np.uint32(tables[0, _CELL, z]), np.uint32(tables[1, _CELL, y])
        for node in range(np.uint32(tables[2, _CELL, x]), np.uint32(tables[2, _CELL, x + LANES - 1] + 2)):
            share = weight * _share(tables, x, node)
            for edge in range(12):
                pulled = to_voxels[edge // 4] * total(share * edges[edge])
                gradient[edge // 4, cz + edge // 2 % 2, cy + edge % 2, node] += pulled
