"""The chest cavity: all that slides inside the ribs and in front of the spine (Vandemeulebroucke et al. 2012)."""

import numpy as np
from scipy import ndimage

from ...geometry import morphology
from ...geometry.distance import signed_distance
from ...geometry.filters import smoothed
from ...geometry.sampling import sample_linear
from ...geometry.volume import Volume
from ...norms import STEP_MM, TRACHEA_MM
from .body import Spine
from .rib_cage import LINING_MM, PLEURA_MM, RibCage

_APEX_MM = 50  # further down, a mask's trachea lies within the cavity
_NEAR_PLEURA_MM = 5  # a lung that lies further from the surface faces something else, such as the heart


def cavity_depth(cage: RibCage, spine: Spine, lungs: Volume, step: float) -> Volume:
    """Give the signed distance to the sliding surface in true mm, on a coarser grid that covers the lungs' own."""
    stride = max(round(2 * STEP_MM / step), 1)  # the surface is smooth
    z, y, x = np.ix_(*(np.arange(0, length + stride - 1, stride) for length in lungs.grid.shape))
    to_cage = signed_distance(cage.level(z, y, x)) * (stride * step)
    to_spine = spine.clearance(z.clip(0, len(spine.y) - 1), y, x).astype(np.float32) * step - LINING_MM
    depth = _onto_pleura(np.minimum(to_cage, to_spine), lungs.values, stride, step)
    grid = lungs.grid.subgrid((0, 0, 0), depth.shape, stride)
    return Volume(smoothed(signed_distance(depth), 0.6, "edge") * float(grid.spacing[0]), grid)


def without_trachea(lungs: np.ndarray, step: float) -> np.ndarray:
    """Trim a mask that goes on up the neck, which would leave the cavity open there."""
    radius = TRACHEA_MM / step
    wide = morphology.eroded(lungs, radius, morphology.AXIAL)
    if not wide.any():
        return lungs
    top = slice(max(morphology.bounding_box(wide)[0].stop - round(_APEX_MM / step), 0), None)
    trimmed = lungs.copy()
    trimmed[top] &= morphology.dilated(wide[top], 1.7 * radius)
    return trimmed


def _onto_pleura(depth: np.ndarray, lungs: np.ndarray, stride: int, step: float) -> np.ndarray:
    """Shift the surface, by a smooth amount, to just outside the lungs wherever they face it or cross it."""
    faces = []
    for number, (here, there) in enumerate(morphology.neighbours()):
        is_face = lungs[here] & ~lungs[there]
        faces.append(np.unravel_index(np.flatnonzero(is_face), is_face.shape) + np.eye(3)[:, [number // 2]] / 2)
    points = np.concatenate(faces, axis=1) / stride
    cells = np.ravel_multi_index(tuple(np.rint(points).astype(int)), depth.shape, mode="clip")
    near = depth.take(cells) < 3 * _NEAR_PLEURA_MM
    points, cells = points[:, near], cells[near]
    coarse = np.pad(lungs, (0, stride - 1), mode="edge")[::stride, ::stride, ::stride]
    blurred = ndimage.uniform_filter(coarse.astype(np.float32), 3, mode="nearest")
    a, b = (np.stack([slope.take(cells) for slope in np.gradient(level)]) for level in (blurred, depth))
    is_parallel = (a * b).sum(axis=0) > 0.7 * np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)

    def spread(values: np.ndarray, sigma_mm: float) -> np.ndarray:
        sums = np.bincount(cells, values / stride**2, depth.size).reshape(depth.shape).astype(np.float32)
        return smoothed(sums, np.array([1.6, 1, 1]) * sigma_mm / (stride * step), "symmetric", truncate=3)

    for sigma_mm in (8, 5, 5):
        shift = PLEURA_MM - sample_linear(depth, points)
        weight = np.where(shift > 0, 1 + shift.clip(0, 3), is_parallel * np.exp(-np.square(shift / _NEAR_PLEURA_MM)))
        depth = depth + spread(weight * shift, sigma_mm) / (spread(weight, sigma_mm) + 0.05)
    return depth
