"""A structure as DICOM holds it: pictures in parallel planes, each of which stands for a slab."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.grid import Box, Grid
from ...geometry.sampling import sample_linear, sample_nearest
from ...geometry.volume import Volume
from ...transform.protocol import Transform

_SAME_PLANE_MM = 0.2
_PARALLEL = 0.9999  # a cosine
WIDEST_STEP_MM = 10.1
_SAMPLED_POINTS = 20_000
_MARGIN_MM = 6.0


@dataclass(frozen=True, eq=False)
class Planes:
    values: np.ndarray
    """(plane, row, column). Blank planes close the structure at its ends and at its gaps."""
    heights: np.ndarray
    frame: Grid
    """Its rows and columns are those of the planes. Its first index is the height, in mm."""

    @classmethod
    def closed(cls, values: np.ndarray, heights: np.ndarray, frame: Grid, step: float, joined: np.ndarray) -> "Planes":
        """Close a structure with blank planes.

        `joined` says of each gap whether the structure spans it. Elsewhere it ends after half a step.
        """
        gaps, places, added = np.diff(heights), [], []
        for first, last in zip(np.flatnonzero([True, *~joined]), np.flatnonzero([*~joined, True]), strict=True):
            below, above = (gaps[first], gaps[last - 1]) if last > first else (step, step)
            below = min(below, gaps[first - 1] / 2) if first else below
            above = min(above, gaps[last] / 2) if last < len(gaps) else above
            places += [first, last + 1]
            added += [heights[first] - below, heights[last] + above]
        return cls(np.insert(values, places, 0, axis=0), np.insert(heights, places, added), frame)

    def bridged(self, slices: Sequence[Grid]) -> "Planes":
        """Join the structure across each gap in which its scan has no slice, so that nothing could be drawn there."""
        normal, drawn = self.frame.direction[:, 0], np.flatnonzero(self.values.any(axis=(1, 2)))
        spanned = are_neighbours(self.heights[drawn] + self.frame.origin @ normal, normal, slices)
        blank = [
            n
            for first, last in zip(drawn[:-1][spanned], drawn[1:][spanned], strict=True)
            for n in range(first + 1, last)
        ]
        return (
            Planes(np.delete(self.values, blank, axis=0), np.delete(self.heights, blank), self.frame) if blank else self
        )

    def sampled(self, grid: Grid, y: Transform | None = None, *, outside: float | None = None) -> np.ndarray:
        """Sample at y(x) for each x of a grid: the nearest value, or with an `outside` value the interpolated one."""
        return self.at(y.mapped_indices(grid, self.frame) if y else grid.indices_in(self.frame), outside)

    def at(self, indices: np.ndarray, outside: float | None) -> np.ndarray:
        """Sample as `sampled` does, at indices (3, ...) of the frame. They are overwritten."""
        indices[0] = np.interp(indices[0], self.heights, range(len(self.heights)))
        return sample_nearest(self.values, indices) if outside is None else sample_linear(self.values, indices, outside)

    def on(self, grid: Grid) -> tuple[Box, np.ndarray]:
        """Find the box of a grid that the structure reaches, and its values there."""
        box = grid.box_around(self.corners())
        part = Volume(np.broadcast_to(0, grid.shape), grid).cropped(box).grid
        return box, np.concatenate([self.sampled(part.slab(slab)) for slab in part.slabs()])

    def corners(self) -> np.ndarray:
        rows, columns = ((-1, count) for count in self.values.shape[1:])
        return self.frame.to_points(list(itertools.product(self.heights[[0, -1]], rows, columns)))

    def inner_points(self) -> np.ndarray:
        """Pick points that are spread over the structure, in every one of its planes."""
        stride, indices = 1 + np.count_nonzero(self.values > 0) // _SAMPLED_POINTS, [np.empty((0, 3))]
        for height, plane in zip(self.heights, self.values, strict=True):
            rows, columns = np.divmod(np.flatnonzero(plane > 0)[::stride], plane.shape[1])
            indices.append(np.column_stack([np.full(len(rows), height), rows, columns]))
        return self.frame.to_points(np.concatenate(indices))


def frame_along(normal: np.ndarray, scan: Grid, pixel_mm: float | None = None) -> Grid:
    """Make a frame for planes across `normal`. If those are a scan's slices, its pixels are by default the scan's."""
    across = int(np.abs(normal @ scan.direction).argmax())
    others = [axis for axis in range(3) if axis != across]
    axes, triangle = np.linalg.qr(np.column_stack([normal, scan.direction[:, others]]))
    spacing = scan.spacing[others] if pixel_mm is None else (pixel_mm, pixel_mm)
    return Grid(scan.origin, np.array([1.0, *spacing]), (1, 1, 1), axes * np.sign(np.diag(triangle)))


def plane_numbers(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct heights in rising order, and which of them each given height is."""
    order, numbers = np.argsort(heights), np.empty(len(heights), int)
    numbers[order] = np.cumsum([0, *(np.diff(heights[order]) > _SAME_PLANE_MM)])
    return np.bincount(numbers, heights) / np.bincount(numbers), numbers


def joins(gaps: np.ndarray, step: float) -> np.ndarray:
    """Tell which gaps between planes a structure spans.

    A wider one counts if it recurs, as when slices were skipped.
    """
    repeats = np.isclose(gaps[1:], gaps[:-1], rtol=0.05)
    recurs = (np.append(repeats, False) | np.append(False, repeats))[: len(gaps)]
    return (gaps < 1.5 * step) | (recurs & (gaps <= WIDEST_STEP_MM))


def are_neighbours(heights: np.ndarray, normal: np.ndarray, slices: Sequence[Grid]) -> np.ndarray:
    """Say of each gap between planes whether it leads from one of a scan's slices to the next."""
    if not slices or abs(slices[0].direction[:, 0] @ normal) < _PARALLEL:
        return np.zeros(len(heights), bool)[1:]
    distances = np.abs(heights[:, None] - [each.origin @ normal for each in slices])
    numbers = np.where(distances.min(axis=1) <= _SAME_PLANE_MM, distances.argmin(axis=1), np.nan)
    return np.abs(np.diff(numbers)) == 1


def usual_step(gaps: np.ndarray) -> float | None:
    steps = gaps[gaps <= WIDEST_STEP_MM]
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) >= 3 else None


def slice_step(normal: np.ndarray, scan: Grid) -> float:
    return float(scan.spacing[np.abs(normal @ scan.direction).argmax()])


@dataclass(frozen=True)
class Destination:
    """The slices that a structure is carried to, and the transform in both directions."""

    slices: list[Grid]
    to_start: Transform
    from_start: Transform

    def windows(self, points: np.ndarray, reach_mm: float, pixel_mm: float | None = None) -> dict[int, Grid]:
        """Find, by slice, the part of its plane around where some points arrive.

        It may reach beyond the slice's edge.
        """
        planes = [
            replace(each, spacing=np.array([1, pixel_mm, pixel_mm])) if pixel_mm else each for each in self.slices
        ]
        indices, found = planes[0].to_indices(self.from_start.map_points(points)), {}
        margin = (reach_mm + _MARGIN_MM) / planes[0].spacing
        lowest, highest = indices.min(axis=0) - margin, indices.max(axis=0) + margin
        for number, plane in enumerate(planes):
            corner = planes[0].to_indices(plane.origin)
            first, last = np.floor(lowest - corner), np.ceil(highest - corner)
            if (np.abs(indices[:, 0] - corner[0]) <= margin[0]).any():
                found[number] = plane.subgrid((0, *first[1:]), (1, *(last - first + 1)[1:]))
        return found
