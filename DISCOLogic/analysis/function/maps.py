"""Ventilation and the anisotropy of stretch, from the definitions to the maps."""

import numpy as np

from ...geometry.resample import binned, interpolated
from ...runtime import parallel
from ...transform.field import DisplacementField
from ...transform.jacobian import determinants
from ..common.density_bands import DENSEST_PARENCHYMA_HU
from ..common.local_mean import LocalMean
from ..common.overlay import Overlay

_DENSITY_SIGMA_MM = 4.0
_LEAST_TISSUE_HU = -990  # density ventilation divides by the inhale's share of tissue
_LEAST_JACOBIAN = 0.01


def specific_volume_change(jacobian: np.ndarray, fixed_is_inhale: bool) -> np.ndarray:
    """Give (inhaled - exhaled) / exhaled volume, from the Jacobian of the fixed-to-moving map."""
    return 1 / np.maximum(jacobian, np.float32(_LEAST_JACOBIAN)) - 1 if fixed_is_inhale else jacobian - 1


def density_ventilation(inhale_hu: np.ndarray, exhale_hu: np.ndarray) -> np.ndarray:
    """Give (inhaled - exhaled) / exhaled air, if tissue is conserved (Simon 2000)."""
    inhale_hu, exhale_hu = (np.clip(hu, _LEAST_TISSUE_HU, DENSEST_PARENCHYMA_HU) for hu in (inhale_hu, exhale_hu))
    return 1000 * (inhale_hu - exhale_hu) / (exhale_hu * (1000 + inhale_hu))


def density_ventilation_map(overlay: Overlay, fixed_is_inhale: bool) -> np.ndarray:
    """Map the ventilation from the parenchyma's local mean density, since the formula magnifies noise and vessels."""
    parenchyma = overlay.shared_lung & (np.maximum(overlay.fixed_hu, overlay.moving_hu) <= DENSEST_PARENCHYMA_HU)
    scans = (overlay.fixed_hu, overlay.moving_hu) if fixed_is_inhale else (overlay.moving_hu, overlay.fixed_hu)
    mean = LocalMean(overlay.volume(parenchyma), overlay.scale * _DENSITY_SIGMA_MM)
    inhale, exhale = (mean.of(hu)[overlay.lung] for hu in scans)
    ventilation = np.zeros(overlay.grid.shape, np.float32)
    ventilation[overlay.lung] = density_ventilation(inhale, exhale)
    return ventilation


def anisotropy(gradients: np.ndarray) -> np.ndarray:
    """Give the anisotropic deformation index (Amelon et al. 2011) of gradients (N, 3, 3), or of their inverses.

    The squared stretches are the eigenvalues of FᵀF, by the trigonometric solution of its cubic. NumPy's `eigvalsh`
    takes several times as long.
    """
    entries = np.ascontiguousarray(np.moveaxis(gradients, 0, -1), np.float64)
    strain = np.einsum("kin,kjn->ijn", entries, entries)
    mean = np.trace(strain) / 3
    strain[range(3), range(3)] -= mean
    radius = np.sqrt(np.einsum("ijn,ijn->n", strain, strain) / 6)
    angle = np.arccos(np.clip(determinants(strain) / np.maximum(2 * radius**3, 1e-30), -1, 1)) / 3
    first, third, second = (
        np.sqrt(np.maximum(mean + 2 * radius * np.cos(angle + turn * 2 * np.pi / 3), 1e-6)) for turn in range(3)
    )
    return np.hypot(first / second - 1, second / third - 1)


def anisotropy_map(overlay: Overlay, field: DisplacementField) -> np.ndarray:
    """Map the anisotropy from every other voxel near the lungs, since the field is no finer than that."""
    blocks = binned(overlay.volume(overlay.lung), 2 * overlay.spacing_mm)
    gradients = field.gradient_at(blocks.points())
    index = np.zeros_like(blocks.values)
    index[blocks.values > 0] = np.concatenate(parallel.each(anisotropy, np.array_split(gradients, 16)))
    known, smooth = (interpolated(blocks.with_values(each), overlay.grid).values for each in (blocks.values > 0, index))
    smooth /= np.maximum(known, np.float32(1e-6), out=known)
    smooth *= overlay.lung
    return smooth
