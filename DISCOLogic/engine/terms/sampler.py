"""M(y(x)) at the voxels that a term counts, and the chain rule back to the control points."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.sampling import locate
from ...geometry.volume import Volume
from ...runtime.loops import clear
from ...runtime.parallel import kernel, over_alternate_slabs, over_slabs, slabs_for
from ...transform.field import Field
from .runs import Runs

_ONE, _ZERO = np.float32(1), np.float32(0)


class Sampler:
    """Samples `image` trilinearly at y(x), for the voxels x of `region` on the grid `samples`."""

    def __init__(self, image: Volume, samples: Grid, region: Runs, controls: Grid) -> None:
        self._image, self._region, self._controls = image, region, controls
        located = list(map(locate, samples.axis_indices_in(controls) or (), controls.shape))
        self._cells = tuple(cell.astype(np.uint32) for cell, _ in located)
        self._fractions = tuple(fraction.astype(np.float32) for _, fraction in located)
        self._first_slice = np.searchsorted(located[0][0], np.arange(controls.shape[0]))
        self._to_voxels = (1 / image.grid.spacing).astype(np.float32)
        self._unmoved = tuple(indices.astype(np.float32) for indices in samples.axis_indices_in(image.grid) or ())
        self._warped = np.zeros(samples.shape, np.float32)
        # The image's slopes are stored run after run: the region is a small part of its grid.
        self._first_slope = np.concatenate([[0], np.cumsum(np.diff(region.runs).ravel())])
        self._slopes = np.empty((self._first_slope[-1], 3), np.float32)
        self._slabs = slabs_for(len(self._slopes))

    def warp(self, displacement: Field) -> np.ndarray:
        """M(y(x)), in a buffer that the next call reuses. Beyond the image its edge goes on."""
        arguments = self._image.values, displacement, *self._layout(), self._unmoved, self._warped
        over_slabs(_warp, len(self._warped), *arguments, slabs=self._slabs)
        return self._warped

    def pull_back(self, force: np.ndarray, gradient: Field, weight: float) -> None:
        """Given an energy's derivative by the last warped image, add its derivative by the control points."""
        arguments = force, np.float32(weight), *self._layout(), self._first_slice, gradient
        over_alternate_slabs(_pull_back, self._controls.shape[0] - 1, *arguments, slabs=self._slabs)

    def _layout(self) -> tuple:
        return *self._region, self._cells, self._fractions, self._to_voxels, self._first_slope, self._slopes


@kernel
def _split(position: np.float32, last: np.float32) -> tuple[np.uint32, np.float32, np.float32]:
    """The voxel before a position, the way on from there, and 1 if the position is inside the image."""
    held = min(max(position, _ZERO), last)
    voxel = np.int32(min(held, last - _ONE))
    return np.uint32(voxel), held - np.float32(voxel), _ONE if held == position else _ZERO


