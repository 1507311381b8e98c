"""The inner face of the chest wall, as a thin plate fitted along rays. Lengths are an adult's millimetres."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse

from ...geometry import morphology
from ...geometry.sampling import sample_linear
from ...norms import RIB_MM
from .body import Spine

PLEURA_MM = 1.5
"""How far outside the lungs the surface lies."""
LINING_MM = 3
"""From a bone to the surface. Membranes and ligaments stay with the bone."""

_RAYS = 60  # about 15 mm apart at the wall
_ROW_MM = RIB_MM / 2  # so that no rib is missed
_SAMPLE_MM = 2.0  # less than a voxel, so that a ray passes over none
_LONGEST_RAY_MM = 250  # half of the widest field of view
_DOME_MM = 100  # below the apex; from there up, the wall curves inwards
_DOME_ROWS = _RAYS // 4 + 1  # about as far apart as the rays
_DOME_ROW_ANGLE = np.pi / 2 / (_DOME_ROWS - 0.5)  # the last row stops short of the pole
_MUSCLE_HU = -30  # between fat and muscle
_FRONT_MUSCLE_MM, _BACK_MUSCLE_MM = 10, 32  # the thickness of the belly's wall, which has no ribs to go by
_TOLERANCES_MM = (16, 13, 10, 8, 6, 5)  # from the first guess's error down to half a rib's thickness
_LEAST_RIB_SHARE = 0.08  # of the rays beside the lungs; a scan with fewer ribs shows no chest wall
_NO_CLUE_MM = 1e4  # beyond any ray


@dataclass(frozen=True)
class RibCage:
    """A radius for each ray. Rows of rays are level below the voxel `centre`, and fan out above it to form a dome."""

    centre: tuple[float, float, float]
    radius: np.ndarray
    step: float

    def level(self, z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Evaluate a function of voxel indices that is positive inside."""
        z, y, x = ((part - centre) * self.step for part, centre in zip((z, y, x), self.centre, strict=True))
        down, up, across = z.clip(None, 0), z.clip(0), np.hypot(y, x)
        row = len(self.radius) - _DOME_ROWS + down / _ROW_MM + np.arctan2(up, across) / _DOME_ROW_ANGLE
        ray = np.array(np.broadcast_arrays(0, row, np.arctan2(x, y) / (2 * np.pi) % 1 * _RAYS), np.float32)
        wall = sample_linear(np.c_[self.radius, self.radius[:, 0]][None].astype(np.float32), ray)
        return (wall - np.hypot(up, across)).astype(np.float32)


def find_rib_cage(
    hounsfield: np.ndarray, lungs: np.ndarray, cortex: np.ndarray, body: np.ndarray, spine: Spine, step: float
) -> RibCage | None:
    """Fit the chest wall's inner face. It is None if there are too few ribs beside the lungs."""
    levels, rows, _ = morphology.bounding_box(lungs)
    apex = levels.stop + np.sqrt(np.count_nonzero(lungs[-1]))  # an apex that the scan cuts off lies above it
    centre = apex - _DOME_MM / step, (rows.start + rows.stop) / 2, spine.x[levels].mean()
    row = np.arange(-max(int(centre[0] * step / _ROW_MM) + 1, 1), _DOME_ROWS)[:, None, None]
    elevation, azimuth = row.clip(0) * _DOME_ROW_ANGLE, np.arange(_RAYS) * (2 * np.pi / _RAYS)
    radii = np.arange(0, _LONGEST_RAY_MM, _SAMPLE_MM)
    up, out = row.clip(None, 0) * _ROW_MM + radii * np.sin(elevation), radii * np.cos(elevation)
    offsets = up, out * np.cos(azimuth)[:, None], out * np.sin(azimuth)[:, None]
    z, y, x = (np.rint(start + offset / step).astype(int) for start, offset in zip(centre, offsets, strict=True))
    voxels = np.ravel_multi_index((z, y, x), lungs.shape, mode="clip")
    in_view = (y >= 0) & (y < lungs.shape[1]) & (x >= 0) & (x < lungs.shape[2])

    def outermost(samples: np.ndarray) -> np.ndarray:
        return (samples * (radii + _SAMPLE_MM / 2)).max(axis=2)

    pleura = outermost(lungs.take(voxels) & in_view)
    beyond_lung = radii > pleura[..., None]
    in_trunk = np.logical_and.accumulate(body.take(voxels) & in_view | ~beyond_lung, axis=2)
    is_muscle = in_trunk & (hounsfield.take(voxels) > _MUSCLE_HU)
    muscle = outermost(is_muscle & np.roll(is_muscle, 1, axis=2))  # one sample alone may be skin or noise
    muscle = ndimage.grey_closing(muscle, (3, 9), mode=("nearest", "wrap"))  # across the linea alba
    muscle = np.minimum(muscle, outermost(in_trunk))
    muscle -= _FRONT_MUSCLE_MM + (_BACK_MUSCLE_MM - _FRONT_MUSCLE_MM) * np.cos(azimuth / 2) ** 10
    is_rib = cortex.take(voxels) & in_trunk & beyond_lung
    # Bone that is nearer to the spine belongs to a vertebra.
    is_rib[is_rib] = spine.clearance(*np.unravel_index(voxels[is_rib], lungs.shape)) * step > RIB_MM
    is_rib[..., 1:] &= ~is_rib[..., :-1]
    most_ribs = is_rib.sum(axis=2).max()
    ribs = np.sort(np.where(is_rib, radii - LINING_MM, _NO_CLUE_MM))[..., : most_ribs + 1]
    radius = _fit(pleura + PLEURA_MM, ribs, muscle, elevation.ravel())
    return None if radius is None else RibCage(centre, radius, step)


