"""Sweeps structures through the breath.

A point p lies in the ITV if tissue of the structure ever passes through it. With z_k the map from phase k back to
the reference, that tissue lies on the closed polygon z_0(p), z_1(p), ... So the ITV is where the structure's
highest value along that polygon reaches one half.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...geometry.grid import Grid
from ...geometry.sampling import sample_linear
from ...geometry.volume import LazyVolume, Volume
from ...io.rt.contours import COVERED, Solid, traced
from ...runtime import parallel
from ...transform.field import DisplacementField
from .data import CycleData

_STEP_VOXELS = 0.5
_COARSEST_NODES_MM = 3.0
_MOST_POINTS = 20_000
_FULL = 255


class Sweep(ABC):
    """One structure's ITV, as it grows. It is held in windows, as a share from 0 to `_FULL`."""

    def __init__(
        self, frame: Grid, share_at: Callable[[np.ndarray], np.ndarray], corners: np.ndarray, points: np.ndarray
    ) -> None:
        """Start from a structure over which `points` are spread.

        `share_at` gives its share at indices (3, N) in `frame`, and is 0 beyond the `corners`.
        """
        self._frame, self._share_at, self._corners, self.points = frame, share_at, corners, points
        self._windows: list[Volume] = []
        self.lower, self.upper = corners.min(0), corners.max(0)
        self.share_beyond = 0.0
        """The most of it that lies outside the reference's grid in any phase."""

    def make_room(self, y: DisplacementField, scan: Grid) -> None:
        shifts = y.displacement[(slice(None), *y.grid.box_around(self._corners))]
        self.lower = np.minimum(self.lower, self._corners.min(0) + shifts.min(axis=(1, 2, 3)))
        self.upper = np.maximum(self.upper, self._corners.max(0) + shifts.max(axis=(1, 2, 3)))
        self.share_beyond = max(self.share_beyond, float(np.mean(~scan.contains(y.map_points(self.points)))))

    @property
    def reach(self) -> np.ndarray:
        """The corners of a box that it never leaves."""
        return Grid.of_cells(self.lower, self.upper, 1).corners(0)

    @abstractmethod
    def open(self) -> None:
        """Lay out the windows, once there is room for all phases."""

    def visit(self, y: DisplacementField) -> None:  # noqa: B027
        """Take note of each phase's map from the reference, in order."""

    def follow(self, start: DisplacementField, end: DisplacementField) -> None:
        """Sweep from one phase to the next. The fields lead back to the reference."""

        def in_window(window: Volume) -> None:
            highest = window.values.reshape(-1)
            unfilled = np.flatnonzero(highest < _FULL)
            first, last = (
                z.mapped_indices(window.grid, self._frame).reshape(3, -1).take(unfilled, 1) for z in (start, end)
            )
            shares = _highest_along(self._share_at, first, last)
            highest[unfilled] = np.maximum(highest[unfilled], np.rint(_FULL * shares))

        parallel.each(in_window, self._windows)


