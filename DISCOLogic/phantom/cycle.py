"""A 4DCT of the sliding phantom: the phases of one quiet breath, and the truth about them."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk

from . import anatomy, motion
from .rendering import ChestModel


@dataclass(frozen=True)
class PhantomCycle:
    """Phase k of n is at the time k / n of the breath, and phase 0 is the full inhale. Points are x, y, z in LPS mm."""

    scans: list[sitk.Image]
    lungs: sitk.Image
    """In phase 0: 1 in the right lung, with the tumour, and 2 in the left one."""
    tumour: sitk.Image
    """In phase 0, where it is a ball. It deforms with the lung around it."""
    landmarks: np.ndarray
    """(N, 3) forks of the vessels in phase 0."""
    scale: float
    excursion: float

    def position(self, points: np.ndarray, time: float) -> np.ndarray:
        """Find where (N, 3) points of phase 0 are at a time from 0 to 1."""
        return motion.from_inhale(points, motion.breaths_at(time, self.excursion), self.scale)

    def origin(self, points: np.ndarray, time: float) -> np.ndarray:
        """Find where the tissue that is at (N, 3) points at this time lies in phase 0."""
        return motion.to_inhale(points, motion.breaths_at(time, self.excursion), self.scale)


def breathing_cycle(
    *,
    phases: int = 10,
    seed: int = 0,
    spacing_mm: float | tuple[float, float, float] = 1.5,
    scale: float = 1.0,
    noise_hu: float = 20.0,
    excursion: float = 0.7,
) -> PhantomCycle:
    """Generate a breath with sliding and hysteresis. The other arguments are as in `breathing_phantom`."""
    if phases < 2:
        raise ValueError("A cycle needs at least two phases.")
    chest = ChestModel(seed, spacing_mm, scale, sliding=True, tumour=True)
    landmarks = chest.landmarks() * scale
    inhale, lungs, _ = chest.render()
    scans = [chest.scanned(inhale, noise_hu)]
    for phase in range(1, phases):
        scans.append(chest.scanned(chest.render(motion.breaths_at(phase / phases, excursion))[0], noise_hu))
    z, y, x = np.ix_(*chest.axes[::-1])
    tumour = (anatomy.tumour_depth(x, y, z) > 0).astype(np.uint8)
    return PhantomCycle(scans, chest.image(lungs), chest.image(tumour), landmarks, scale, excursion)
