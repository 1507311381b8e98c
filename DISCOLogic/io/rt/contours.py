"""Between closed contours and pixels. A contour inside another is a hole, whichever way it runs (the even-odd rule)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime import parallel
from .planes import Destination, Planes, are_neighbours, frame_along, joins, plane_numbers

_FLAT_MM = 0.3
_LEAST_AREA_MM2 = 0.01
_LEAST_PIXELS = 0.25
_SUBPIXELS = 3
COVERED = _SUBPIXELS**2
_FINEST_MM, _COARSEST_MM, _PIXELS_ACROSS = 0.25, 1.0, 128
_HALF = 0.499  # at 0.5, rounding would decide where a slice falls midway between two planes


def area_vector(contour: np.ndarray) -> np.ndarray:
    centred = contour - contour[0]
    return np.cross(centred[:-1], centred[1:]).sum(axis=0) / 2


def has_area(contour: np.ndarray) -> bool:
    """Tell whether a contour has an area. Its triangles are added up unsigned, or a figure of eight would cancel."""
    centred = contour - contour[0]
    return bool(np.linalg.norm(np.cross(centred[:-1], centred[1:]), axis=1).sum() / 2 >= _LEAST_AREA_MM2)


def common_normal(contours: list[np.ndarray], scan: Grid) -> np.ndarray | None:
    """Find the normal of contours, preferring one of the scan's axes. Return None unless their planes are parallel."""
    areas = np.array([area_vector(contour) for contour in contours])
    total = np.sign(areas @ areas[np.linalg.norm(areas, axis=1).argmax()]) @ areas
    own = total / max(np.linalg.norm(total), 1e-12)
    for normal in (scan.direction[:, np.abs(own @ scan.direction).argmax()], own):
        if max(np.ptp(contour @ normal) for contour in contours) <= _FLAT_MM and normal.any():
            return normal
    return None


