"""Keypoint matches from a search in both directions (section II-C4)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...runtime.parallel import over_slabs
from .correlation_costs import correlation_costs
from .marginals import to_marginals
from .ngf_costs import ngf_costs
from .search_space import SearchSpace, confine
from .tree import spanning_tree

_PATCH_NOISE_HU = 20.0
_MOST_COST_GB = 16


@dataclass(frozen=True)
class MaskedImage:
    """An image and its lung voxels."""

    image: Volume
    voxels: np.ndarray


@dataclass(frozen=True)
class Matches:
    fixed: np.ndarray
    moving: np.ndarray
    disagreement_mm: np.ndarray
    """How far apart the best displacements of the two searches are."""

    @classmethod
    def none(cls) -> "Matches":
        return cls(np.empty((0, 3)), np.empty((0, 3)), np.empty(0))

    def select(self, kept: np.ndarray) -> "Matches":
        return Matches(self.fixed[kept], self.moving[kept], self.disagreement_mm[kept])


def match(
    fixed: MaskedImage,
    moving: MaskedImage,
    keypoints: np.ndarray,
    parameters: Parameters,
    advance: Callable[[float], None],
) -> Matches:
    """Find where voxels of `fixed` lie in `moving`, which is on the same isotropic grid."""
    grid = fixed.image.grid
    step_mm = parameters.search_step * grid.spacing[0]
    reach = max(1, round(parameters.search_radius_mm / step_mm))
    space = SearchSpace(reach, parameters.search_step, parameters.patch_side, parameters.patch_stride)
    if (gigabytes := 2 * 4 * len(keypoints) * space.side**3 / 1e9) > _MOST_COST_GB:
        raise InputError(
            f"Matching keypoints with these parameters would take {gigabytes:.0f} GB. "
            "Lower 'search_radius_mm' or 'keypoints', or raise 'search_step'."
        )
    if sigma_mm := parameters.patch_smoothing_mm:
        fixed, moving = (MaskedImage(resample(lungs.image, grid, sigma_mm), lungs.voxels) for lungs in (fixed, moving))

    def search(source: MaskedImage, target: MaskedImage, voxels: np.ndarray) -> np.ndarray:
        intensities = source.image.values[tuple(np.clip(voxels, 0, np.array(grid.shape) - 1).T)]
        tree = spanning_tree(grid.to_points(voxels), intensities, parameters.intensity_scale_hu)
        if parameters.patch_distance == "ngf":
            costs = ngf_costs(source.image, target.image, voxels, space, parameters.edge_parameter)
            confine(costs, voxels, space.step, target.voxels)
        else:
            costs = correlation_costs(source.image, target.image, voxels, space, _PATCH_NOISE_HU)
        return to_marginals(costs, tree, parameters.tree_weight * step_mm**2)

    def best(energies: np.ndarray) -> np.ndarray:
        labels = best_labels(energies)
        return labels + _parabola_offsets(energies, labels + reach) if parameters.refine_matches else labels

    marginals = search(fixed, moving, keypoints)
    advance(0.6)
    reverse = search(moving, fixed, keypoints + space.step * best_labels(marginals))
    disagreement = step_mm * np.linalg.norm(best(marginals) + best(reverse), axis=1)
    # The reverse search should find −d, so it is mirrored. The sum has its minimum where the average has.
    flat, mirrored = marginals.reshape(len(keypoints), -1), reverse.reshape(len(keypoints), -1)[:, ::-1]
    over_slabs(lambda a, b: np.add(flat[a:b], mirrored[a:b], out=flat[a:b]), len(flat))
    points = grid.to_points(keypoints)
    return Matches(points, points + step_mm * best(marginals), disagreement)


def best_labels(energies: np.ndarray) -> np.ndarray:
    """Each keypoint's cheapest displacement, in steps. No displacement wins a tie."""
    flat = energies.reshape(len(energies), -1)
    best = np.concatenate(over_slabs(lambda start, stop: flat[start:stop].argmin(1), len(flat)))
    centre = flat.shape[1] // 2
    best[flat[:, centre] <= flat[np.arange(len(flat)), best]] = centre
    return np.stack(np.unravel_index(best, energies.shape[1:]), 1) - energies.shape[1] // 2


def _parabola_offsets(energies: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Along each axis, the lowest point of the parabola through the best label and its two neighbours."""
    side = energies.shape[1]

    def at(labels: np.ndarray) -> np.ndarray:
        return energies[(np.arange(len(best)), *np.clip(labels, 0, side - 1).T)]

    before, after = (
        np.stack([at(best + sign * unit) - at(best) for unit in np.eye(3, dtype=int)], 1) for sign in (-1, 1)
    )
    return np.where((best > 0) & (best < side - 1), (before - after) / np.maximum(2 * (before + after), 1e-9), 0)