def _fit(pleura: np.ndarray, ribs: np.ndarray, muscle: np.ndarray, elevation: np.ndarray) -> np.ndarray | None:
    """Fit the radii by iteratively reweighted least squares. Each clue counts while the plate is near it."""
    stiffness, is_level = _stiffness(elevation), (elevation == 0)[:, None]
    # Start from the lungs' outline, carried down over the belly, and mirrored in case one lung has collapsed.
    radius = ndimage.grey_closing(np.maximum(pleura, 0.9 * pleura[:, -np.arange(_RAYS)]), (1, 9), mode="wrap")
    carried = np.maximum.accumulate((radius * np.cos(elevation)[:, None])[::-1])[::-1]  # as seen from above
    muscle = np.where(muscle > 0.6 * carried, muscle, _NO_CLUE_MM)  # less is padding, where the scan ends obliquely
    radius = np.maximum(np.where(is_level, np.minimum(carried, muscle), radius), pleura)
    has_lung = pleura > PLEURA_MM
    is_chest = np.maximum.accumulate(has_lung.mean(axis=1) > 0.8)[:, None]  # clear of the kidneys and the bowel
    for tolerance in _TOLERANCES_MM:
        sought = radius - is_chest * tolerance  # of a rib and the scapula behind it, the rib
        rib = np.take_along_axis(ribs, np.abs(ribs - sought[..., None]).argmin(axis=2)[..., None], 2)[..., 0]
        on_rib = _geman_mcclure(rib - radius, np.where(is_chest & (rib < radius), 2, 1) * tolerance)
        on_lung = has_lung * np.where(pleura > radius, 2, _geman_mcclure(pleura - radius, tolerance / 2))
        support = ndimage.gaussian_filter(on_rib + on_lung, (3, 1), mode=("nearest", "wrap"))
        on_muscle = 0.2 * is_level * np.exp(-8 * support) * _geman_mcclure(muscle - radius, 30)
        clues = (pleura, on_lung), (rib, on_rib), (muscle, on_muscle), (radius, np.full_like(radius, 1e-3))
        system = stiffness.copy()
        system[0] += sum(weight.ravel() for _, weight in clues)
        force = sum((target * weight).ravel() for target, weight in clues)
        radius = linalg.solveh_banded(system, force, lower=True).reshape(radius.shape)
    beside_lung = on_lung > 0.2
    return radius if np.count_nonzero(beside_lung & (on_rib > 0.2)) > _LEAST_RIB_SHARE * beside_lung.sum() else None


def _geman_mcclure(residual: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    return 1 / np.square(1 + np.square(residual / tolerance))


def _stiffness(elevation: np.ndarray) -> np.ndarray:
    """Give the plate's bending energy as a banded matrix. It is stiffest from head to foot, as tissue slides."""
    slope, bend = (np.diff(np.eye(len(elevation)), order, axis=0) for order in (1, 2))
    same, turn = np.eye(_RAYS), np.roll(np.eye(_RAYS), 1, axis=1) - np.eye(_RAYS)
    terms = (
        (4 * bend, same),
        (np.diag(0.8 / np.cos(elevation) ** 1.5), turn.T @ turn),  # rays crowd together towards the pole
        (2 * slope, turn),
        (0.5 * slope, same),  # with no clue, the wall runs straight on
    )
    energy = sparse.tril(sum(sparse.kron(rows.T @ rows, rays.T @ rays, "csr") for rows, rays in terms), format="coo")
    bands = np.zeros((2 * _RAYS + 1, energy.shape[0]))
    bands[energy.row - energy.col, energy.col] = energy.data
    return bands
