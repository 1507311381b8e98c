"""Keypoint matches from a search in both directions (section II-C4).

Beyond the paper, a near search comes first. A keypoint that moves further is lost in it: its match lies on the edge, or
the directions disagree, or the tree drags it to a place that its own patch does not favour.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...runtime.parallel import meanwhile, over_slabs, slabs_for
from .correlation_costs import correlation_costs, lattices
from .marginals import to_marginals
from .ngf_costs import ngf_costs
from .search_space import SearchSpace, confine
from .tree import Tree, spanning_tree

_PATCH_NOISE_HU = 20.0
_MOST_COST_GB = 16
_LOST_MM = 4.0
_NEIGHBOURS, _LOST_SHARE, _ALL_AGAIN_SHARE = 16, 0.25, 0.6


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
    step_mm = parameters.search_step * fixed.image.grid.spacing[0]
    reach = max(1, round(parameters.search_radius_mm / step_mm))
    if (gigabytes := 2 * 4 * len(keypoints) * (2 * reach + 1) ** 3 / 1e9) > _MOST_COST_GB:
        raise InputError(
            f"Matching keypoints with these parameters would take {gigabytes:.0f} GB. "
            "Lower `search_radius_mm` or `keypoints`, or raise `search_step`."
        )
    search, near = _Search(fixed, moving, parameters), round(parameters.near_radius_mm / step_mm)
    points, is_near = fixed.image.grid.to_points(keypoints), 0 < near < reach
    steps, disagreement, dragged = search.both_ways(keypoints, near if is_near else reach)
    advance(0.6)
    if is_near:
        lost = (np.abs(steps).max(axis=1) > near - 0.5) | (step_mm * np.maximum(disagreement, dragged) > _LOST_MM)
        if (again := _around_clusters(points, lost)).any():
            steps[again], disagreement[again], _ = search.both_ways(keypoints[again], reach)
    return Matches(points, points + step_mm * steps, step_mm * disagreement)


def _around_clusters(points: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Choose the keypoints to search again: where several are lost together, and a ring that holds their tree."""
    neighbours = KDTree(points).query(points, range(1, min(_NEIGHBOURS, len(points)) + 1))[1]
    in_cluster = lost[neighbours].mean(axis=1) >= _LOST_SHARE
    again = in_cluster[neighbours].any(axis=1)
    return again | (again.mean() > _ALL_AGAIN_SHARE)


class _Search:
    def __init__(self, fixed: MaskedImage, moving: MaskedImage, parameters: Parameters) -> None:
        self._grid, self._parameters, self._scans = fixed.image.grid, parameters, [fixed, moving]
        if sigma_mm := parameters.patch_smoothing_mm:
            self._scans = [MaskedImage(resample(s.image, self._grid, sigma_mm), s.voxels) for s in self._scans]
        if parameters.patch_distance == "correlation":
            self._lattices = [lattices(scan.image, self._space(0), _PATCH_NOISE_HU) for scan in self._scans]

    def both_ways(self, keypoints: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Search from each scan into the other.

        Return each displacement, the distance between the two searches' displacements, and the distance from its
        patch's own best one, all in steps.
        """
        space = self._space(reach)
        costs, tree = self._costs_and_tree(0, keypoints, space)
        alone, marginals = best_labels(costs), self._to_marginals(costs, tree)
        landed = keypoints + space.step * best_labels(marginals)
        reverse = self._to_marginals(*self._costs_and_tree(1, landed, space))
        disagreement = np.linalg.norm(self._best(marginals) + self._best(reverse), axis=1)
        # The reverse search should find −d, so it is mirrored. The sum has its minimum where the average has.
        flat, mirrored = marginals.reshape(len(keypoints), -1), reverse.reshape(len(keypoints), -1)[:, ::-1]
        over_slabs(lambda a, b: np.add(flat[a:b], mirrored[a:b], out=flat[a:b]), len(flat), slabs=slabs_for(flat.size))
        steps = self._best(marginals)
        return steps, disagreement, np.linalg.norm(steps - alone, axis=1)

    def _space(self, reach: int) -> SearchSpace:
        parameters = self._parameters
        return SearchSpace(reach, parameters.search_step, parameters.patch_side, parameters.patch_stride)

    def _costs(self, side: int, voxels: np.ndarray, space: SearchSpace) -> np.ndarray:
        if self._parameters.patch_distance == "correlation":
            return correlation_costs(self._lattices[side], self._lattices[1 - side], voxels, space)
        source, target = self._scans[side], self._scans[1 - side]
        costs = ngf_costs(source.image, target.image, voxels, space, self._parameters.edge_parameter)
        confine(costs, voxels, space.step, target.voxels)
        return costs

    def _costs_and_tree(self, side: int, voxels: np.ndarray, space: SearchSpace) -> tuple[np.ndarray, Tree]:
        grid, scale_hu = self._grid, self._parameters.intensity_scale_hu
        intensities = self._scans[side].image.values[tuple(np.clip(voxels, 0, np.array(grid.shape) - 1).T)]
        with meanwhile(lambda: spanning_tree(grid.to_points(voxels), intensities, scale_hu)) as tree:
            return self._costs(side, voxels, space), tree.result()

    def _to_marginals(self, costs: np.ndarray, tree: Tree) -> np.ndarray:
        step_mm = self._parameters.search_step * self._grid.spacing[0]
        return to_marginals(costs, tree, self._parameters.tree_weight * step_mm**2)

    def _best(self, energies: np.ndarray) -> np.ndarray:
        labels = best_labels(energies)
        offsets = (
            _parabola_offsets(energies, labels + energies.shape[1] // 2) if self._parameters.refine_matches else 0.0
        )
        return labels + offsets


def best_labels(energies: np.ndarray) -> np.ndarray:
    """Find each keypoint's cheapest displacement, in steps. No displacement wins a tie."""
    flat = energies.reshape(len(energies), -1)
    best = np.concatenate(over_slabs(lambda start, stop: flat[start:stop].argmin(1), len(flat), slabs=8))
    centre = flat.shape[1] // 2
    best[flat[:, centre] <= flat[np.arange(len(flat)), best]] = centre
    return np.stack(np.unravel_index(best, energies.shape[1:]), 1) - energies.shape[1] // 2


def _parabola_offsets(energies: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Find the lowest point of the parabola through the best label and its two neighbours, along each axis."""
    side = energies.shape[1]

    def at(labels: np.ndarray) -> np.ndarray:
        return energies[(np.arange(len(best)), *np.clip(labels, 0, side - 1).T)]

    before, after = (
        np.stack([at(best + sign * unit) - at(best) for unit in np.eye(3, dtype=int)], 1) for sign in (-1, 1)
    )
    return np.where((best > 0) & (best < side - 1), (before - after) / np.maximum(2 * (before + after), 1e-9), 0)
