"""A field of view on another grid. Where their axes are parallel, each row of that grid has one span too."""

import numpy as np

from ..runtime.parallel import kernel
from .balls import eroded
from .field_of_view import FieldOfView
from .grid import Grid
from .morphology import contact
from .volume import Volume

_FAR_MM = np.float32(1e9)


def scanned_on(field_of_view: FieldOfView, grid: Grid) -> np.ndarray:
    """Which voxels of any grid were scanned."""
    indices = grid.axis_indices_in(field_of_view.grid)
    if indices is None:
        return field_of_view.on(grid)
    z, y, x = (
        np.floor(along.astype(np.float32) + 0.5).clip(-1, count).astype(np.int16)
        for along, count in zip(indices, field_of_view.grid.shape, strict=True)
    )
    depth, height = field_of_view.spans.shape[:2]
    spans = field_of_view.spans.take(z, axis=0, mode="clip").take(y, axis=1, mode="clip")
    spans[(z < 0) | (z >= depth)] = spans[:, (y < 0) | (y >= height)] = 0
    inside = np.empty(grid.shape, bool)
    _mark_spans(spans.reshape(-1, 2), x, inside.reshape(-1, len(x)))
    return inside


def unmixed_on(field_of_view: FieldOfView, grid: Grid) -> np.ndarray:
    """Which voxels of a coarser grid are averages of scanned ones alone."""
    return eroded(scanned_on(field_of_view, grid), 1)


def cut_area_mm2(field_of_view: FieldOfView, mask: Volume) -> float:
    """Over what area a shape ends at the edge of the field of view. A coarse mask will do."""
    scanned = scanned_on(field_of_view, mask.grid.subgrid((-1, -1, -1), np.add(mask.grid.shape, 2)))
    return contact(np.pad(mask.values > 0.5, 1) & scanned, ~scanned) * mask.grid.cell_volume ** (2 / 3)


def continued(field_of_view: FieldOfView, *volumes: Volume, is_averaged: bool = False) -> list[Volume]:
    """Volumes on one grid, in which padding takes the value of the nearest voxel that was scanned.

    Smoothing and interpolation then meet no false edge, just as at the faces of a scan. In volumes that were averaged
    onto a coarser grid, the voxels beside the padding are mixed with it, and are replaced too. Values pass
    through float32.
    """
    grid = volumes[0].grid
    if not field_of_view.is_padded:
        return list(volumes)
    scanned = (unmixed_on if is_averaged else scanned_on)(field_of_view, grid)
    if scanned.all() or not scanned.any():
        return list(volumes)
    edges = np.ones((*grid.shape[:2], grid.shape[2] + 2), bool)
    edges[..., 1:-1] = scanned
    rows, columns = np.divmod(np.flatnonzero(edges.ravel()[1:] != edges.ravel()[:-1]), edges.shape[2])
    gaps, filled = np.column_stack([*np.divmod(rows[::2], grid.shape[1]), columns.reshape(-1, 2)]), []
    for volume in volumes:
        values, distances = volume.values.astype(np.float32, "C"), np.zeros(grid.shape, np.float32)
        _spread_nearest(gaps, grid.spacing.astype(np.float32), values, distances)
        filled.append(volume.with_values(values.astype(volume.values.dtype, copy=False)))
    return filled


@kernel
def _spread_nearest(gaps: np.ndarray, spacing: np.ndarray, values: np.ndarray, distances: np.ndarray) -> None:
    """By city-block distance, in one sweep forwards and one backwards. SciPy's exact transform is far slower.

    Each gap is a run of unknown voxels: its z, its y, and the x at which it starts and stops.
    """
    depth, height, width = values.shape
    for sense in (1, -1):
        for turn in range(len(gaps)):
            gap = turn if sense > 0 else len(gaps) - 1 - turn
            z, y, start, stop = gaps[gap, 0], gaps[gap, 1], gaps[gap, 2], gaps[gap, 3]
            has_z, has_y = 0 <= z - sense < depth, 0 <= y - sense < height
            k, j = np.uint64(z - sense * has_z), np.uint64(y - sense * has_y)
            step_z, step_y = spacing[0] if has_z else _FAR_MM, spacing[1] if has_y else _FAR_MM
            before = start - 1 if sense > 0 else stop
            distance = np.float32(0) if 0 <= before < width else _FAR_MM
            value = values[z, y, before if 0 <= before < width else start]
            for i in range(stop - start):
                x = np.uint64(before + sense * (i + 1))
                least, nearest = _FAR_MM if sense > 0 else distances[z, y, x], values[z, y, x]
                if distances[k, y, x] + step_z < least:
                    least, nearest = distances[k, y, x] + step_z, values[k, y, x]
                if distances[z, j, x] + step_y < least:
                    least, nearest = distances[z, j, x] + step_y, values[z, j, x]
                if distance + spacing[2] < least:
                    least, nearest = distance + spacing[2], value
                distances[z, y, x] = distance = least
                values[z, y, x] = value = nearest


@kernel
def _mark_spans(spans: np.ndarray, columns: np.ndarray, inside: np.ndarray) -> None:
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        for x in range(len(columns)):
            inside[row, x] = (start <= columns[x]) & (columns[x] < stop)