@dataclass(frozen=True, eq=False)
class Solid:
    """The closed contours of one structure."""

    contours: list[np.ndarray]
    normal: np.ndarray
    step: float
    """The usual distance between the planes of its structure set."""
    slices: Sequence[Grid] = ()
    """Those of its scan as they truly lie, if that is known."""

    @cached_property
    def _numbered(self) -> tuple[np.ndarray, np.ndarray]:
        return plane_numbers(np.array([(contour @ self.normal).mean() for contour in self.contours]))

    @property
    def gaps(self) -> np.ndarray:
        return np.diff(self._numbered[0])

    @property
    def joined(self) -> np.ndarray:
        return joins(self.gaps, self.step)

    def without_strays(self, share: float) -> "Solid":
        """Drop the runs of planes that lie apart and hold less than a share of the contours' area."""
        heights, numbers = self._numbered
        runs = np.cumsum([0, *~(self.joined | are_neighbours(heights, self.normal, self.slices))])[numbers]
        areas = np.bincount(runs, [np.linalg.norm(area_vector(contour)) for contour in self.contours])
        kept = areas[runs] >= min(share * areas.sum(), areas.max())
        return replace(self, contours=[contour for contour, keep in zip(self.contours, kept, strict=True) if keep])

    def mask(self, scan: Grid) -> Planes:
        """Mark the pixels whose centres are inside."""
        return self._coverage(frame_along(self.normal, scan), 1)

    def propagate(self, scan: Grid, destination: Destination) -> dict[int, list[np.ndarray]]:
        """Trace the structure on another scan's slices, and give the contours by slice.

        `scan` is the grid of its own scan. The share of each fine pixel that is covered is interpolated, and traced at
        one half. So the contours are smooth, and each plane stands for a slab, as in a planning system.
        """
        vertices, coverage = np.concatenate(self.contours), self.fine_coverage(scan)
        points = np.concatenate([vertices[:: 1 + len(vertices) // 50_000], coverage.inner_points()])
        around = destination.windows(points, self.step, coverage.frame.spacing[1])

        def trace(window: Grid) -> list[np.ndarray]:
            return traced(Volume(coverage.sampled(window, destination.to_start, outside=0) / COVERED, window))

        by_slice = zip(around, parallel.each(trace, around.values()), strict=True)
        return {number: contours for number, contours in by_slice if contours}

    def fine_coverage(self, scan: Grid) -> Planes:
        """Measure how much of each pixel is covered, from 0 to `COVERED`, in pixels that suit its size."""
        width = np.ptp(np.concatenate(self.contours), axis=0).max()
        pixel = float(np.clip(width / _PIXELS_ACROSS, _FINEST_MM, _COARSEST_MM))
        return self._coverage(frame_along(self.normal, scan, pixel), _SUBPIXELS)

    def _coverage(self, frame: Grid, n: int) -> Planes:
        """Count how many of n × n points in each pixel are inside."""
        heights, numbers = self._numbered
        indices = frame.to_indices(np.concatenate(self.contours))[:, 1:]
        first, last = np.floor(indices.min(axis=0)) - 2, np.ceil(indices.max(axis=0)) + 2
        frame = frame.subgrid((0, *first), (1, *(last - first + 1)))
        values = np.zeros((len(heights), *frame.shape[1:]), np.uint8)
        for number, plane in enumerate(values):
            polygons = [frame.to_indices(self.contours[each])[:, 1:] for each in np.flatnonzero(numbers == number)]
            fine = filled([n * polygon + (n - 1) / 2 for polygon in polygons], np.multiply(n, plane.shape))
            for row, column in np.ndindex(n, n):
                plane += fine[row::n, column::n]
        planes = Planes.closed(values, heights - frame.origin @ self.normal, frame, self.step, self.joined)
        return planes.bridged(self.slices)


def traced(shares: Volume) -> list[np.ndarray]:
    """Return a contour for each patch of a plane's pixels that are half covered or more. Its holes are keyholes."""
    import contourpy

    window, contours = shares.grid, []
    generator = contourpy.contour_generator(z=np.pad(shares.values[0], 1), fill_type="OuterOffset")
    patches: Any = generator.filled(_HALF, np.inf)
    for vertices, offsets in zip(*patches, strict=True):
        loops = [np.insert(loop[:-1, ::-1] - 1, 0, 0, axis=1) for loop in np.split(vertices, offsets[1:-1])]
        if loops := [loop for loop in loops if np.linalg.norm(area_vector(loop)) > _LEAST_PIXELS]:
            contours.append(window.to_points(_cut_keyholes(loops[0], loops[1:])))
    return contours


def _cut_keyholes(outline: np.ndarray, holes: list[np.ndarray]) -> np.ndarray:
    """Join each hole to the outline by a channel of no width (PS3.3 C.8.8.6.3). The holes run the other way round.

    A channel leads straight up between two columns of pixels, so no reader has to decide on a centre that lies in it.
    The highest hole comes first, so that a channel crosses no hole that is still to come.
    """
    for hole in sorted(holes, key=lambda each: each[:, 1].min()):
        before, top, after = np.roll(hole, 1 - hole[:, 1].argmin(), axis=0)[:3, 2]
        column = (top + max(before, after, key=lambda each: abs(each - top))) / 2
        edge, start = min(_crossings(hole, column), key=lambda each: each[1][1])
        above = [each for each in _crossings(outline, column) if each[1][1] < start[1]]
        at, end = max(above, key=lambda each: each[1][1])
        channel = [end, start, *np.roll(hole, -1 - edge, axis=0), start, end]
        outline = np.insert(outline, at + 1, channel, axis=0)
    return outline


def _crossings(loop: np.ndarray, column: float) -> list[tuple[int, np.ndarray]]:
    """List the edges of a loop that cross a column, each with the point where it does."""
    ends = np.roll(loop, -1, axis=0)
    edges = np.flatnonzero((loop[:, 2] <= column) != (ends[:, 2] <= column)).tolist()
    return [(n, loop[n] + (ends[n] - loop[n]) * (column - loop[n, 2]) / (ends[n, 2] - loop[n, 2])) for n in edges]


def filled(polygons: list[np.ndarray], shape: np.ndarray) -> np.ndarray:
    """Mark the pixels whose centres lie inside an odd number of polygons. Those are given as (row, column), and fit."""
    starts, ends = np.concatenate(polygons), np.concatenate([np.roll(each, -1, axis=0) for each in polygons])
    falls = starts[:, :1] > ends[:, :1]  # the two sides of a keyhole's channel must be rounded alike
    starts, ends = np.where(falls, ends, starts), np.where(falls, starts, ends)
    first, stop = np.ceil([starts[:, 0], ends[:, 0]]).astype(int)
    edges = np.repeat(np.arange(len(starts)), stop - first)
    rows = np.arange(len(edges)) + (stop - np.cumsum(stop - first))[edges]
    start, travel = starts[edges], (ends - starts)[edges]
    columns = np.ceil(start[:, 1] + (rows - start[:, 0]) / travel[:, 0] * travel[:, 1]).astype(int)
    crossings = np.zeros(shape, np.uint8)
    np.bitwise_xor.at(crossings, (rows, columns), 1)
    return np.bitwise_xor.accumulate(crossings, axis=1).view(bool)
