"""Makes a volume's axes orthonormal by rounding the header, if they nearly are."""

from dataclasses import replace

import numpy as np

from ...runtime.notices import note
from ..source_image import SourceImage

_ROUNDING = 1e-5  # what single precision, or six decimals, does to a right angle
SLIGHT_SKEW = 0.005  # 0.3 degrees; a gantry tilts in steps of 0.5


def tidy_axes(volume: SourceImage, described: str) -> SourceImage:
    """Give an image unit axes, at right angles unless they are truly sheared."""
    grid = volume.grid
    lengths, error = np.linalg.norm(grid.direction, axis=0), skew_of(grid.direction)
    if error < 1e-12:
        return volume
    direction = grid.direction / lengths
    if skew_of(direction) <= SLIGHT_SKEW:
        left, _, right = np.linalg.svd(direction)
        direction = left @ right
        if error > _ROUNDING:
            note(
                "axes_rounded",
                f"The direction matrix of {described} is off orthonormal by {error:.1g}; the nearest orthonormal "
                "one was used.",
            )
    spacing = grid.spacing * lengths if np.abs(lengths - 1).max() > _ROUNDING else grid.spacing
    return replace(volume, grid=replace(grid, direction=direction, spacing=spacing))


def skew_of(direction: np.ndarray) -> float:
    """Measure how far some axes are from orthonormal. For unit axes, it is the sine of the largest shear."""
    return float(np.abs(direction.T @ direction - np.eye(3)).max())
