"""Measures a scan's resolution from its edge spread function at the pleura, which is as steep in any breath."""

import numpy as np
from scipy import ndimage

from ...geometry.field_of_view import FieldOfView
from ...geometry.filters import smoothed
from ...geometry.grid import unravel
from ...geometry.morphology import eroded, neighbours
from ...geometry.resample import averaged
from ...geometry.sampling import sample_linear
from ...geometry.volume import Volume
from ...norms import AERATED_HU, SOFT_TISSUE_HU, STEP_MM

_LEAST_COSINE = 0.95  # between the normal and the axis, which widens the edge by 5% at most
_MOST_PROFILES = 1500  # more do not change the median
_LEAST_PROFILES = 40  # fewer leave it to noise
_SAMPLE_MM = 0.25  # finer than any scanner's blur
_REACH_MM = 7.0  # beyond the blur, but within the chest wall
_SIGMA_PER_VOXEL = 0.5  # the blur that sampling and interpolation add
_NEGLIGIBLE_MM = 0.5  # less blur does not shift the ventilation
_NEGLIGIBLE_SHARE = 0.5  # of a scan's own blur, which this widens by an eighth


def edge_spread_mm(image: Volume, lungs: Volume, field_of_view: FieldOfView | None) -> np.ndarray:
    """Measure the σ of the Gaussian edge that is as steep as the pleura, along each axis.

    It is NaN where too little shows. Both volumes lie along the LPS axes, and `lungs` runs from 0 to 1.
    """
    coarse = averaged(lungs, lungs.grid.with_spacing(np.maximum(STEP_MM, lungs.grid.spacing)))
    smooth, inside, spreads = smoothed(coarse.values, 1, "edge"), coarse.values > 0.5, []
    scanned = eroded(field_of_view.on(coarse.grid), 2) if field_of_view else np.ones_like(inside)
    slopes = np.array(np.gradient(smooth, *coarse.grid.spacing.astype(np.float32)))
    for axis in range(3):
        starts, directions = [], []
        for sign, (here, there) in zip((1, -1), neighbours([axis]), strict=True):
            is_face = inside[here] & ~inside[there] & scanned[here]
            voxels = unravel(np.flatnonzero(is_face), is_face.shape)
            normal = slopes[(slice(None), *(voxels + (sign < 0) * (np.arange(3) == axis)).T)]
            across = np.abs(normal[axis]) > _LEAST_COSINE * np.linalg.norm(normal, axis=0)
            first = np.eye(3)[axis] * 0.5  # halfway between the two voxels, counted from the lower one
            starts.append(coarse.grid.to_points(voxels[across] + first))
            directions.append(np.tile(sign * np.eye(3)[axis], (int(across.sum()), 1)))
        chosen = slice(None, None, sum(map(len, starts)) // _MOST_PROFILES + 1)
        spreads.append(_spread(image, np.concatenate(starts)[chosen], np.concatenate(directions)[chosen], axis))
    return np.array(spreads)


def _spread(image: Volume, starts: np.ndarray, outwards: np.ndarray, axis: int) -> float:
    """Measure one σ from the median of profiles across the edge, once they are laid on each other."""
    if len(starts) < _LEAST_PROFILES:
        return np.nan
    indices = image.grid.to_indices(starts)
    starts = image.grid.to_points(np.where(np.arange(3) == axis, indices, np.rint(indices)))  # along rows of voxels
    unit = max(1.0, image.grid.spacing[axis] / 2)
    offsets = unit * np.arange(-_REACH_MM, _REACH_MM + _SAMPLE_MM / 2, _SAMPLE_MM)

    def profiles(middles: np.ndarray) -> np.ndarray:
        at = np.empty((3, len(middles), len(offsets)), np.float32)
        at[...] = image.grid.to_indices(middles).T[..., None]
        along_mm = middles[:, [axis]] + offsets * outwards[:, [axis]]
        at[axis] = (along_mm - image.grid.origin[axis]) * (1 / image.grid.spacing[axis])
        return np.minimum(sample_linear(image.values, at), SOFT_TISSUE_HU)  # ribs would shift the edge

    for _ in range(2):
        rise = ndimage.gaussian_filter1d(profiles(starts), 1.5 / _SAMPLE_MM, order=1, mode="nearest")
        starts = starts + outwards * offsets[(rise * (np.abs(offsets) <= offsets[-1] / 2)).argmax(axis=1)][:, None]
    values, ends = profiles(starts), len(offsets) // 7
    lung, wall = (np.median(part, axis=1, keepdims=True) for part in (values[:, :ends], values[:, -ends:]))
    clear = ((lung < AERATED_HU) & (wall > AERATED_HU))[:, 0]  # no junction line, and no tumour
    if np.count_nonzero(clear) < _LEAST_PROFILES:
        return np.nan
    edge = np.maximum.accumulate(np.median((values - lung)[clear] / (wall - lung)[clear], axis=0))
    return float(np.diff(np.interp((0.2, 0.8), edge, offsets))[0] / 1.683)  # the span of these quantiles, in σ


def matching_blurs(spreads: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """Give the σ (2, 3) that makes each of two scans as soft as the other, beyond what their voxel sizes explain."""
    excess = spreads**2 - (_SIGMA_PER_VOXEL * spacings) ** 2
    measured, unexplained = (np.nan_to_num(squares[::-1] - squares) for squares in (spreads**2, excess))
    blurs = np.sqrt(np.minimum(measured, unexplained).clip(0))
    return blurs * (blurs > np.maximum(_NEGLIGIBLE_MM, _NEGLIGIBLE_SHARE * np.nan_to_num(spreads)))
