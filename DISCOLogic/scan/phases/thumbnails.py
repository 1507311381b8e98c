"""Coarse, smooth copies of the phases on one lattice, and what they show without a registration."""

from collections.abc import Sequence

import numpy as np

from ...geometry.grid import Grid
from ...geometry.resample import binned, interpolated, resample
from ...geometry.volume import Volume
from .candidates import FEWEST_PHASES
from .labels import AVERAGE, MAXIMUM, MINIMUM

_STEP_MM, _SIGMA_MM, _BLOCK_MM = 7.0, 4.0, 3.0
_HU_RANGE = (-1300.0, 1500.0)
_LEAST_OVERLAP = 0.5
_AVERAGE_RESIDUAL = 0.04  # of the phases' own distance from their mean
_ROUNDING_HU = 1.0
_BEYOND_ALL_SHARE = 0.999


def thumbnail(scan: Volume) -> Volume:
    """Make a coarse, smooth copy of a scan.

    Its voxels lie at whole multiples of the step along the LPS axes, whatever the scan's grid.
    """
    blocks = binned(scan, _BLOCK_MM, _HU_RANGE).reoriented()
    corners = scan.grid.corners(0)
    lower, upper = corners.min(0), corners.max(0)
    first = np.ceil(lower / _STEP_MM)
    counts = np.maximum(np.floor(upper / _STEP_MM) - first + 1, 1).astype(int)
    lattice = Grid(first * _STEP_MM, np.full(3, _STEP_MM), tuple(counts.tolist()))
    if lattice.axis_indices_in(blocks.grid) is None or min(blocks.grid.shape) < 2:
        blocks = interpolated(blocks, Grid.around(lower, upper, _BLOCK_MM))
    return resample(blocks, lattice, _SIGMA_MM)


def common_part(thumbnails: Sequence[Volume]) -> dict[int, np.ndarray]:
    """Crop thumbnails to the box that they share, and give them by their index.

    One that lies elsewhere than most is left out.
    """
    starts = np.rint([each.grid.origin / _STEP_MM for each in thumbnails]).astype(int)
    stops = starts + [each.grid.shape for each in thumbnails]
    usual_start, usual_stop = np.median(starts, 0), np.median(stops, 0)
    overlaps = (np.minimum(stops, usual_stop) - np.maximum(starts, usual_start)).clip(0).prod(1)
    kept = np.flatnonzero(overlaps > _LEAST_OVERLAP * (usual_stop - usual_start).prod()).tolist()
    if not kept:
        return {}
    start, stop = starts[kept].max(0), stops[kept].min(0)
    return {i: thumbnails[i].values[tuple(map(slice, start - starts[i], stop - starts[i]))] for i in kept}


def enclosed_air(image: np.ndarray) -> float:
    """Measure the air that has tissue to its left and right, before and behind it, in voxels.

    It is mainly the lungs'.
    """
    density = image.clip(-1000, 0)
    walls = [np.maximum.accumulate(density, axis) for axis in (1, 2)]
    walls += [np.flip(np.maximum.accumulate(np.flip(density, axis), axis), axis) for axis in (1, 2)]
    return float((np.minimum.reduce(walls) - density).sum() / 1000)


def projections(thumbnails: Sequence[Volume]) -> dict[int, str]:
    """Find those that surely are the maximum, the minimum or the mean of the others, and which."""
    images, found = common_part(thumbnails), {}
    for kind in (MAXIMUM, MINIMUM, AVERAGE):
        if len(images) <= FEWEST_PHASES + 1:
            break
        stack = np.stack(list(images.values()))
        position = _mean_of_others(stack) if kind == AVERAGE else _above_others(stack if kind == MAXIMUM else -stack)
        if position is not None:
            index = list(images)[position]
            found[index] = kind
            del images[index]
    return found


def _mean_of_others(stack: np.ndarray) -> int | None:
    distances = np.abs(stack - stack.mean(0)).mean((1, 2, 3))
    return int(distances.argmin()) if distances.min() < _AVERAGE_RESIDUAL * np.median(distances) else None


def _above_others(stack: np.ndarray) -> int | None:
    """Find the image that is nowhere below the others.

    The exhale is denser than the rest in the lungs, but not where the chest wall has drawn back.
    """
    position = int(stack.mean((1, 2, 3)).argmax())
    others = np.delete(stack, position, 0)
    moving = np.ptp(others, axis=0) > 20 * _ROUNDING_HU
    is_above = (stack[position] >= others.max(0) - _ROUNDING_HU)[moving]
    return position if is_above.size and is_above.mean() > _BEYOND_ALL_SHARE else None
