"""Makes a volume's axes orthonormal: by rounding the header if they nearly are, else by resampling."""

import itertools
from dataclasses import replace

import numpy as np
import SimpleITK as sitk

from .volume import Volume, capitalised, check_size

_ROUNDING = 1e-5  # what single precision, or six decimals, does to a right angle
_SLIGHT = 0.005  # 0.3 degrees; a gantry tilts in steps of 0.5


def tidy_axes(volume: Volume, described: str, warnings: list[str]) -> Volume:
    """Unit axes, at right angles unless they are truly sheared."""
    lengths = np.linalg.norm(volume.direction, axis=0)
    error = _skew(volume.direction)
    if error < 1e-12:
        return volume
    direction = volume.direction / lengths
    if _skew(direction) <= _SLIGHT:
        left, _, right = np.linalg.svd(direction)
        direction = left @ right
        if error > _ROUNDING:
            warnings.append(
                f"The direction matrix of {described} is off orthonormal by {error:.1g}; the nearest orthonormal "
                "one was used."
            )
    spacing = volume.spacing * lengths if np.abs(lengths - 1).max() > _ROUNDING else volume.spacing
    return replace(volume, direction=direction, spacing=spacing)


def without_shear(image: sitk.Image, fill: float, described: str, warnings: list[str]) -> sitk.Image:
    """The image on a rectangular grid that holds all of it. Slices stay in their planes, and only slide along them."""
    direction = np.reshape(image.GetDirection(), (3, 3))
    skew = _skew(direction)
    if skew <= _SLIGHT:
        return image
    axes, shear = np.linalg.qr(direction * image.GetSpacing())
    signs = np.sign(np.diag(shear))
    axes, shear = axes * signs, shear * signs[:, None]
    spacing = np.diag(shear)
    corners = np.array(list(itertools.product(*((0, count - 1) for count in image.GetSize())))) @ shear.T / spacing
    first, last = np.floor(corners.min(axis=0) + 1e-6), np.ceil(corners.max(axis=0) - 1e-6)
    size = [int(count) for count in last - first + 1]
    check_size(size, described)
    warnings.append(
        f"{capitalised(described)} is sheared by {np.degrees(np.arcsin(skew)):.1f} degrees, as by gantry tilt; "
        "it was resampled to a rectangular grid."
    )
    origin = image.GetOrigin() + axes @ (first * spacing)
    return sitk.Resample(
        image, size, sitk.Transform(), sitk.sitkLinear, origin.tolist(), spacing.tolist(), axes.ravel().tolist(), fill
    )


def _skew(direction: np.ndarray) -> float:
    return float(np.abs(direction.T @ direction - np.eye(3)).max())
