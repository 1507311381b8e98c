"""Keypoint matches from a search in both directions (section II-C4)."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Volume
from ..parallel import over_slabs
from ..parameters import Parameters
from .costs import SearchSpace, cost_volumes
from .marginals import to_marginals
from .tree import spanning_tree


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


def match(fixed: Volume, moving: Volume, keypoints: np.ndarray, space: SearchSpace, parameters: Parameters) -> Matches:
    """Find where voxels of `fixed` lie in `moving`, which is on the same isotropic grid."""
    grid = fixed.grid

    def search(source: Volume, target: Volume, voxels: np.ndarray) -> np.ndarray:
        intensities = source.values[tuple(np.clip(voxels, 0, np.array(grid.shape) - 1).T)]
        tree = spanning_tree(grid.to_points(voxels), intensities, parameters.intensity_scale_hu)
        costs = cost_volumes(source, target, voxels, space, parameters.edge_parameter)
        return to_marginals(costs, tree, parameters.tree_weight * (space.step * grid.spacing[0] / 2) ** 2)

    marginals = search(fixed, moving, keypoints)
    there = best_labels(marginals)
    mirrored = search(moving, fixed, keypoints + space.step * there)
    back = best_labels(mirrored)
    flat, flat_mirrored = marginals.reshape(len(keypoints), -1), mirrored.reshape(len(keypoints), -1)[:, ::-1]
    over_slabs(lambda a, b: np.add(flat[a:b], flat_mirrored[a:b], out=flat[a:b]), len(flat))
    labels = best_labels(marginals)
    if parameters.refine_matches:
        labels = labels + _parabola_offsets(marginals, labels + space.reach)
    disagreement = np.linalg.norm((there + back) * space.step * grid.spacing, axis=1)
    return Matches(grid.to_points(keypoints), grid.to_points(keypoints + space.step * labels), disagreement)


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
