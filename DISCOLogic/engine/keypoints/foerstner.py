"""Sparse keypoints: the maxima of the Förstner operator (section II-C1)."""

import numpy as np
from scipy.spatial import KDTree

from ...geometry.filters import convolve, gaussian_taps
from ...geometry.volume import Volume
from ...runtime.parallel import kernel, over_slabs

_SLAB_SLICES = 24
_NEIGHBOURS = 16
_FAINT = 1e-2  # (HU/mm)²: a response below this is rounding in a flat region


def find_keypoints(image: Volume, allowed: np.ndarray, sigma_mm: float, side_mm: float, most: int) -> np.ndarray:
    """Find the voxel indices of at most `most` well-spread maxima among the allowed voxels of an isotropic image."""
    voxel_mm = image.grid.spacing[0]
    response = distinctiveness(image, allowed, sigma_mm)
    peaks = np.zeros(response.shape, np.bool_)
    reach = max(1, int((side_mm / voxel_mm - 1) / 2))  # the largest cube with a middle voxel that fits
    over_slabs(_mark_peaks, len(response), response, reach, peaks, slabs=8)
    indices = np.stack(np.unravel_index(np.flatnonzero(peaks), peaks.shape), 1)
    return indices[_choose_well_spread(indices, response[tuple(indices.T)], most)]


def distinctiveness(image: Volume, allowed: np.ndarray, sigma_mm: float) -> np.ndarray:
    """Compute F_D = 1 / trace((G_σ * ∇F ∇Fᵀ)⁻¹) at the allowed voxels, and 0 elsewhere."""
    taps = [gaussian_taps(sigma_mm / step) for step in image.grid.spacing]
    reach = len(taps[0]) // 2
    response = np.zeros(allowed.shape, np.float32)
    per_step = (0.5 / image.grid.spacing).astype(np.float32)

    def slab(start: int, stop: int) -> None:
        outline = np.asarray(allowed[start:stop].any(0))
        if not outline.any():
            return
        rows, columns = np.flatnonzero(outline.any(1)), np.flatnonzero(outline.any(0))
        lower, upper = np.array([start, rows[0], columns[0]]), np.array([stop, rows[-1] + 1, columns[-1] + 1])
        first, last = np.maximum(lower - reach, 1), np.minimum(upper + reach, np.array(allowed.shape) - 1)
        tensor = np.empty((6, *(last - first)), np.float32)
        _outer_products(image.values, first, per_step, tensor)
        _respond(
            max(start, 1), min(stop, last[0]), convolve(tensor, taps, np.empty_like(tensor)), first, allowed, response
        )

    over_slabs(slab, len(response), slabs=-(-len(response) // _SLAB_SLICES))
    return response


def _choose_well_spread(points: np.ndarray, strengths: np.ndarray, most: int) -> np.ndarray:
    """Keep the points that lie furthest from a stronger one, so that faint parts of the lung keep theirs too."""
    if len(points) <= most:
        return np.arange(len(points))
    distances, neighbours = KDTree(points).query(points, range(1, min(_NEIGHBOURS, len(points)) + 1))
    clearance = np.where(strengths[neighbours] > strengths[:, None], distances, np.inf).min(1)
    return np.sort(np.lexsort((-strengths, -clearance))[:most])


@kernel
def _outer_products(image: np.ndarray, first: np.ndarray, per_step: np.ndarray, tensor: np.ndarray) -> None:
    _, depth, height, width = tensor.shape
    slopes = np.empty((3, width), np.float32)
    for k in range(depth):
        for j in range(height):
            z, y, x = first[0] + k, first[1] + j, first[2]
            for axis in range(3):
                dz, dy, dx = int(axis == 0), int(axis == 1), int(axis == 2)
                after, before, scale = image[z + dz, y + dy, x + dx :], image[z - dz, y - dy, x - dx :], per_step[axis]
                for i in range(width):
                    slopes[axis, i] = scale * (after[i] - before[i])
            entry = 0
            for a in range(3):
                for b in range(a, 3):
                    for i in range(width):
                        tensor[entry, k, j, i] = slopes[a, i] * slopes[b, i]
                    entry += 1


@kernel
def _respond(
    start: int, stop: int, tensor: np.ndarray, first: np.ndarray, allowed: np.ndarray, response: np.ndarray
) -> None:
    for z in range(start, stop):
        for j in range(tensor.shape[2]):
            k = z - first[0]
            wanted, out = allowed[z, first[1] + j, first[2] :], response[z, first[1] + j, first[2] :]
            for i in range(tensor.shape[3]):
                if wanted[i]:
                    zz, zy, zx = np.float64(tensor[0, k, j, i]), np.float64(tensor[1, k, j, i]), tensor[2, k, j, i]
                    yy, yx, xx = np.float64(tensor[3, k, j, i]), np.float64(tensor[4, k, j, i]), tensor[5, k, j, i]
                    minor = yy * xx - yx * yx
                    determinant = zz * minor - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
                    minors = minor + zz * xx - np.float64(zx) * zx + zz * yy - zy * zy
                    out[i] = determinant / minors if minors > 0 else 0.0


@kernel
def _mark_peaks(start: int, stop: int, response: np.ndarray, reach: int, peaks: np.ndarray) -> None:
    depth, height, width = response.shape
    for z in range(start, stop):
        for y in range(height):
            for x in range(1, width - 1):
                value = response[z, y, x]
                if value <= _FAINT or value < response[z, y, x - 1] or value < response[z, y, x + 1]:
                    continue
                peak, radius = True, 0
                while peak and radius < reach:  # growing cubes: most voxels fail in the smallest
                    radius += 1
                    for k in range(max(z - radius, 0), min(z + radius + 1, depth)):
                        for j in range(max(y - radius, 0), min(y + radius + 1, height)):
                            for i in range(max(x - radius, 0), min(x + radius + 1, width)):
                                peak &= response[k, j, i] <= value
                peaks[z, y, x] = peak
