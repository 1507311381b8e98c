"""The connected components of a shape, found on its runs along x. Those are far fewer than its voxels."""

from collections.abc import Sequence

import numpy as np

from ..runtime.parallel import kernel
from .bits import WORD_BITS, changes, packed
from .grid import Box
from .morphology import widened


class ConnectedComponents:
    """Voxels that share a face are joined. Components are numbered from 0, in the order of their first voxels."""

    def __init__(self, shape: np.ndarray, *, within_slices: bool = False) -> None:
        words = packed(shape, 1)
        height, pitch = words.shape[1], WORD_BITS * words.shape[2]
        starts, stops = changes(words).reshape(-1, 2).T.copy()
        self._component_of_run = np.arange(len(starts))
        strides = np.array([pitch] if within_slices else [pitch, height * pitch], np.int64)
        self.count: int = _join(starts, stops, strides, self._component_of_run)
        self._size, self._lengths, self._firsts = shape.shape, stops - starts, np.empty((3, len(starts)), np.int64)
        rows = starts // pitch
        self._firsts[0] = rows // height
        self._firsts[1], self._firsts[2] = rows - self._firsts[0] * height, starts - rows * pitch

    def sizes(self) -> np.ndarray:
        return self._sum_by_component(self._lengths)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum a volume of booleans or of uint8 over each component."""
        sums, flat = np.empty_like(self._lengths), np.ascontiguousarray(values).view(np.uint8).ravel()
        _sum_runs(flat, _flat(self._firsts, self._size), self._lengths, sums)
        return self._sum_by_component(sums)

    def touch_border(self, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
        reaches = np.zeros(self.count, bool)
        for axis in axes:
            stops = self._firsts[axis] + (self._lengths if axis == 2 else 1)
            reaches[self._component_of_run[(self._firsts[axis] == 0) | (stops == self._size[axis])]] = True
        return reaches

    def to_mask(self, chosen: np.ndarray) -> np.ndarray:
        """Mark the voxels of the components for which `chosen` is true."""
        runs = np.flatnonzero(chosen[self._component_of_run])
        return _draw_runs(self._firsts.take(runs, axis=1), self._lengths[runs], self._size)

    def crop_each(self, smallest: float, margin: int) -> list[tuple[Box, np.ndarray]]:
        sizes, boxed = self.sizes(), []
        is_large = sizes >= smallest
        runs = np.flatnonzero(is_large[self._component_of_run])
        runs = runs[np.argsort(self._component_of_run[runs], kind="stable")]
        by_component = np.split(runs, np.flatnonzero(np.diff(self._component_of_run[runs])) + 1)
        for component in np.argsort(-sizes[is_large], kind="stable"):
            firsts, lengths = self._firsts.take(by_component[component], axis=1), self._lengths[by_component[component]]
            stops = *(firsts[:2].max(axis=1) + 1), (firsts[2] + lengths).max()
            box = widened(tuple(map(slice, firsts.min(axis=1), stops)), margin)
            size = [min(side.stop, length) - side.start for side, length in zip(box, self._size, strict=True)]
            boxed.append((box, _draw_runs(firsts - [[side.start] for side in box], lengths, size)))
        return boxed

    def _sum_by_component(self, by_run: np.ndarray) -> np.ndarray:
        return np.bincount(self._component_of_run, by_run, self.count)


def components(shape: np.ndarray, smallest: float = 1, margin: int = 0) -> list[tuple[Box, np.ndarray]]:
    """List the components of at least `smallest` voxels, largest first, each as a box and its shape in it."""
    return ConnectedComponents(shape).crop_each(smallest, margin)


def border_components(shape: np.ndarray, *, within_slices: bool = False) -> np.ndarray:
    """Keep the part of a shape that is joined to a face of the volume, or to an edge of its own slice."""
    found = ConnectedComponents(shape, within_slices=within_slices)
    return found.to_mask(found.touch_border((1, 2) if within_slices else (0, 1, 2)))


def fill_holes(shape: np.ndarray, *, within_slices: bool = False) -> np.ndarray:
    return ~border_components(~shape, within_slices=within_slices)


def _flat(voxels: np.ndarray, size: Sequence[int]) -> np.ndarray:
    return (voxels[0] * size[1] + voxels[1]) * size[2] + voxels[2]


def _draw_runs(firsts: np.ndarray, lengths: np.ndarray, size: Sequence[int]) -> np.ndarray:
    shape = np.zeros(size, bool)
    _fill_runs(shape.ravel(), _flat(firsts, size), lengths)
    return shape


@kernel
def _join(starts: np.ndarray, stops: np.ndarray, strides: np.ndarray, parents: np.ndarray) -> int:
    """Join the runs that overlap a stride apart, by union-find. Each run's component is left in `parents`."""
    for stride in strides:
        first = 0
        for run in range(len(starts)):
            while stops[first] + stride <= starts[run]:
                first += 1
            other = first
            while starts[other] + stride < stops[run]:
                a, b = run, other
                while parents[a] != parents[b]:  # Rem's algorithm: no parent comes after its child
                    if parents[a] < parents[b]:
                        a, b = b, a
                    above, parents[a] = parents[a], parents[b]
                    a = above
                other += 1
    count = 0
    for run in range(len(parents)):
        if parents[run] == run:
            parents[run] = count
            count += 1
        else:
            parents[run] = parents[parents[run]]
    return count


@kernel
def _fill_runs(voxels: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
    for run in range(len(starts)):
        for i in range(lengths[run]):
            voxels[np.uint64(starts[run] + i)] = True


@kernel
def _sum_runs(values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, sums: np.ndarray) -> None:
    for run in range(len(starts)):
        total = 0
        for i in range(lengths[run]):
            total += values[np.uint64(starts[run] + i)]
        sums[run] = total