def _highest_along(share_at: Callable[[np.ndarray], np.ndarray], first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Find the highest share on each line from `first` to `last`. The latter is left to the polygon's next line."""
    travel = last - first
    counts = np.ceil(np.abs(travel).max(0) / _STEP_VOXELS).clip(1, np.iinfo(np.uint16).max)
    order = np.argsort(counts.astype(np.uint16), kind="stable")  # so that the unfinished lines are always the last
    counts, places, steps = counts[order], first.take(order, 1), (travel / counts).take(order, 1)
    highest = np.zeros(len(order), np.float32)
    for done in np.searchsorted(counts, np.arange(counts.max(initial=0), dtype=counts.dtype), "right"):
        np.maximum(highest[done:], share_at(places[:, done:].copy()), out=highest[done:])
        places[:, done:] += steps[:, done:]
    highest[order] = highest.copy()
    return highest


class MaskSweep(Sweep):
    """From a mask on any grid to one on the reference's."""

    def __init__(self, mask: Volume, scan: Grid) -> None:
        mask = mask.reoriented(scan.direction)
        values = np.pad(mask.values, 1).view(np.uint8)
        mask = Volume(values, mask.grid.subgrid((-1, -1, -1), values.shape))
        points = mask.points(1 + int(np.count_nonzero(values)) // _MOST_POINTS)
        super().__init__(mask.grid, lambda indices: sample_linear(values, indices, 0), mask.grid.corners(0), points)
        self._scan, self._thin = scan, _thin_parts(mask, scan.spacing).points()
        self._thin_before: np.ndarray | None = None

    def open(self) -> None:
        self.box = self._scan.box_around(self.reach)
        grid = self._scan.cropped(self.box)
        self._shares = Volume(np.zeros(grid.shape, np.uint8), grid)
        self._windows = [Volume(self._shares.values[slab], grid.slab(slab)) for slab in grid.slabs()]

    def visit(self, y: DisplacementField) -> None:
        """Mark the voxels that thin parts pass through, as they could slip between the voxels' centres."""
        grid = self._shares.grid
        now = grid.to_indices(y.map_points(self._thin)) if len(self._thin) else self._thin
        before, self._thin_before = now if self._thin_before is None else self._thin_before, now
        for share in np.linspace(0, 1, 2 + int(np.abs(now - before).max(initial=0) / _STEP_VOXELS)):
            nearest = np.floor(before + share * (now - before) + 0.5).astype(int).T
            self._shares.values[tuple(nearest[:, grid.contains_indices(nearest)])] = _FULL

    def itv(self) -> Volume:
        """Give the ITV as a mask, in its `box` of the reference's grid."""
        return self._shares.with_values(self._shares.values > _FULL // 2)


def _thin_parts(mask: Volume, voxel_mm: np.ndarray) -> Volume:
    """Find what lies apart from the morphological opening with a block of two of the scan's voxels a side."""
    block = np.ceil(2 * voxel_mm / mask.grid.spacing - 0.01).astype(int).clip(2)
    core = ndimage.minimum_filter(mask.values, block, mode="constant")
    return mask.with_values(mask.values > ndimage.maximum_filter(core, 2 * block + 1, mode="constant"))


class ContourSweep(Sweep):
    """From contours to contours on the reference's slices, through pixels that are finer than the scan's."""

    def __init__(self, solid: Solid, points: np.ndarray, scan: Grid, slices: list[Grid]) -> None:
        coverage = solid.fine_coverage(scan)
        units = np.array([solid.step, 1, 1])  # a step along the normal counts as one voxel
        self._slices, self._pixel_mm = slices, coverage.frame.spacing[1]

        def share_at(indices: np.ndarray) -> np.ndarray:
            indices[0] *= solid.step
            return coverage.at(indices, 0) / COVERED

        frame = replace(coverage.frame, spacing=coverage.frame.spacing * units)
        super().__init__(frame, share_at, coverage.corners(), points)

    def open(self) -> None:
        self._numbers = []
        for number, each in enumerate(self._slices):
            plane = replace(each, spacing=np.array([1, self._pixel_mm, self._pixel_mm]))
            indices = plane.to_indices(self.reach)
            first, last = np.floor(indices.min(0)), np.ceil(indices.max(0))
            if first[0] <= 0 <= last[0]:
                window = plane.subgrid((0, *first[1:]), (1, *(last - first + 1)[1:]))
                self._numbers.append(number)
                self._windows.append(Volume(np.zeros(window.shape, np.uint8), window))

    def itv(self) -> dict[int, list[np.ndarray]]:
        """Give the ITV's contours by slice."""
        found = parallel.each(lambda window: traced(window.with_values(window.values / _FULL)), self._windows)
        return {number: contours for number, contours in zip(self._numbers, found, strict=True) if contours}


def sweep_through(cycle: CycleData, sweeps: Sequence[Sweep]) -> None:
    """Go once round the breath. All structures share each phase's inverse map, which is the costly part."""
    for _, y in cycle.read_fields("Finding the reach of the structures", 0.1):
        for sweep in sweeps:
            sweep.make_room(y, cycle.grid)
    for sweep in sweeps:
        sweep.open()
    nodes, before = _nodes_around(np.concatenate([sweep.reach for sweep in sweeps]), y.grid), None
    phases = (y for _, y in cycle.read_fields("Sweeping the structures", 0.95))
    for y in itertools.chain(phases, (cycle.read_phase(index).field for index in cycle.counted[:1])):
        back = _inverse_on(y, nodes)
        for sweep in sweeps:
            sweep.visit(y)
            if before:
                sweep.follow(before, back)
        before = back


def _nodes_around(points: np.ndarray, field: Grid) -> Grid:
    """Lay out nodes that fall on the field's own, so that the seam of a sliding lung is blurred no further."""
    box, parts = field.box_around(points), np.ceil(field.spacing / _COARSEST_NODES_MM)
    first, cells = np.array([(side.start, max(side.stop - side.start - 1, 1)) for side in box]).T
    return field.subgrid(first, cells * parts + 1, 1 / parts)


def _inverse_on(y: DisplacementField, nodes: Grid) -> DisplacementField:
    if not y.displacement.any():
        return DisplacementField(nodes, np.zeros((3, *nodes.shape), np.float32))
    inverse = y.inverse()
    vectors = LazyVolume(
        nodes, np.float32, lambda slab: DisplacementField.of(inverse, nodes.slab(slab)).to_itk().values, 3
    )
    return DisplacementField.from_itk(vectors.computed())
