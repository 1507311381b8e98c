"""The curvature regulariser R (equation 5), and the solution of (αR + τI) p = g that L-BFGS starts from."""

import numpy as np
from scipy.fft import dct

from ...geometry.filters import multiply_axes
from ...geometry.grid import Grid
from ...runtime.parallel import any_slabs_for, kernel, over_slabs
from ...transform.field import DisplacementField, Field


class Curvature:
    """½ ∫ |Δ(y − ŷ)|², with the seven-point Laplacian and Neumann boundaries."""

    def __init__(self, reference: DisplacementField) -> None:
        self._grid = reference.grid
        self._stencil = (self._grid.spacing**-2).astype(np.float32)
        self._laplacian = np.empty_like(reference.displacement)
        self._minus_reference = np.zeros_like(reference.displacement)
        self._add_laplacian(reference.displacement, -1.0, self._minus_reference, self._minus_reference)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._grid.cell_volume
        squares = self._add_laplacian(displacement, 1.0, self._minus_reference, self._laplacian)
        self._add_laplacian(self._laplacian, weight, gradient, gradient)
        return weight * squares / 2

    def _add_laplacian(self, field: Field, factor: float, offset: Field, target: Field) -> float:
        stencil, squares = np.float32(factor) * self._stencil, np.zeros(field.shape[1])
        over_slabs(
            _add_laplacian, len(squares), field, stencil, offset, target, squares, slabs=any_slabs_for(field.size)
        )
        return float(squares.sum())


@kernel
def _add_laplacian(
    start: int, stop: int, field: Field, stencil: np.ndarray, offset: Field, target: Field, squares: np.ndarray
) -> None:
    """Set target = offset + Δ field. The sum of its squares in each layer is added to `squares`."""
    _, depth, height, width = field.shape
    along_z, along_y, along_x = stencil[0], stencil[1], stencil[2]
    padded, values = np.empty(width + 2, np.float32), np.empty(width, np.float32)
    for axis in range(3):
        for z in range(start, stop):
            for y in range(height):
                row, base, out = field[axis, z, y], offset[axis, z, y], target[axis, z, y]
                below, above = field[axis, max(z - 1, 0), y], field[axis, min(z + 1, depth - 1), y]
                front, back = field[axis, z, max(y - 1, 0)], field[axis, z, min(y + 1, height - 1)]
                padded[0], padded[width + 1] = row[0], row[width - 1]
                for x in range(width):
                    padded[x + 1] = row[x]
                row_squares = np.float32(0)
                for x in range(width):
                    twice = row[x] + row[x]
                    values[x] = base[x] + (
                        along_z * (below[x] + above[x] - twice)
                        + along_y * (front[x] + back[x] - twice)
                        + along_x * (padded[x] + padded[x + 2] - twice)
                    )
                    row_squares += values[x] * values[x]
                for x in range(width):
                    out[x] = values[x]
                squares[z] += row_squares


class CurvatureSolver:
    """Applies (αR + τI)⁻¹, where R is the regulariser's Hessian. The cosine transform makes it diagonal."""

    def __init__(self, grid: Grid, alpha: float, tau: float) -> None:
        # As matrices, since the sizes are small and seldom suit a fast transform.
        self._cosines = [dct(np.eye(size), norm="ortho", axis=0).astype(np.float32) for size in grid.shape]
        self._transposed = [np.ascontiguousarray(matrix.T) for matrix in self._cosines]
        z, y, x = np.ix_(
            *((2 - 2 * np.cos(np.pi * np.arange(n) / n)) / h**2 for n, h in zip(grid.shape, grid.spacing, strict=True))
        )
        self._gains = (1 / (alpha * grid.cell_volume * (z + y + x) ** 2 + tau)).astype(np.float32)

    def __call__(self, gradient: Field) -> Field:
        spectrum = multiply_axes(gradient, self._cosines)
        spectrum *= self._gains
        return multiply_axes(spectrum, self._transposed)