@kernel
def _warp(
    start: int,
    stop: int,
    image: np.ndarray,
    displacement: Field,
    first_run: np.ndarray,
    runs: np.ndarray,
    cells: tuple,
    fractions: tuple,
    to_voxels: np.ndarray,
    first_slope: np.ndarray,
    slopes: np.ndarray,
    unmoved: tuple,
    warped: np.ndarray,
) -> None:
    height, nodes = warped.shape[1], displacement.shape[3]
    last_z, last_y = np.float32(image.shape[0] - 1), np.float32(image.shape[1] - 1)
    last_x = np.float32(image.shape[2] - 1)
    row_step, slice_step = np.uint64(image.shape[2]), np.uint64(image.shape[1] * image.shape[2])
    voxels, one = image.reshape(image.size), np.uint64(1)
    line = np.empty((3, nodes), np.float32)
    for z in range(start, stop):
        for y in range(height):
            row = z * height + y
            if first_run[row] == first_run[row + 1]:
                continue
            cz, cy, tz, ty = cells[0][z], cells[1][y], fractions[0][z], fractions[1][y]
            for axis in range(3):
                near, far, scale = displacement[axis, cz], displacement[axis, cz + 1], to_voxels[axis]
                for node in range(nodes):
                    a = near[cy, node] + ty * (near[cy + 1, node] - near[cy, node])
                    b = far[cy, node] + ty * (far[cy + 1, node] - far[cy, node])
                    line[axis, node] = scale * (a + tz * (b - a))
            here_z, here_y = unmoved[0][z], unmoved[1][y]
            for run in range(first_run[row], first_run[row + 1]):
                begin, end = runs[run, 0], runs[run, 1]
                out, here_x = warped[z, y, begin:end], unmoved[2][begin:]
                cell_x, fraction_x = cells[2][begin:], fractions[2][begin:]
                slope = slopes[first_slope[run] :]
                for i in range(len(out)):
                    c, t = cell_x[i], fraction_x[i]
                    iz, fz, inside_z = _split(here_z + line[0, c] + t * (line[0, c + 1] - line[0, c]), last_z)
                    iy, fy, inside_y = _split(here_y + line[1, c] + t * (line[1, c + 1] - line[1, c]), last_y)
                    ix, fx, inside_x = _split(here_x[i] + line[2, c] + t * (line[2, c + 1] - line[2, c]), last_x)
                    p00 = iz * slice_step + iy * row_step + ix
                    p01, p10, p11 = p00 + row_step, p00 + slice_step, p00 + slice_step + row_step
                    d00, d01 = voxels[p00 + one] - voxels[p00], voxels[p01 + one] - voxels[p01]
                    d10, d11 = voxels[p10 + one] - voxels[p10], voxels[p11 + one] - voxels[p11]
                    v00, v10 = voxels[p00] + fx * d00, voxels[p10] + fx * d10
                    e0, e1 = voxels[p01] + fx * d01 - v00, voxels[p11] + fx * d11 - v10
                    v0, d0 = v00 + fy * e0, d00 + fy * (d01 - d00)
                    across = v10 + fy * e1 - v0
                    out[i] = v0 + fz * across
                    slope[i, 0] = inside_z * across
                    slope[i, 1] = inside_y * (e0 + fz * (e1 - e0))
                    slope[i, 2] = inside_x * (d0 + fz * (d10 + fy * (d11 - d10) - d0))


@kernel
def _pull_back(
    start: int,
    stop: int,
    force: np.ndarray,
    weight: float,
    first_run: np.ndarray,
    runs: np.ndarray,
    cells: tuple,
    fractions: tuple,
    to_voxels: np.ndarray,
    first_slope: np.ndarray,
    slopes: np.ndarray,
    first_slice: np.ndarray,
    gradient: Field,
) -> None:
    height, nodes = force.shape[1], gradient.shape[3]
    line = np.empty((3, nodes), np.float32)
    for z in range(first_slice[start], first_slice[stop]):
        for y in range(height):
            row = z * height + y
            if first_run[row] == first_run[row + 1]:
                continue
            clear(line.reshape(3 * nodes))
            for run in range(first_run[row], first_run[row + 1]):
                begin, end = runs[run, 0], runs[run, 1]
                pull, cell_x, fraction_x = force[z, y, begin:end], cells[2][begin:], fractions[2][begin:]
                slope = slopes[first_slope[run] :]
                for i in range(len(pull)):
                    c, right = cell_x[i], pull[i] * fraction_x[i]
                    left = pull[i] - right
                    for axis in range(3):
                        value = slope[i, axis]
                        line[axis, c] += left * value
                        line[axis, c + 1] += right * value
            cz, cy, tz, ty = cells[0][z], cells[1][y], fractions[0][z], fractions[1][y]
            for axis in range(3):
                for dz in range(2):
                    share = weight * to_voxels[axis] * (tz if dz else _ONE - tz)
                    near, far = gradient[axis, cz + dz, cy], gradient[axis, cz + dz, cy + 1]
                    for node in range(nodes):
                        value = share * line[axis, node]
                        near[node] += (_ONE - ty) * value
                        far[node] += ty * value
