"""Finds a scan's field of view: all but its padding, which is constant and reaches in from the edges of the slices."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from ...geometry.field_of_view import FieldOfView
from ...geometry.volume import Volume
from ...norms import AERATED_HU, AIR_HU, EMPTY_HU
from ...runtime.parallel import kernel

PLEURA_CONTRAST_HU = 60  # the outermost voxels of a lung are partly chest wall

_MOST_LAYERS = 5  # such as a frame, around a padded base, around the reconstruction circle
_CONVEX_SHARE = 0.99  # of its convex hull, which a digital circle fills no better
_FAR = 1e6  # beyond any row
_RUN = 6  # so many voxels in a row never have one value by chance
_LEAST_FACE_HEIGHT = 0.3  # of the lungs' height; their own outline runs straight for less
_LEAST_FACE_SHARE = 0.04  # of their outline from above; less is where a rounded wall is widest
_SAMPLE_VOXELS = 100_000  # they then lie further apart than the margin of chest wall that a blank may spare
_MOST_TISSUE_IN_LUNGS = 0.15  # their vessels are less, and any chest wall more
_LEAST_BLANK_AROUND_LUNGS = 0.4  # even of the box around them; the corners of a round view are less
_LEAST_CUT_SHARE = 0.03  # of the largest slice through blanked lungs; less is their tip


@dataclass(frozen=True)
class Padding:
    field_of_view: FieldOfView
    values: tuple[int, ...]
    around_lungs: int | None
    """The one value of all but the lungs, in a scan that was blanked around them. That is no end of the scan."""


def find_padding(scan: Volume) -> Padding:
    scan = scan.reoriented()
    hounsfield, spans = scan.values, FieldOfView.whole(scan.grid).spans
    hounsfield.flags.writeable = False  # numba would compile once more for a writable array
    is_blank = np.array([all(np.ptp(part) == 0 for part in (plane[len(plane) // 2], plane)) for plane in hounsfield])
    if is_blank.all():
        return Padding(FieldOfView(scan.grid, spans), (), None)
    spans[is_blank] = 0
    peeled = edges = spans  # voxel by voxel; and as far as they are sure to be the edges of padding
    values, tried, at_ends = list[int](), set[int](), None
    for _ in range(_MOST_LAYERS):
        at_corners = _corner_values(hounsfield, spans)
        if at_ends is None and tried.issuperset(at_corners):
            at_ends = _end_values(hounsfield, peeled)
        value = next((each for each in at_corners + (at_ends or []) if each not in tried), None)
        if value is None:
            break
        tried.add(value)
        inner = peeled.copy()
        _peel(hounsfield, np.array([*values, value]), inner)
        if value in at_corners and _is_around_lungs(hounsfield, value):
            around = _around_blanked_lungs(hounsfield, value, inner)
            return Padding(FieldOfView(scan.grid, _within(spans, around) if values else around), tuple(values), value)
        if not np.diff(inner).any():
            continue
        # A field of view is convex. Air that was blanked or clipped is constant too, but hugs the patient and the
        # table: its edge is true skin, and must stay. The scan then reaches at least as far as their convex hull.
        is_emptied = np.diff(spans).any(axis=(1, 2)) & ~np.diff(inner).any(axis=(1, 2))
        hull = _within(spans, _convex_hull(inner))
        hull[is_emptied] = 0
        if np.diff(inner).sum() > _CONVEX_SHARE * np.diff(hull).sum():
            edges = _within(edges, hull)
        elif not (value in at_corners or value <= AIR_HU or is_emptied.sum() > 1):
            continue  # the table, or tissue in a thresholded scan
        spans, peeled, at_ends = hull, inner, None
        values.append(value)
    spans = _within(spans, _without_rim(edges, hounsfield.shape[2]))
    return Padding(FieldOfView(scan.grid, spans), tuple({*values, *hounsfield[is_blank, 0, 0].tolist()}), None)


def _corner_values(hounsfield: np.ndarray, spans: np.ndarray) -> list[int]:
    """List the values of the constant corners of what is left, in the first, the middle and the last slice."""
    shown = spans[..., 1] > spans[..., 0]
    slices, values = np.flatnonzero(shown.any(axis=1)), []
    for z in slices[[0, len(slices) // 2, -1]]:
        rows = np.flatnonzero(shown[z])
        box = hounsfield[z, rows[0] : rows[-1] + 1, spans[z, rows, 0].min() : spans[z, rows, 1].max()]
        for corner in (box, box[::-1], box[:, ::-1], box[::-1, ::-1]):
            # A frame may be one voxel wide, and may lie along one side alone.
            values += [
                int(corner[0, 0]) for line in (corner[0, : 2 * _RUN], corner[: 2 * _RUN, 0]) if (line == line[0]).all()
            ]
    return values


def _end_values(hounsfield: np.ndarray, spans: np.ndarray) -> list[int]:
    """List the values in whose constant runs many spans start or end, as within a reconstruction circle."""
    z, y = np.nonzero(np.diff(spans)[..., 0] > 2 * _RUN)
    firsts = np.concatenate([spans[z, y, 0], spans[z, y, 1] - _RUN])
    z, y = np.tile(z, 2), np.tile(y, 2)
    ends = hounsfield[z, y, firsts]
    for step in range(1, _RUN):
        same = np.flatnonzero(hounsfield[z, y, firsts + step] == ends)
        z, y, firsts, ends = z[same], y[same], firsts[same], ends[same]
    values, counts = np.unique(ends, return_counts=True)
    return [int(values[each]) for each in np.argsort(-counts) if counts[each] > spans.shape[1] / 2]


def _is_around_lungs(hounsfield: np.ndarray, value: int) -> bool:
    stride = max(1, round((hounsfield.size / _SAMPLE_VOXELS) ** (1 / 3)))
    sample = hounsfield[::stride, ::stride, ::stride]
    if np.mean(sample == value) < _LEAST_BLANK_AROUND_LUNGS:
        return False
    rest = sample[ndimage.binary_erosion(sample != value)]  # without a margin of chest wall
    return bool(rest.size and np.median(rest) > EMPTY_HU and np.mean(rest > AERATED_HU) < _MOST_TISSUE_IN_LUNGS)


def _around_blanked_lungs(hounsfield: np.ndarray, value: int, lungs: np.ndarray) -> np.ndarray:
    """Give the scan's spans from the lungs'. Only a face across the slices, or straight along z, ends the scan."""
    width = hounsfield.shape[2]
    spans, areas = np.full_like(lungs, (0, width)), np.diff(lungs).sum(axis=(1, 2))
    first, last = np.flatnonzero(areas)[[0, -1]]
    if areas[first] > _LEAST_CUT_SHARE * areas.max():
        spans[:first] = 0
    if areas[last] > _LEAST_CUT_SHARE * areas.max():
        spans[last + 1 :] = 0
    shown = np.diff(lungs)[..., 0] > 0
    shadow = np.stack([np.where(shown, lungs[..., 0], width).min(0), np.where(shown, lungs[..., 1], 0).max(0)], -1)
    outline = (shadow[:, :1] <= np.arange(width)) & (np.arange(width) < shadow[:, 1:])
    y, x = np.nonzero(outline & ~ndimage.binary_erosion(outline, border_value=1))
    ring = hounsfield[:, y, x]
    face = ring[:, np.count_nonzero(ring != value, axis=0) > _LEAST_FACE_HEIGHT * (last - first)]
    if face.shape[1] <= _LEAST_FACE_SHARE * len(x):
        return spans
    middle = hounsfield[first:last:4]
    is_pleura = np.median(face[face != value]) > np.median(middle[middle != value]) + PLEURA_CONTRAST_HU
    return spans if is_pleura else _within(spans, shadow)


@kernel
def _peel(hounsfield: np.ndarray, values: np.ndarray, spans: np.ndarray) -> None:
    """Take the runs of some values off both ends of each span."""
    for z in range(spans.shape[0]):
        for y in range(spans.shape[1]):
            start, stop = np.int64(spans[z, y, 0]), np.int64(spans[z, y, 1])
            row, before = hounsfield[z, y], np.int64(-1)
            while stop - start != before:
                before = stop - start
                for value in values:
                    while start < stop and row[np.uint64(start)] == value:
                        start += 1
                    while start < stop and row[np.uint64(stop - 1)] == value:
                        stop -= 1
            if start == stop:
                start = stop = np.int64(spans[z, y, 1])
            spans[z, y, 0], spans[z, y, 1] = start, stop


def _convex_hull(spans: np.ndarray) -> np.ndarray:
    """Give the spans of the convex hull of some that are not all empty."""
    shown, corners = spans[..., 1] > spans[..., 0], []
    for ends, outwards in ((spans[..., 0], -1), (spans[..., 1], 1)):
        reach = np.pad(np.where(shown, outwards * ends, -(10**6)), 1, constant_values=-(10**6))
        twice = 2 * reach[1:-1, 1:-1]
        juts = shown & (twice > reach[2:, 1:-1] + reach[:-2, 1:-1]) & (twice > reach[1:-1, 2:] + reach[1:-1, :-2])
        z, y = np.nonzero(juts)
        corners.append(np.column_stack([z, y, ends[z, y]]))
    points = np.concatenate(corners)
    try:
        solid = ConvexHull(points)
    except QhullError:  # all in one plane
        return spans
    hull = np.zeros_like(spans)
    _spans_within(np.ascontiguousarray(solid.equations), points[solid.simplices], hull)
    return _within(hull, hull)


@kernel
def _spans_within(faces: np.ndarray, triangles: np.ndarray, spans: np.ndarray) -> None:
    """Find the spans where a z + b y + c x + d ≤ 0 for each row (a, b, c, d) of `faces` that passes them."""
    lowest, highest = np.empty(spans.shape[:2]), np.empty(spans.shape[:2])
    for z in range(len(spans)):
        for y in range(spans.shape[1]):
            lowest[z, y], highest[z, y] = 0, _FAR
    for face in range(len(faces)):
        a, b, c, d, corners = faces[face, 0], faces[face, 1], faces[face, 2], faces[face, 3], triangles[face]
        per_c, levels = 1 / (c if abs(c) > 1e-9 else 1e-9), (corners[0, 0], corners[1, 0], corners[2, 0])
        for z in range(min(levels), max(levels) + 1):
            front, back = spans.shape[1], 0
            for edge in range(3):
                z0, y0, z1, y1 = corners[edge, 0], corners[edge, 1], corners[edge - 1, 0], corners[edge - 1, 1]
                if min(z0, z1) <= z <= max(z0, z1):
                    row = y0 + (y1 - y0) * (z - z0) // (z1 - z0) if z != z0 else y0
                    front, back = min(front, row), max(back, row + 1)
            for y in range(front, min(back + 1, spans.shape[1])):
                bound = (1e-4 - a * z - b * y - d) * per_c
                if per_c > 0:
                    highest[z, y] = min(highest[z, y], bound, _FAR - 1)
                else:
                    lowest[z, y] = max(lowest[z, y], bound)
    for z in range(len(spans)):
        for y in range(spans.shape[1]):
            if highest[z, y] < _FAR:
                spans[z, y, 0], spans[z, y, 1] = np.ceil(min(lowest[z, y], _FAR)), np.floor(max(highest[z, y], 0))


def _within(spans: np.ndarray, other: np.ndarray) -> np.ndarray:
    start, stop = np.maximum(spans[..., 0], other[..., 0]), np.minimum(spans[..., 1], other[..., 1])
    return np.stack([start, stop], -1).astype(np.int32) * (stop > start)[..., None]


def _without_rim(spans: np.ndarray, width: int) -> np.ndarray:
    """Drop the voxels beside the padding, which are mixed with it in a scan that was resampled."""
    start, stop = spans.transpose(2, 0, 1)
    return np.stack(
        [ndimage.maximum_filter(start + (start > 0), 3), ndimage.minimum_filter(stop - (stop < width), 3)], -1
    )
