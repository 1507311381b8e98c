"""A field of view on another grid. Where their axes are parallel, each row of that grid has one span too."""

import numpy as np

from ..runtime.parallel import kernel
from .balls import eroded
from .field_of_view import FieldOfView
from .grid import Grid
from .morphology import contact
from .volume import Volume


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
    onto a coarser grid, the voxels beside the padding are mixed with it, and are replaced too.
    """
    grid = volumes[0].grid
    if not field_of_view.is_padded:
        return list(volumes)
    scanned = (unmixed_on if is_averaged else scanned_on)(field_of_view, grid)
    if scanned.all() or not scanned.any():
        return list(volumes)
    unknown = np.flatnonzero(~scanned)
    nearest, filled = _nearest_known(unknown, grid), []
    for volume in volumes:
        values = volume.values.copy()
        values.ravel()[unknown] = values.take(nearest)
        filled.append(volume.with_values(values))
    return filled


def _nearest_known(unknown: np.ndarray, grid: Grid) -> np.ndarray:
    """For some voxels, the nearest other one by city-block distance. SciPy's exact transform is far slower."""
    ranks, nearest = np.zeros(np.prod(grid.shape), np.int32), unknown.copy()
    ranks[unknown] = np.arange(1, len(unknown) + 1, dtype=np.int32)
    distances = np.full(len(unknown) + 1, 1e9, np.float32)
    distances[0] = 0
    _sweep(unknown, ranks, np.array(grid.shape), grid.spacing.astype(np.float32), distances, nearest)
    return nearest


@kernel
def _sweep(
    unknown: np.ndarray,
    ranks: np.ndarray,
    shape: np.ndarray,
    spacing: np.ndarray,
    distances: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """`ranks` counts the unknown voxels from 1, and is 0 for the others. It is the index into `distances`."""
    count, strides = len(unknown), (shape[1] * shape[2], shape[2], np.int64(1))
    for sense in (1, -1):
        row, z, y = -shape[2], 0, 0
        for turn in range(count):
            n = turn if sense > 0 else count - 1 - turn
            here = unknown[n]
            if not 0 <= here - row < shape[2]:
                z, y = here // strides[0], here // shape[2] % shape[1]
                row = z * strides[0] + y * shape[2]
            indices = (z, y, here - row)
            for axis in range(3):
                if 0 <= indices[axis] - sense < shape[axis]:
                    there = here - sense * strides[axis]
                    rank = ranks[there]
                    if distances[rank] + spacing[axis] < distances[n + 1]:
                        distances[n + 1] = distances[rank] + spacing[axis]
                        nearest[n] = nearest[rank - 1] if rank else there


@kernel
def _mark_spans(spans: np.ndarray, columns: np.ndarray, inside: np.ndarray) -> None:
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        for x in range(len(columns)):
            inside[row, x] = (start <= columns[x]) & (columns[x] < stop)
