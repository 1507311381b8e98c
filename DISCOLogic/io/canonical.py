"""From SimpleITK images on any grid to the engine's form, and from its transformation back."""

import itertools

import numpy as np
import SimpleITK as sitk

from ..geometry.control_grid import ControlGrid
from ..geometry.grid import Grid, Volume
from ..lungs.scan import LungScan
from ..parallel import over_slabs

_MARGIN_MM = 10.0
_MOST_VOXELS = 48e6  # a finer scan is averaged in blocks; that takes voxels below about 0.8 mm along every axis
_CUT_AREA_MM2 = 300.0  # so much lung on a face of the scan is a cut, not a tip that touches it
_LOWEST_HU, _HIGHEST_HU = -1024.0, 1500.0


def lung_scan(image: sitk.Image, mask: sitk.Image) -> LungScan:
    """Crop a scan in HU to its mask, which is on the same grid and not empty, and lay both along the LPS axes."""
    labels = sitk.GetArrayViewFromImage(mask)
    spacing = np.array(image.GetSpacing())[::-1]
    direction = np.reshape(image.GetDirection(), (3, 3))[::-1, ::-1]
    origin, steps = np.array(image.GetOrigin())[::-1], direction * spacing
    lower, upper = _bounding_box(labels, np.ceil(_MARGIN_MM / spacing).astype(int))
    factors = np.ones(3, int)
    while np.prod((upper - lower) / factors) > _MOST_VOXELS:
        factors[np.argmin(spacing * factors)] += 1
    box = tuple(map(slice, lower, upper))
    hounsfield = _block_means(sitk.GetArrayViewFromImage(image)[box], factors, _LOWEST_HU, _HIGHEST_HU)
    lungs = _block_means(labels[box], factors, 0, 1)
    corner = origin + steps @ (lower + (factors - 1) / 2)
    whole = _corners(origin, steps, -0.5, np.array(labels.shape) - 0.5)
    return LungScan(
        _along_axes(hounsfield, corner, steps * factors),
        _along_axes(lungs, corner, steps * factors),
        np.array([whole.min(0), whole.max(0)]),
        _cuts(labels, origin, direction, spacing),
    )


def displacement_image(y: ControlGrid) -> sitk.Image:
    image = sitk.GetImageFromArray(np.ascontiguousarray(np.moveaxis(y.displacement[::-1], 0, -1)), isVector=True)
    image.SetOrigin(y.grid.origin[::-1].tolist())
    image.SetSpacing(y.grid.spacing[::-1].tolist())
    return image


def _bounding_box(labels: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slabs = over_slabs(lambda a, b: (labels[a:b].max((1, 2)), labels[a:b].max(0)), len(labels), slabs=8)
    outline = np.max([outline for _, outline in slabs], 0)
    profiles = np.concatenate([profile for profile, _ in slabs]), outline.max(1), outline.max(0)
    first, last = np.array([np.flatnonzero(profile)[[0, -1]] for profile in profiles]).T
    return np.maximum(first - margin, 0), np.minimum(last + 1 + margin, labels.shape)


def _block_means(array: np.ndarray, factors: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    means = np.empty(np.array(array.shape) // factors, np.float32)
    parts = [
        array[z :: factors[0], y :: factors[1], x :: factors[2]][tuple(map(slice, means.shape))]
        for z, y, x in itertools.product(*map(range, factors))
    ]

    def average(start: int, stop: int) -> None:
        slab = means[start:stop]
        slab[...] = parts[0][start:stop]
        np.clip(slab, lowest, highest, out=slab)
        for part in parts[1:]:
            slab += np.clip(part[start:stop].astype(np.float32), lowest, highest)
        slab /= len(parts)

    over_slabs(average, len(means), slabs=64)
    return means


def _corners(origin: np.ndarray, steps: np.ndarray, lower: float, upper: np.ndarray) -> np.ndarray:
    return origin + np.array(list(itertools.product(*((lower, bound) for bound in upper)))) @ steps.T


def _along_axes(array: np.ndarray, origin: np.ndarray, steps: np.ndarray) -> Volume:
    """`steps` has a column for each axis of the array: the way from one voxel to the next."""
    spacing = np.linalg.norm(steps, axis=0)
    direction = steps / spacing
    source_axes = np.abs(direction).argmax(1)
    corners = _corners(origin, steps, 0, np.array(array.shape) - 1)
    if np.abs(direction - direction.round()).max() < 1e-5:
        flipped = np.flatnonzero(direction[range(3), source_axes] < 0)
        values = np.ascontiguousarray(np.flip(array.transpose(source_axes), tuple(flipped)))
        return Volume(values, Grid(corners.min(0), spacing[source_axes], values.shape))
    # Oblique: no coarser along any axis than the scan is, so that interpolation loses little.
    new_spacing = 1 / np.linalg.norm(direction / spacing, axis=1)
    shape = np.ceil(np.ptp(corners, axis=0) / new_spacing).astype(int) + 1
    image = sitk.GetImageFromArray(array)
    image.SetOrigin(origin[::-1].tolist())
    image.SetSpacing(spacing[::-1].tolist())
    image.SetDirection(direction[::-1, ::-1].ravel().tolist())
    resampled = sitk.Resample(
        image,
        size=shape[::-1].tolist(),
        outputOrigin=corners.min(0)[::-1].tolist(),
        outputSpacing=new_spacing[::-1].tolist(),
        outputDirection=np.eye(3).ravel().tolist(),
        useNearestNeighborExtrapolator=True,
    )
    return Volume(sitk.GetArrayFromImage(resampled), Grid(corners.min(0), new_spacing, tuple(shape.tolist())))


def _cuts(labels: np.ndarray, origin: np.ndarray, direction: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    planes = []
    for axis, (outwards, index) in itertools.product(range(3), ((-1, 0), (1, -1))):
        if np.count_nonzero(np.moveaxis(labels, axis, 0)[index]) * spacing.prod() / spacing[axis] > _CUT_AREA_MM2:
            normal = outwards * direction[:, axis]
            reach = (labels.shape[axis] - 0.5 if index else 0.5) * spacing[axis]
            planes.append([*normal, normal @ origin + reach])
    return np.reshape(planes, (-1, 4))
