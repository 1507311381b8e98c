"""Two CT scans of the phantom, breathed in and breathed out, and the truth about them."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..geometry.volume import Volume
from ..io.images.export import write_image
from . import anatomy, motion
from .anatomy import AIR_HU, BLOOD_HU, FIELD_OF_VIEW_MM, cover
from .trees import Tubes, grow_trees

NORMAL, TRAPPED_AIR, EMPHYSEMA = 1, 2, 3

# In the inhale. With their mass kept, trapped air and emphysema stay below -856 HU in the exhale; normal lung does not.
_PARENCHYMA_HU = np.array([0, -860, -928, -978], np.float32)
_FISSURE_HU = 70.0
_AIRWAY_WALL_MM = 1.3
_BLUR_VOXELS = 1.4
_LANDMARKS = 300
_CHEST_LANDMARKS = 200
_SLAB_VOXELS = 100_000  # so that a slab's temporaries stay in the cache


@dataclass(frozen=True)
class Phantom:
    """`fixed` is the inhale and `moving` the exhale. Masks are 1 in the right lung and 2 in the left one."""

    fixed: sitk.Image
    moving: sitk.Image
    fixed_mask: sitk.Image
    moving_mask: sitk.Image
    fixed_landmarks: np.ndarray
    moving_landmarks: np.ndarray
    true_jacobian: np.ndarray
    """The Jacobian determinant of the fixed-to-moving map at each fixed landmark."""
    tissue_classes: sitk.Image
    """On the fixed grid: 1 normal lung, 2 trapped air, 3 emphysema. Vessels count with the region that they lie in."""
    scale: float
    sliding: bool = False
    chest_landmarks: dict[str, np.ndarray] = field(default_factory=dict)
    """With sliding, (N, 3) fixed points in "pleura", "spine", "rib" (with the sternum), "wall" and "organ"."""
    excursion: float = 1.0

    def in_cavity(self, fixed_points: np.ndarray) -> np.ndarray:
        """Which of (N, 3) `fixed_points` move with the lungs: those inside the sliding surface, or all without one."""
        return (anatomy.cavity_depth(*np.transpose(fixed_points) / self.scale) > 0) | (not self.sliding)

    def fixed_to_moving(self, points: np.ndarray) -> np.ndarray:
        """The true motion of (N, 3) points, in LPS mm."""
        adult, inside = (np.asarray(points) / self.scale).astype(float), self.in_cavity(points)
        for side, breath in zip((inside, ~inside), motion.breaths(self.sliding, self.excursion), strict=True):
            adult[side] = motion.inhale_to_exhale(adult[side], breath)
        return adult * self.scale

    def moving_to_fixed(self, points: np.ndarray) -> np.ndarray:
        adult = np.transpose(points) / self.scale
        inner, outer = (
            np.stack(breath(*adult), axis=-1) * self.scale for breath in motion.breaths(self.sliding, self.excursion)
        )
        return np.where(self.in_cavity(outer)[..., None], inner, outer)

    def jacobian_at(self, fixed_points: np.ndarray) -> np.ndarray:
        exhaled = self.fixed_to_moving(fixed_points).T / self.scale
        inner, outer = (
            motion.expansion(*exhaled, breath=breath) for breath in motion.breaths(self.sliding, self.excursion)
        )
        return 1 / np.where(self.in_cavity(fixed_points), inner, outer)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the scans and masks as .nii.gz, and the landmarks and their Jacobian as .txt, each under its name."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("fixed", "moving", "fixed_mask", "moving_mask"):
            write_image(folder / f"{name}.nii.gz", Volume.of(getattr(self, name)).lazy())
        for name in ("fixed_landmarks", "moving_landmarks", "true_jacobian"):
            np.savetxt(folder / f"{name}.txt", getattr(self, name), fmt="%.6f")
        return folder


def breathing_phantom(
    *,
    seed: int = 0,
    spacing_mm: float | tuple[float, float, float] = 1.5,
    scale: float = 1.0,
    noise_hu: tuple[float, float] = (15.0, 30.0),
    trapped_air_share: float = 0.0,
    emphysema_share: float = 0.0,
    sliding: bool = False,
    excursion: float = 1.0,
) -> Phantom:
    """Generate a pair of scans.

    `seed` picks the vessel trees and the noise. `scale` multiplies every length of an adult's chest and of its motion.
    `noise_hu` is the standard deviation in the fixed and in the moving scan. The shares are of the inhaled lungs'
    volume: emphysema spreads from the right apex, and trapped air from the left base. With `sliding`, the lungs, heart
    and belly slide inside the ribs and the spine is still; without it, one smooth map moves the whole chest.
    `excursion` multiplies the diaphragm's descent in a sliding chest.
    """
    if min(trapped_air_share, emphysema_share) < 0 or trapped_air_share + emphysema_share > 1:
        raise ValueError("The shares of trapped air and emphysema must not be negative, nor add up to more than 1.")
    random = np.random.default_rng(seed)
    spacing = np.broadcast_to(np.asarray(spacing_mm, float), 3)
    steps = spacing / scale
    counts = np.ceil(FIELD_OF_VIEW_MM / steps).astype(int)
    axes = [((np.arange(n) - (n - 1) / 2) * step).astype(np.float32) for n, step in zip(counts, steps, strict=True)]
    blur = _BLUR_VOXELS * float(np.cbrt(steps.prod()))
    vessels, airways = grow_trees(random, scale, sliding)
    limits = _disease_limits(trapped_air_share, emphysema_share, sliding)
    breath, _ = breaths = motion.breaths(sliding, excursion)

    def image(voxels: np.ndarray) -> sitk.Image:
        result = sitk.GetImageFromArray(voxels)
        result.SetSpacing(spacing.tolist())
        result.SetOrigin([float(axis[0]) * scale for axis in axes])
        return result

    def scanned(hounsfield: np.ndarray, noise: float) -> sitk.Image:
        hounsfield += noise * random.standard_normal(hounsfield.shape, np.float32)
        return image(np.rint(hounsfield).astype(np.int16))

    forks = np.unique(vessels.starts.round(6), axis=0)
    landmarks = random.permutation(forks[anatomy.lung_depth(*forks.T, sliding=sliding) > 3 / scale])[:_LANDMARKS]
    exhaled_landmarks = motion.inhale_to_exhale(landmarks, breath)
    inhale, inhale_mask, classes = _render(axes, blur, vessels, airways, limits, sliding, breaths, exhaled=False)
    vessels, airways = vessels.exhaled(breath), airways.exhaled(breath)
    exhale, exhale_mask, _ = _render(axes, blur, vessels, airways, limits, sliding, breaths, exhaled=True)
    corner = np.array([axis[-1] for axis in axes])
    return Phantom(
        fixed=scanned(inhale, noise_hu[0]),
        moving=scanned(exhale, noise_hu[1]),
        fixed_mask=image(inhale_mask),
        moving_mask=image(exhale_mask),
        fixed_landmarks=landmarks * scale,
        moving_landmarks=exhaled_landmarks * scale,
        true_jacobian=1 / motion.expansion(*exhaled_landmarks.T, breath=breath),
        tissue_classes=image(classes),
        scale=scale,
        sliding=sliding,
        chest_landmarks=_chest_landmarks(random, corner, scale, breaths) if sliding else {},
        excursion=excursion,
    )


def small_phantom(seed: int = 0, *, sliding: bool = False) -> Phantom:
    """A chest of 0.4 times the size, for quick tests. `seed` and `sliding` are as in `breathing_phantom`."""
    return breathing_phantom(seed=seed, scale=0.4, sliding=sliding)


def _chest_landmarks(
    random: np.random.Generator, corner: np.ndarray, scale: float, breaths: tuple[motion.Breath, motion.Breath]
) -> dict[str, np.ndarray]:
    """Random points of each region that stay in the scans, whose outermost voxels are at ±`corner`."""
    points = (random.uniform(-1, 1, (80_000, 3)) * corner).astype(np.float32)
    margin = min(2.2 / scale, 5.5)  # 2 mm and a reserve, but never so much that a tiny chest has no pleura left
    probes = random.normal(size=(100, 1, 3))
    probes *= margin / np.linalg.norm(probes, axis=-1, keepdims=True)
    inner, outer = breaths
    landmarks = {}
    for name, region in anatomy.chest_regions(*points.T, margin=margin).items():
        fixed = points[region][: 2 * _CHEST_LANDMARKS].astype(float)
        inside = name in ("pleura", "organ")
        # The depth overstates the distance beside the spine's groove.
        fixed = fixed[((anatomy.cavity_depth(*(fixed + probes).T) > 0) == inside).all(axis=1)]
        moving = motion.inhale_to_exhale(fixed, inner if inside else outer)
        landmarks[name] = fixed[(np.abs(moving) < corner).all(axis=1)][:_CHEST_LANDMARKS] * scale
    return landmarks


def _disease_score(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return z - 0.6 * x + 14 * np.sin(x / 17) * np.cos(y / 21)


def _disease_limits(trapped_air_share: float, emphysema_share: float, sliding: bool) -> tuple[float, float]:
    """The scores below which air is trapped, and above which there is emphysema."""
    if not (trapped_air_share or emphysema_share):
        return -np.inf, np.inf
    x, y, z = np.ix_(*(np.arange(-extent / 2, extent / 2, 3.0) for extent in FIELD_OF_VIEW_MM))
    scores = _disease_score(x, y, z)[anatomy.lung_depth(x, y, z, sliding=sliding) > 0]
    low, high = np.quantile(scores, [trapped_air_share, 1 - emphysema_share])
    return low if trapped_air_share else -np.inf, high if emphysema_share else np.inf


def _render(
    axes: list[np.ndarray],
    blur: float,
    vessels: Tubes,
    airways: Tubes,
    limits: tuple[float, float],
    sliding: bool,
    breaths: tuple[motion.Breath, motion.Breath],
    *,
    exhaled: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hounsfield units without noise, lung labels and tissue classes, indexed z, y, x."""
    blood = np.maximum(vessels.cover(axes, blur), airways.cover(axes, blur, wall=_AIRWAY_WALL_MM))
    lumen = airways.cover(axes, blur)
    hounsfield = np.empty_like(blood)
    labels, classes = np.zeros((2, *blood.shape), np.uint8)
    inner, outer = breaths
    slices = max(1, _SLAB_VOXELS // blood[0].size)
    for first in range(0, len(blood), slices):
        slab = slice(first, first + slices)
        voxels = axes[0], axes[1][:, None], axes[2][slab, None, None]
        x, y, z = inner(*voxels) if exhaled else voxels
        if sliding:
            wall = outer(*voxels) if exhaled else voxels
            cavity = anatomy.cavity_depth(*wall)
            values = anatomy.chest_wall(*wall, cavity, blur)
            values += cover(cavity, blur) * (anatomy.viscera(x, y, z, blur) - values)
        else:
            values = anatomy.body_without_lungs(x, y, z, blur)
        depth = anatomy.lung_depth(x, y, z, sliding=sliding)
        near = depth > -blur / 2
        x, y, z = (np.broadcast_to(coordinate, near.shape)[near] for coordinate in (x, y, z))
        score, depth = _disease_score(x, y, z), depth[near]
        kind = np.where(score < limits[0], TRAPPED_AIR, np.where(score > limits[1], EMPHYSEMA, NORMAL))
        density = _PARENCHYMA_HU[kind] - AIR_HU
        density += (kind == NORMAL) * (0.12 * y + _FISSURE_HU * cover(0.4 - anatomy.fissure_distance(x, y, z), blur))
        if exhaled:
            lung = (np.broadcast_to(coordinate, near.shape)[near] for coordinate in voxels)
            density *= motion.expansion(*lung, breath=inner)
        values[near] += cover(depth, blur) * (AIR_HU + density - values[near])
        values += blood[slab] * (BLOOD_HU - values)
        hounsfield[slab] = values + lumen[slab] * (AIR_HU - values)
        labels[slab][near] = (depth > 0) * np.where(x < 0, 1, 2)
        classes[slab][near] = (depth > 0) * kind
    return hounsfield, labels, classes
