"""Where the voxels of an array lie in the patient.

Inside the package every triple is in array order, (z, y, x): shapes, spacings, indices, points and the components of a
vector. Positions are LPS millimetres. Users, files and ITK write x, y, z, and the order is reversed where they meet us.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from ..runtime.once import computed_once

Box = tuple[slice, ...]

_SLAB_VOXELS = 1 << 18, 1 << 20  # enough to be worth a thread's turn, and few enough to stay in the cache
_SLABS = 8
_MANY_COORDINATES = 3 * 1024


def to_zyx(triples: ArrayLike) -> np.ndarray:
    """Reverse the coordinates of points or vectors (..., 3)."""
    return np.array(np.asarray(triples, float)[..., ::-1])


to_xyz = to_zyx


def unravel(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Turn flat indices into triples (N, 3). `np.unravel_index` divides by the slow instruction."""
    rows = voxels // shape[2]
    layers = rows // shape[1]
    return np.stack([layers, rows - layers * shape[1], voxels - rows * shape[2]], 1)


def _by_axis(operation: np.ufunc, triples: np.ndarray, operands: np.ndarray) -> np.ndarray:
    """Compute `operation(triples, operands)` in long rows, where NumPy would start a loop for each triple."""
    if triples.size < _MANY_COORDINATES or not triples.flags.c_contiguous:
        return operation(triples, operands)
    outcome = np.empty(triples.shape, np.result_type(triples, operands))
    tiled, flat, target = np.tile(operands, _MANY_COORDINATES // 3), triples.reshape(-1), outcome.reshape(-1)
    operation(flat[-len(tiled) :], tiled, out=target[-len(tiled) :])
    whole = len(flat) - len(flat) % len(tiled)
    operation(flat[:whole].reshape(-1, len(tiled)), tiled, out=target[:whole].reshape(-1, len(tiled)))
    return outcome


def _times(matrix: np.ndarray, triples: np.ndarray) -> np.ndarray:
    """Multiply triples by a matrix. Most are diagonal, which is several times as fast."""
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return _by_axis(np.multiply, triples, matrix.diagonal())
    return np.einsum("ij,...j->...i", matrix, triples)


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxel with the indices i lies at `origin + steps @ i`."""

    origin: np.ndarray
    spacing: np.ndarray
    shape: tuple[int, ...]
    direction: np.ndarray = field(default_factory=lambda: np.eye(3))
    """Its columns are the unit vectors along the array's axes. In the engine it is always the identity."""

    @classmethod
    def from_itk(cls, size: ArrayLike, spacing: ArrayLike, origin: ArrayLike, direction: ArrayLike) -> "Grid":
        """Make a grid from ITK's four values, which run x, y, z."""
        shape = tuple(np.asarray(size, int)[::-1].tolist())
        return cls(to_zyx(origin), to_zyx(spacing), shape, to_zyx(np.reshape(direction, (3, 3)))[::-1])

    def to_itk(self) -> tuple[list, ...]:
        """Return the arguments of `from_itk`."""
        return tuple(np.ravel(part)[::-1].tolist() for part in (self.shape, self.spacing, self.origin, self.direction))

    @classmethod
    def of(cls, image: sitk.Image) -> "Grid":
        return cls.from_itk(image.GetSize(), image.GetSpacing(), image.GetOrigin(), image.GetDirection())

    @classmethod
    def of_cells(cls, lower: np.ndarray, upper: np.ndarray, cells: ArrayLike) -> "Grid":
        """Make a grid of the nodes of a box that is cut into so many cells along each axis."""
        counts = np.broadcast_to(cells, 3).astype(int)
        return cls(lower, (upper - lower) / counts, tuple((counts + 1).tolist()))

    @classmethod
    def around(cls, lower: np.ndarray, upper: np.ndarray, spacing: ArrayLike) -> "Grid":
        """Make a grid along the LPS axes that is centred on a box and covers it."""
        return cls.of_cells(lower, upper, 1).centred(spacing, np.maximum(np.ceil((upper - lower) / spacing) + 1, 2))

    def centred(self, spacing: ArrayLike, shape: ArrayLike) -> "Grid":
        """Make another grid with the same centre and axes."""
        step, counts = np.broadcast_to(spacing, 3).astype(float), np.asarray(shape).astype(int)
        origin = self.origin + self.direction @ (self.extent - (counts - 1) * step) / 2
        return Grid(origin, step, tuple(counts.tolist()), self.direction)

    def scaled(self, factor: float) -> "Grid":
        """Place the same voxels in a patient of so many times the size."""
        return replace(self, origin=self.origin * factor, spacing=self.spacing * factor)

    def with_spacing(self, spacing: ArrayLike) -> "Grid":
        """Make a grid in the middle of this one that does not reach beyond it, unless it must to have four points."""
        return self.centred(spacing, np.maximum(np.floor(self.extent / spacing + 1e-3), 3) + 1)

    def subgrid(self, first: ArrayLike, shape: ArrayLike, stride: ArrayLike = 1) -> "Grid":
        """Make the grid that starts at the indices `first` and goes on in strides. It may reach beyond this one."""
        counts = tuple(np.asarray(shape, int).tolist())
        return replace(self, origin=self.to_points(first), spacing=self.spacing * stride, shape=counts)

    def box_around(self, points: np.ndarray) -> Box:
        """Find the voxels around some points, as far as the grid reaches. It has one voxel at least."""
        indices = self.to_indices(points).clip(0, np.subtract(self.shape, 1))
        return tuple(map(slice, np.floor(indices.min(0)).astype(int), np.ceil(indices.max(0)).astype(int) + 1))

    def cropped(self, box: Box) -> "Grid":
        """Return the grid of a box that lies within this one."""
        return self.subgrid([side.start for side in box], [side.stop - side.start for side in box])

    def slab(self, slices: slice) -> "Grid":
        origin, depth = self.origin + slices.start * self.steps[:, 0], int(slices.stop - slices.start)
        return Grid(origin, self.spacing, (depth, *self.shape[1:]), self.direction)

    def slabs(self) -> list[slice]:
        area = self.shape[1] * self.shape[2]
        thickness = max(1, min(max(self.shape[0] * area // _SLABS, _SLAB_VOXELS[0]), _SLAB_VOXELS[1]) // area)
        return [slice(start, min(start + thickness, self.shape[0])) for start in range(0, self.shape[0], thickness)]

    @computed_once
    def steps(self) -> np.ndarray:
        """Its columns lead from a voxel to its three neighbours."""
        return self.direction * self.spacing

    @computed_once
    def per_mm(self) -> np.ndarray:
        """The inverse of `steps`."""
        return np.linalg.inv(self.steps)

    @property
    def extent(self) -> np.ndarray:
        """From the first voxel's centre to the last one's, along each of the array's axes."""
        return (np.array(self.shape) - 1) * self.spacing

    @property
    def upper(self) -> np.ndarray:
        """The last voxel's centre."""
        return self.origin + self.direction @ self.extent

    @property
    def cell_volume(self) -> float:
        return float(self.spacing.prod())

    def corners(self, margin: float = 0.5) -> np.ndarray:
        """Return the eight corners, `margin` voxels beyond the outermost centres."""
        return self.to_points(list(itertools.product(*((-margin, count - 1 + margin) for count in self.shape))))

    def matches(self, other: "Grid", tolerance_mm: float) -> bool:
        return self.shape == other.shape and np.allclose(self.corners(), other.corners(), rtol=0, atol=tolerance_mm)

    def to_points(self, indices: ArrayLike) -> np.ndarray:
        return _by_axis(np.add, _times(self.steps, np.asarray(indices)), self.origin)

    def to_indices(self, points: np.ndarray) -> np.ndarray:
        return _times(self.per_mm, _by_axis(np.subtract, np.asarray(points), self.origin))

    def in_voxels(self, vectors: np.ndarray) -> np.ndarray:
        """Convert vectors in mm, stacked as (3, ...), to float32 steps along the array's axes."""
        per_mm = self.per_mm.astype(np.float32)
        return np.ascontiguousarray(np.moveaxis(_times(per_mm, np.moveaxis(vectors, 0, -1)), -1, 0))

    def points(self) -> np.ndarray:
        """Return every voxel's centre, as an array of shape (*shape, 3)."""
        return self.to_points(np.moveaxis(np.indices(self.shape), 0, 3))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.contains_indices(np.moveaxis(self.to_indices(points), -1, 0))

    def contains_indices(self, indices: np.ndarray) -> np.ndarray:
        """Tell which continuous indices, stacked as (3, ...), lie in a voxel."""
        return np.logical_and.reduce([(i >= -0.5) & (i < n - 0.5) for i, n in zip(indices, self.shape, strict=True)])

    def indices_in(self, other: "Grid") -> np.ndarray:
        """Find where this grid's voxels lie in another: continuous indices, stacked as (3, *shape)."""
        steps, corner = other.per_mm @ self.steps, other.to_indices(self.origin)
        z, y, x = np.ogrid[tuple(map(slice, self.shape))]
        indices = np.empty((3, *self.shape), np.float32)
        for axis, (along_z, along_y, along_x) in enumerate(steps):
            rows = (corner[axis] + along_z * z + along_y * y).astype(np.float32)
            np.add(rows, (along_x * x).astype(np.float32), out=indices[axis])
        return indices

    def axis_indices_in(self, other: "Grid") -> list[np.ndarray] | None:
        """Find the same as `indices_in`, but axis by axis. Return None unless the two grids' axes are parallel."""
        steps, corner = other.per_mm @ self.steps, other.to_indices(self.origin)
        if (np.abs(steps - np.diag(np.diag(steps))) * self.shape).max() > 1e-5:
            return None
        return [corner[axis] + steps[axis, axis] * np.arange(count) for axis, count in enumerate(self.shape)]
