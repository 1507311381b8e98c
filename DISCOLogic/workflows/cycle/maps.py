"""The maps that take all phases: the mid-position scan, the amplitude and the ventilation."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...analysis.quality.doubt import in_artefacts
from ...engine.cycle.pipeline import PHASES_AT_ONCE
from ...geometry.field_of_view import FieldOfView
from ...geometry.grid import Grid
from ...geometry.resample import interpolated
from ...geometry.sampling import sample_linear
from ...geometry.volume import LazyVolume, Volume
from ...runtime import parallel
from ...runtime.loops import add_scaled
from ...scan.acquisition.sorting import SortingArtefact
from ...scan.scan import Scan
from ...transform.field import DisplacementField
from ...transform.warp import in_both_scans
from .disk_cache import DiskStack

_UNSCANNED, _IN_ARTEFACT, _SOUND = range(3)
_SAME_NODES_MM = 1e-6


class Motion:
    """Each phase's displacement and Jacobian, on the nodes of one grid."""

    def __init__(self, folder: Path, grid: Grid) -> None:
        self.folder, self.grid = folder, grid
        self._displacements, self._jacobians = DiskStack(folder / "fields"), DiskStack(folder / "jacobians")

    def add(self, phase: int, y: DisplacementField) -> None:
        displacement, jacobians = y.displacement, y.node_jacobians
        if not y.grid.matches(self.grid, _SAME_NODES_MM):
            displacement = np.array([interpolated(Volume(u, y.grid), self.grid).values for u in displacement])
            jacobians = interpolated(jacobians, self.grid)
        self._displacements[phase], self._jacobians[phase] = displacement, jacobians.values

    def field(self, phase: int) -> DisplacementField:
        """Load a phase's field, whose array the caller may change."""
        return DisplacementField(self.grid, self._displacements[phase])

    def jacobian(self, phase: int) -> Volume:
        return Volume(self._jacobians[phase], self.grid)

    def amplitude(self, phases: Sequence[int]) -> Volume:
        """Map the greatest distance between any two of a point's positions."""

        def slab(slices: slice) -> np.ndarray:
            greatest = np.zeros(self.grid.slab(slices).shape, np.float32)
            for first, second in itertools.combinations(self._displacements.slabs(phases, np.s_[:, slices]), 2):
                step = first - second
                np.maximum(greatest, np.einsum("i...,i...->...", step, step), out=greatest)
            return np.sqrt(greatest)

        return LazyVolume(self.grid, np.float32, slab).computed()


def ventilation(motion: Motion, ends: Sequence[int], views: Sequence[FieldOfView], lungs: Volume) -> Volume:
    """Map V_full / V_empty − 1 for the `ends` of the breath. It is NaN beyond their `views`."""
    full, empty = (interpolated(motion.jacobian(phase), lungs.grid).values for phase in ends)
    change = full / np.maximum(empty, np.float32(1e-3)) - 1
    for phase, view in zip(ends, views, strict=True):
        change[~in_both_scans(lungs.grid, motion.field(phase), None, view)] = np.nan
    return lungs.with_values(np.where(lungs.values, change, np.float32(0)))


def midposition(
    motion: Motion,
    weights: Mapping[int, float],
    scan_of: Callable[[int], Scan],
    stray_slabs: Sequence[Sequence[SortingArtefact]],
    grid: Grid,
) -> Volume:
    """Warp every phase to its tissue's mean position over time, and take their median (Wolthaus et al. 2008).

    A phase counts within its sorting artefacts only where no other phase shows the tissue soundly.
    """
    mean = np.zeros((3, *motion.grid.shape), np.float32)
    for phase, weight in weights.items():
        add_scaled(mean.reshape(-1), motion.field(phase).displacement.reshape(-1), np.float32(weight))
    to_reference = DisplacementField(motion.grid, mean).inverse()
    origins = np.empty_like(mean)
    parallel.each(
        lambda z: np.copyto(origins[:, z], to_reference.mapped_indices(motion.grid.slab(z), motion.grid)),
        motion.grid.slabs(),
    )
    for component, u in zip(mean, mean.copy(), strict=True):
        component[...] = sample_linear(u, origins)
    values, ranks = DiskStack(motion.folder / "warped"), DiskStack(motion.folder / "ranks")

    def add(phase: int) -> None:
        y = motion.field(phase)
        for u, mean_u in zip(y.displacement, mean, strict=True):
            np.subtract(sample_linear(u, origins), mean_u, out=u)
        values[phase], ranks[phase] = _warped_and_ranked(scan_of(phase), stray_slabs[phase], y, grid)

    parallel.each(add, weights, PHASES_AT_ONCE)
    return LazyVolume(
        grid, np.int16, lambda z: median_of_best(values.slabs(weights, z), ranks.slabs(weights, z))
    ).computed()


def _warped_and_ranked(
    phase: Scan, stray_slabs: Sequence[SortingArtefact], y: DisplacementField, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    artefacts = [*phase.examination.artefacts, *stray_slabs]
    scan, voxels = phase.as_read.grid, np.ascontiguousarray(phase.as_read.values)
    values, ranks = np.empty(grid.shape, np.int16), np.full(grid.shape, _SOUND, np.uint8)

    def fill(here: slice) -> None:
        indices = y.mapped_indices(grid.slab(here), scan)
        values[here] = np.rint(sample_linear(voxels, indices))
        if artefacts:
            ranks[here][in_artefacts(grid.slab(here), y, ((), artefacts))] = _IN_ARTEFACT
        ranks[here][~phase.field_of_view.contains_indices(indices, scan)] = _UNSCANNED

    parallel.each(fill, grid.slabs())
    return values, ranks


def median_of_best(values: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Take, along the first axis, the median of the int16 values that have the highest rank."""
    best = ranks == ranks.max(0)
    ordered, count = np.sort(np.where(best, values, np.iinfo(np.int16).max), axis=0), best.sum(0, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, index, 0)[0] for index in ((count - 1) // 2, count // 2))
    return np.rint((lower.astype(np.float32) + upper) / 2)
