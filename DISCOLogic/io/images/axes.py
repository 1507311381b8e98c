"""Makes a volume's axes orthonormal: by rounding the header if they nearly are, else by resampling."""

from dataclasses import replace

import numpy as np

from ...geometry.volume import Volume
from ...runtime.notices import note
from ...transform.warp import warp
from ..source_image import SourceImage, capitalised, check_size

_ROUNDING = 1e-5  # what single precision, or six decimals, does to a right angle
_SLIGHT = 0.005  # 0.3 degrees; a gantry tilts in steps of 0.5


def tidy_axes(volume: SourceImage, described: str) -> SourceImage:
    """Unit axes, at right angles unless they are truly sheared."""
    grid = volume.grid
    lengths, error = np.linalg.norm(grid.direction, axis=0), _skew(grid.direction)
    if error < 1e-12:
        return volume
    direction = grid.direction / lengths
    if _skew(direction) <= _SLIGHT:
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


def without_shear(scan: Volume, fill: float, described: str) -> Volume:
    """The scan on a rectangular grid that holds all of it. Slices stay in their planes, and only slide along them."""
    skew = _skew(scan.grid.direction)
    if skew <= _SLIGHT:
        return scan
    axes, shear = np.linalg.qr(scan.grid.steps[:, ::-1])  # from the rows on, which keep their direction
    grid = replace(scan.grid, spacing=np.abs(np.diag(shear))[::-1], direction=(axes * np.sign(np.diag(shear)))[:, ::-1])
    corners = grid.to_indices(scan.grid.corners(0))
    first, last = np.floor(corners.min(axis=0) + 1e-6), np.ceil(corners.max(axis=0) - 1e-6)
    grid = grid.subgrid(first, last - first + 1)
    check_size(grid.shape[::-1], described)
    note(
        "resampled",
        f"{capitalised(described)} is sheared by {np.degrees(np.arcsin(skew)):.1f} degrees, as by gantry tilt; "
        "it was resampled to a rectangular grid.",
    )
    return warp(scan, None, grid, outside=fill).computed()


def _skew(direction: np.ndarray) -> float:
    return float(np.abs(direction.T @ direction - np.eye(3)).max())
