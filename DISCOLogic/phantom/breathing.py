"""Two CT scans of the phantom, breathed in and breathed out, and the truth about them."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..geometry.volume import Volume
from ..io.images.export import write_image
from . import anatomy, motion
from .rendering import ChestModel

_CHEST_LANDMARKS = 200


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
        """Tell which of (N, 3) points move with the lungs: those inside the sliding surface, or all without one."""
        return (anatomy.cavity_depth(*np.transpose(fixed_points) / self.scale) > 0) | (not self.sliding)

    def fixed_to_moving(self, points: np.ndarray) -> np.ndarray:
        """Map (N, 3) points in LPS mm by the true motion."""
        return motion.from_inhale(points, motion.breaths(self.sliding, self.excursion), self.scale)

    def moving_to_fixed(self, points: np.ndarray) -> np.ndarray:
        return motion.to_inhale(points, motion.breaths(self.sliding, self.excursion), self.scale)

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
    chest = ChestModel(
        seed, spacing_mm, scale, sliding=sliding, trapped_air_share=trapped_air_share, emphysema_share=emphysema_share
    )
    breath, _ = breaths = motion.breaths(sliding, excursion)
    landmarks = chest.landmarks()
    exhaled_landmarks = motion.inhale_to_exhale(landmarks, breath)
    inhale, inhale_mask, classes = chest.render()
    exhale, exhale_mask, _ = chest.render(breaths)
    corner = np.array([axis[-1] for axis in chest.axes])
    return Phantom(
        fixed=chest.scanned(inhale, noise_hu[0]),
        moving=chest.scanned(exhale, noise_hu[1]),
        fixed_mask=chest.image(inhale_mask),
        moving_mask=chest.image(exhale_mask),
        fixed_landmarks=landmarks * scale,
        moving_landmarks=exhaled_landmarks * scale,
        true_jacobian=1 / motion.expansion(*exhaled_landmarks.T, breath=breath),
        tissue_classes=chest.image(classes),
        scale=scale,
        sliding=sliding,
        chest_landmarks=_chest_landmarks(chest.random, corner, scale, breaths) if sliding else {},
        excursion=excursion,
    )


def small_phantom(seed: int = 0, *, sliding: bool = False) -> Phantom:
    """Generate a chest of 0.4 times the size, for quick tests. `seed` and `sliding` are as in `breathing_phantom`."""
    return breathing_phantom(seed=seed, scale=0.4, sliding=sliding)


def _chest_landmarks(
    random: np.random.Generator, corner: np.ndarray, scale: float, breaths: motion.MotionPair
) -> dict[str, np.ndarray]:
    """Pick random points of each region that stay in the scans, whose outermost voxels are at ±`corner`."""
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
