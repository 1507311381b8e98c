"""The NGF cost of every displacement of every keypoint (equation 2).

With each voxel's (∇I, η) scaled to length 1, NGF is 1 − dot². All displacements of a patch voxel land on one
sub-lattice of the other image, whose step is that of the search. So each sub-lattice is prepared in turn, and a
keypoint's part of it is copied to a flat window, along which the inner loop runs.
"""

import itertools

import numpy as np

from ...geometry.volume import Volume
from ...runtime.loops import clear
from ...runtime.parallel import kernel, over_slabs
from .search_space import SearchSpace, copy_window


def ngf_costs(source: Volume, target: Volume, keypoints: np.ndarray, space: SearchSpace, eta: float) -> np.ndarray:
    """Compute D_KP(k, d) as an array (keypoint, dz, dy, dx).

    The keypoints are voxel indices on the isotropic grid that both images share.
    """
    edge = np.float32(2 * eta * source.grid.spacing[0])  # η in the units of a central difference
    costs = np.empty((len(keypoints), space.side, space.side, space.side), np.float32)
    over_slabs(lambda start, stop: costs[start:stop].fill(1), len(costs))
    lattice = np.empty((4, *-(-np.array(target.grid.shape) // space.step)), np.float32)
    for parity in np.array(list(itertools.product(range(space.step), repeat=3)), np.int64):
        over_slabs(_prepare_lattice, lattice.shape[1], target.values, parity, space.step, edge, lattice)
        arguments = source.values, keypoints, space.patch, parity, space.step, edge, lattice, costs
        over_slabs(_subtract_agreement, len(keypoints), *arguments)
    return costs


@kernel
def _unit_vector(image: np.ndarray, z: int, y: int, x: int, edge: float) -> tuple[float, float, float, float]:
    """Compute (∇I, η) / ‖∇I‖_η. On the image's border and beyond it, there is no gradient."""
    gz = gy = gx = np.float32(0)
    if 0 < z < image.shape[0] - 1 and 0 < y < image.shape[1] - 1 and 0 < x < image.shape[2] - 1:
        gz, gy = image[z + 1, y, x] - image[z - 1, y, x], image[z, y + 1, x] - image[z, y - 1, x]
        gx = image[z, y, x + 1] - image[z, y, x - 1]
    scale = np.float32(1) / np.sqrt(gz * gz + gy * gy + gx * gx + edge * edge)
    return scale * gz, scale * gy, scale * gx, scale * edge


@kernel
def _prepare_lattice(
    start: int, stop: int, image: np.ndarray, parity: np.ndarray, step: int, edge: float, lattice: np.ndarray
) -> None:
    for k in range(start, stop):
        for j in range(lattice.shape[2]):
            for i in range(lattice.shape[3]):
                vector = _unit_vector(image, parity[0] + k * step, parity[1] + j * step, parity[2] + i * step, edge)
                lattice[0, k, j, i], lattice[1, k, j, i], lattice[2, k, j, i], lattice[3, k, j, i] = vector


@kernel
def _subtract_agreement(
    start: int,
    stop: int,
    source: np.ndarray,
    keypoints: np.ndarray,
    patch: np.ndarray,
    parity: np.ndarray,
    step: int,
    edge: float,
    lattice: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Take the mean dot² off the costs, for those patch voxels that lie on this sub-lattice."""
    side = costs.shape[1]
    span = side + (patch[-1, 0] - patch[0, 0]) // step
    window = np.zeros((4, span**3 + 2 * span + 32), np.float32)
    sums = np.empty(-(-side * span // 32) * 32, np.float32)
    vectors, offsets = np.empty((len(patch) + 3, 4), np.float32), np.zeros(len(patch) + 3, np.int64)
    share = np.float32(1 / len(patch))
    for keypoint in range(start, stop):
        count = first_z = first_y = first_x = 0
        for voxel in range(len(patch)):
            z, y = keypoints[keypoint, 0] + patch[voxel, 0], keypoints[keypoint, 1] + patch[voxel, 1]
            x = keypoints[keypoint, 2] + patch[voxel, 2]
            if z % step == parity[0] and y % step == parity[1] and x % step == parity[2]:
                if count == 0:
                    first_z, first_y, first_x = z // step, y // step, x // step
                offsets[count] = ((z // step - first_z) * span + y // step - first_y) * span + x // step - first_x
                vectors[count, 0], vectors[count, 1], vectors[count, 2], vectors[count, 3] = _unit_vector(
                    source, z, y, x, edge
                )
                count += 1
        if count == 0:
            continue
        clear(vectors[count:].reshape(-1))
        corner = first_z - side // 2, first_y - side // 2, first_x - side // 2
        for component in range(4):
            copy_window(lattice[component], corner, span, np.float32(component == 3), window[component])
        for dz in range(side):
            clear(sums)
            for voxel in range(0, count, 4):
                _add_four(sums, window, dz * span * span, offsets[voxel:], vectors[voxel:])
            for dy in range(side):
                out, row = costs[keypoint, dz, dy], sums[dy * span :]
                for dx in range(side):
                    out[dx] -= share * row[dx]


@kernel
def _add_four(sums: np.ndarray, window: np.ndarray, base: int, offsets: np.ndarray, vectors: np.ndarray) -> None:
    """Add four patch voxels at once, so that the sums are loaded and stored a quarter as often."""
    z, y, x, e = window[0, base:], window[1, base:], window[2, base:], window[3, base:]
    p, q, r, s = np.uint64(offsets[0]), np.uint64(offsets[1]), np.uint64(offsets[2]), np.uint64(offsets[3])
    pz, py, px, pe = vectors[0, 0], vectors[0, 1], vectors[0, 2], vectors[0, 3]
    qz, qy, qx, qe = vectors[1, 0], vectors[1, 1], vectors[1, 2], vectors[1, 3]
    rz, ry, rx, re = vectors[2, 0], vectors[2, 1], vectors[2, 2], vectors[2, 3]
    sz, sy, sx, se = vectors[3, 0], vectors[3, 1], vectors[3, 2], vectors[3, 3]
    for i in range(np.uint64(len(sums))):
        a = pz * z[p + i] + py * y[p + i] + px * x[p + i] + pe * e[p + i]
        b = qz * z[q + i] + qy * y[q + i] + qx * x[q + i] + qe * e[q + i]
        c = rz * z[r + i] + ry * y[r + i] + rx * x[r + i] + re * e[r + i]
        d = sz * z[s + i] + sy * y[s + i] + sx * x[s + i] + se * e[s + i]
        sums[i] += a * a + b * b + c * c + d * d
