"""Gaps between slices. It needs NumPy alone, so that the Slicer module treats them as the reader does."""

import numpy as np

from ...runtime.notices import warn

POSITION_TOLERANCE_MM = 0.11  # positions may be rounded to 0.1 mm

_REPAIRS = ("it was resampled to", "interpolated from their neighbours", "the nearest orthonormal one was used")


def drift_mm(positions: np.ndarray, along: np.ndarray) -> float:
    """Measure how far slices stray from the line between the first and the last.

    `along` is each one's height, from 0.
    """
    return float(np.abs(positions - positions[0] - np.outer(along / along[-1], positions[-1] - positions[0])).max())


def even_count(along: np.ndarray, subject: str) -> int:
    """Find how many evenly spaced slices keep the finer of the usual steps.

    `subject` starts a sentence about the scan.
    """
    if _is_even(along):
        return len(along)
    steps = np.diff(along)
    usual = steps[np.abs(steps - np.quantile(steps, 0.25, method="lower")) <= POSITION_TOLERANCE_MM].mean()
    count = round(along[-1] / usual) + 1
    if np.abs(steps - np.rint(steps / usual) * usual).max() <= POSITION_TOLERANCE_MM and count > len(along):
        warn(
            "missing_slices",
            f"{subject} is missing {count - len(along)} of {count} slices, with a widest gap of "
            f"{steps.max():.3g} mm; they were interpolated from their neighbours.",
        )
    else:
        warn(
            "missing_slices",
            f"{subject} has uneven slices, {steps.min():.3g} to {steps.max():.3g} mm apart, so some may "
            f"be missing; it was resampled to {along[-1] / (count - 1):.3g} mm.",
        )
    return count


def evened(voxels: np.ndarray, along: np.ndarray, count: int) -> np.ndarray:
    if _is_even(along):
        return voxels
    even = np.empty((count, *voxels.shape[1:]), voxels.dtype)
    for target, place in zip(even, np.interp(np.linspace(0, along[-1], count), along, range(len(along))), strict=True):
        below = min(int(place), len(along) - 2)
        blend = voxels[below] * (below + 1 - place) + voxels[below + 1] * (place - below)
        target[...] = blend if voxels.dtype.kind == "f" else np.rint(blend)
    return even


def tells_of_new_grid(warning: str) -> bool:
    """Tell whether a result's warning says that a scan was registered on another grid than its file states."""
    return any(words in warning for words in _REPAIRS)


def _is_even(along: np.ndarray) -> bool:
    return bool(np.abs(along - np.linspace(0, along[-1], len(along))).max() <= POSITION_TOLERANCE_MM)
