"""Finds a scan's field of view: all but its padding, which is constant and reaches in from the edges of the slices."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from ..geometry.field_of_view import FieldOfView
from ..geometry.volume import Volume
from ..runtime.parallel import kernel

_MOST_LAYERS = 4  # such as a frame, around a padded base, around the reconstruction circle
_CONVEX_SHARE = 0.99  # of its convex hull
_SAMPLE_VOXELS = 100_000
_LUNG_HU, _TISSUE_HU = (-975, -400), -200
_MOST_TISSUE_IN_LUNGS, _LEAST_BLANK_AROUND_LUNGS = 0.15, 0.4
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
    is_blank = np.array([plane[0, 0] == plane[-1, -1] and plane.min() == plane.max() for plane in hounsfield])
    if is_blank.all():
        return Padding(FieldOfView(scan.grid, spans), (), None)
    spans[is_blank] = 0
    edges = spans  # as far as they are sure to be those of padding
    values, tried, around_lungs = set(hounsfield[is_blank, 0, 0].tolist()), set[int](), None
    for _ in range(_MOST_LAYERS):
        value = next((value for value in _corner_values(hounsfield, spans) if value not in tried), None)
        if value is None:
            break
        tried.add(value)
        if _is_around_lungs(hounsfield, value):
            around_lungs = value
            if not _ends_in_a_cut(hounsfield, is_blank, value):
                spans[is_blank] = 0, hounsfield.shape[2]
            break
        inner = spans.copy()
        _peel(hounsfield, value, inner)
        if not np.diff(inner).any():
            continue
        # A field of view is convex. Air that was blanked or clipped is constant too, but hugs the patient and the
        # table: its edge is true skin, and must stay. The scan then reaches at least as far as their convex hull.
        hull = _within(spans, _convex_hull(inner))
        if np.diff(inner).sum() > _CONVEX_SHARE * np.diff(hull).sum():
            edges = _within(edges, hull)
        spans = hull
        values.add(value)
    spans = _within(spans, _without_rim(edges, hounsfield.shape[2]))
    return Padding(FieldOfView(scan.grid, spans), tuple(sorted(values)), around_lungs)


def _corner_values(hounsfield: np.ndarray, spans: np.ndarray) -> list[int]:
    """Of the constant corners of what is left, in the first, the middle and the last slice."""
    shown = spans[..., 1] > spans[..., 0]
    slices, values = np.flatnonzero(shown.any(axis=1)), []
    for z in slices[[0, len(slices) // 2, -1]]:
        rows = np.flatnonzero(shown[z])
        box = hounsfield[z, rows[0] : rows[-1] + 1, spans[z, rows, 0].min() : spans[z, rows, 1].max()]
        for corner in (box, box[::-1], box[:, ::-1], box[::-1, ::-1]):
            # A frame may be one voxel wide, and may lie along one side alone.
            values += [int(corner[0, 0]) for line in (corner[0, :12], corner[:12, 0]) if (line == line[0]).all()]
    return values


def _is_around_lungs(hounsfield: np.ndarray, value: int) -> bool:
    stride = max(1, round((hounsfield.size / _SAMPLE_VOXELS) ** (1 / 3)))
    sample = hounsfield[::stride, ::stride, ::stride]
    rest = sample[sample != value]
    if not 0 < rest.size < (1 - _LEAST_BLANK_AROUND_LUNGS) * sample.size:
        return False
    return bool(_LUNG_HU[0] < np.median(rest) < _LUNG_HU[1] and np.mean(rest > _TISSUE_HU) < _MOST_TISSUE_IN_LUNGS)


def _ends_in_a_cut(hounsfield: np.ndarray, is_blank: np.ndarray, value: int) -> bool:
    areas = np.array([np.count_nonzero(plane != value) for plane in hounsfield]) * ~is_blank
    return bool(areas[ndimage.binary_dilation(is_blank)].max(initial=0) > _LEAST_CUT_SHARE * areas.max())


@kernel
def _peel(hounsfield: np.ndarray, value: int, spans: np.ndarray) -> None:
    """Take the runs of one value off both ends of each span."""
    for z in range(spans.shape[0]):
        for y in range(spans.shape[1]):
            start, stop = spans[z, y, 0], spans[z, y, 1]
            while start < stop and hounsfield[z, y, start] == value:
                start += 1
            while start < stop and hounsfield[z, y, stop - 1] == value:
                stop -= 1
            spans[z, y, 0], spans[z, y, 1] = start, stop


def _convex_hull(spans: np.ndarray) -> np.ndarray:
    """The spans of the convex hull of some that are not all empty."""
    shown, corners = spans[..., 1] > spans[..., 0], []
    for ends, outwards in ((spans[..., 0], -1), (spans[..., 1], 1)):
        reach = np.pad(np.where(shown, outwards * ends, -(10**6)), 1, constant_values=-(10**6))
        twice = 2 * reach[1:-1, 1:-1]
        juts = shown & (twice > reach[2:, 1:-1] + reach[:-2, 1:-1]) & (twice > reach[1:-1, 2:] + reach[1:-1, :-2])
        corners.append(np.column_stack([np.argwhere(juts), ends[juts]]))
    try:
        faces = np.unique(ConvexHull(np.concatenate(corners)).equations, axis=0)
    except QhullError:  # all in one plane
        return spans
    hull = np.empty_like(spans)
    _spans_within(faces, hull)
    return _within(hull, hull)


@kernel
def _spans_within(faces: np.ndarray, spans: np.ndarray) -> None:
    """Where a z + b y + c x + d ≤ 0 for each row (a, b, c, d) of `faces`."""
    lowest, highest = np.empty(spans.shape[1]), np.empty(spans.shape[1])
    for z in range(len(spans)):
        lowest[:], highest[:] = 0, 1e6
        for a, b, c, d in faces:
            per_c = 1 / (c if abs(c) > 1e-9 else 1e-9)
            if per_c > 0:
                for y in range(len(highest)):
                    highest[y] = min(highest[y], (1e-4 - a * z - b * y - d) * per_c)
            else:
                for y in range(len(lowest)):
                    lowest[y] = max(lowest[y], (1e-4 - a * z - b * y - d) * per_c)
        for y in range(len(lowest)):
            spans[z, y, 0], spans[z, y, 1] = np.ceil(min(lowest[y], 1e6)), np.floor(max(highest[y], 0))


def _within(spans: np.ndarray, other: np.ndarray) -> np.ndarray:
    start, stop = np.maximum(spans[..., 0], other[..., 0]), np.minimum(spans[..., 1], other[..., 1])
    return np.stack([start, stop], -1).astype(np.int32) * (stop > start)[..., None]


def _without_rim(spans: np.ndarray, width: int) -> np.ndarray:
    """In a scan that was resampled, the voxels beside the padding are mixed with it."""
    start, stop = spans.transpose(2, 0, 1)
    return np.stack(
        [ndimage.maximum_filter(start + (start > 0), 3), ndimage.minimum_filter(stop - (stop < width), 3)], -1
    )
