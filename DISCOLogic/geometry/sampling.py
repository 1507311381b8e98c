"""Values of an array (z, y, x) between its voxels. Indices are continuous, and stacked as (3, ...)."""

import numpy as np

from ..runtime.parallel import kernel


def locate(indices: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell that holds each index along an axis of `count` points, and how far into it. Outside, the edge."""
    indices = np.clip(indices, 0, count - 1)
    cells = np.minimum(indices.astype(np.int64), max(count - 2, 0))
    return cells, indices - cells


def sample_linear(volume: np.ndarray, indices: np.ndarray, outside: float | None = None) -> np.ndarray:
    """Trilinear values, as float32. Half a voxel past the edge `outside` begins, as in ITK; None keeps the edge."""
    volume = np.ascontiguousarray(volume).view()
    volume.flags.writeable = False  # numba would compile once more for a writable array
    flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
    values = np.empty(flat.shape[1], np.float32)
    _trilinear(volume.reshape(-1), volume.shape, flat, outside is not None, float(outside or 0), values)
    return values.reshape(indices.shape[1:])


def sample_nearest(volume: np.ndarray, indices: np.ndarray, outside: float = 0) -> np.ndarray:
    """The nearest voxel's value, untouched. The volume may have a fourth axis of components."""
    flat = np.zeros(indices.shape[1:], np.intp)
    beyond = np.zeros(indices.shape[1:], bool)
    for along, count in zip(indices, volume.shape, strict=False):
        nearest = np.floor(along + np.float32(0.5)).clip(-1, count).astype(np.intp)
        beyond |= (nearest < 0) | (nearest >= count)
        flat *= count
        flat += nearest
    values = volume.reshape(-1, *volume.shape[3:]).take(flat, axis=0, mode="clip")
    values[beyond] = outside
    return values


@kernel
def _trilinear(
    voxels: np.ndarray,
    shape: tuple[int, int, int],
    indices: np.ndarray,
    bounded: bool,
    outside: float,
    values: np.ndarray,
) -> None:
    nz, ny, nx = shape
    # Offsets are unsigned, which spares the code for negative indices.
    dx, dy, dz = np.uint64(nx > 1), np.uint64(nx * (ny > 1)), np.uint64(nx * ny * (nz > 1))
    zero, low = np.float32(0), np.float32(-0.5)
    last_x, last_y, last_z = np.float32(nx - 1), np.float32(ny - 1), np.float32(nz - 1)
    for n in range(values.size):
        z, y, x = indices[0, n], indices[1, n], indices[2, n]
        if not (zero <= x < last_x and zero <= y < last_y and zero <= z < last_z):
            if bounded and not (low <= x < last_x - low and low <= y < last_y - low and low <= z < last_z - low):
                values[n] = outside
                continue
            x = min(x, last_x) if x > zero else zero  # NaN too ends up inside the array
            y = min(y, last_y) if y > zero else zero
            z = min(z, last_z) if z > zero else zero
            i, j, k = max(min(int(x), nx - 2), 0), max(min(int(y), ny - 2), 0), max(min(int(z), nz - 2), 0)
        else:
            i, j, k = int(x), int(y), int(z)
        u, v, w = x - np.float32(i), y - np.float32(j), z - np.float32(k)
        at = np.uint64((k * ny + j) * nx + i)
        a, b = np.float32(voxels[at]), np.float32(voxels[at + dy])
        c, d = np.float32(voxels[at + dz]), np.float32(voxels[at + dz + dy])
        at += dx
        a += u * (np.float32(voxels[at]) - a)
        b += u * (np.float32(voxels[at + dy]) - b)
        c += u * (np.float32(voxels[at + dz]) - c)
        d += u * (np.float32(voxels[at + dz + dy]) - d)
        a += v * (b - a)
        c += v * (d - c)
        values[n] = a + w * (c - a)
