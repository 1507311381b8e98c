"""The phantom's chest as a scanner sees it, at any moment of a breath."""

import numpy as np
import SimpleITK as sitk

from . import anatomy, motion
from .anatomy import AIR_HU, BLOOD_HU, FIELD_OF_VIEW_MM, cover
from .trees import grow_trees

NORMAL, TRAPPED_AIR, EMPHYSEMA = 1, 2, 3

# In the inhale. With their mass kept, trapped air and emphysema stay below -856 HU in the exhale; normal lung does not.
_PARENCHYMA_HU = np.array([0, -860, -928, -978], np.float32)
_FISSURE_HU = 70.0
_TUMOUR_HU = 30.0
_AIRWAY_WALL_MM = 1.3
_BLUR_VOXELS = 1.4
_LANDMARKS = 300
_SLAB_VOXELS = 100_000  # so that a slab's temporaries stay in the cache


class ChestModel:
    """One chest on one grid. Its `axes` (the voxels' x, y and z) and its points are in a full-size chest's mm."""

    def __init__(
        self,
        seed: int,
        spacing_mm: float | tuple[float, float, float],
        scale: float,
        *,
        sliding: bool,
        trapped_air_share: float = 0.0,
        emphysema_share: float = 0.0,
        tumour: bool = False,
    ) -> None:
        self.random, self.scale, self.sliding, self.tumour = np.random.default_rng(seed), scale, sliding, tumour
        self._spacing = np.broadcast_to(np.asarray(spacing_mm, float), 3)
        steps = self._spacing / scale
        counts = np.ceil(FIELD_OF_VIEW_MM / steps).astype(int)
        self.axes = [
            ((np.arange(n) - (n - 1) / 2) * step).astype(np.float32) for n, step in zip(counts, steps, strict=True)
        ]
        self._blur = _BLUR_VOXELS * float(np.cbrt(steps.prod()))
        self._vessels, self._airways = grow_trees(self.random, scale, sliding)
        self._limits = _disease_limits(trapped_air_share, emphysema_share, sliding)

    def landmarks(self) -> np.ndarray:
        """Pick random forks of the vessels in the inhaled lungs."""
        forks = np.unique(self._vessels.starts.round(6), axis=0)
        visible = anatomy.lung_depth(*forks.T, sliding=self.sliding) > 3 / self.scale
        if self.tumour:
            visible &= anatomy.tumour_depth(*forks.T) < 0
        return self.random.permutation(forks[visible])[:_LANDMARKS]

    def image(self, voxels: np.ndarray) -> sitk.Image:
        result = sitk.GetImageFromArray(voxels)
        result.SetSpacing(self._spacing.tolist())
        result.SetOrigin([float(axis[0]) * self.scale for axis in self.axes])
        return result

    def scanned(self, hounsfield: np.ndarray, noise_hu: float) -> sitk.Image:
        noise = noise_hu * self.random.standard_normal(hounsfield.shape, np.float32)
        return self.image(np.rint(hounsfield + noise).astype(np.int16))

    def render(self, breaths: motion.MotionPair | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw Hounsfield units without noise, lung labels and tissue classes, as z, y, x.

        By default, of the inhale.
        """
        axes, blur, limits, sliding = self.axes, self._blur, self._limits, self.sliding
        vessels, airways = (tubes.exhaled(breaths[0]) if breaths else tubes for tubes in (self._vessels, self._airways))
        blood = np.maximum(vessels.cover(axes, blur), airways.cover(axes, blur, wall=_AIRWAY_WALL_MM))
        lumen = airways.cover(axes, blur)
        hounsfield = np.empty_like(blood)
        labels, classes = np.zeros((2, *blood.shape), np.uint8)
        slices = max(1, _SLAB_VOXELS // blood[0].size)
        for first in range(0, len(blood), slices):
            slab = slice(first, first + slices)
            voxels = axes[0], axes[1][:, None], axes[2][slab, None, None]
            x, y, z = breaths[0](*voxels) if breaths else voxels
            if sliding:
                wall: motion.Coordinates = breaths[1](*voxels) if breaths else voxels
                cavity = anatomy.cavity_depth(*wall)
                values = anatomy.chest_wall(*wall, cavity, blur)
                values += cover(cavity, blur) * (anatomy.viscera(x, y, z, blur) - values)
            else:
                values = anatomy.body_without_lungs(x, y, z, blur)
            tumour = cover(anatomy.tumour_depth(x, y, z), blur) if self.tumour else None
            depth = anatomy.lung_depth(x, y, z, sliding=sliding)
            near = depth > -blur / 2
            x, y, z = (np.broadcast_to(coordinate, near.shape)[near] for coordinate in (x, y, z))
            score, depth = _disease_score(x, y, z), depth[near]
            kind = np.where(score < limits[0], TRAPPED_AIR, np.where(score > limits[1], EMPHYSEMA, NORMAL))
            density = _PARENCHYMA_HU[kind] - AIR_HU
            density += (kind == NORMAL) * (
                0.12 * y + _FISSURE_HU * cover(0.4 - anatomy.fissure_distance(x, y, z), blur)
            )
            if breaths:
                lung = (np.broadcast_to(coordinate, near.shape)[near] for coordinate in voxels)
                density *= motion.expansion(*lung, breath=breaths[0])
            values[near] += cover(depth, blur) * (AIR_HU + density - values[near])
            values += blood[slab] * (BLOOD_HU - values)
            hounsfield[slab] = values + lumen[slab] * (AIR_HU - values)
            if tumour is not None:
                hounsfield[slab] += tumour * (_TUMOUR_HU - hounsfield[slab])
            labels[slab][near] = (depth > 0) * np.where(x < 0, 1, 2)
            classes[slab][near] = (depth > 0) * kind
        return hounsfield, labels, classes


def _disease_score(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return z - 0.6 * x + 14 * np.sin(x / 17) * np.cos(y / 21)


def _disease_limits(trapped_air_share: float, emphysema_share: float, sliding: bool) -> tuple[float, float]:
    """Find the scores below which air is trapped, and above which there is emphysema."""
    if not (trapped_air_share or emphysema_share):
        return -np.inf, np.inf
    x, y, z = np.ix_(*(np.arange(-extent / 2, extent / 2, 3.0) for extent in FIELD_OF_VIEW_MM))
    scores = _disease_score(x, y, z)[anatomy.lung_depth(x, y, z, sliding=sliding) > 0]
    low, high = np.quantile(scores, [trapped_air_share, 1 - emphysema_share])
    return low if trapped_air_share else -np.inf, high if emphysema_share else np.inf
