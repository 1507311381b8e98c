"""Solves x + u(x) = y for x by Newton's method, on the trilinear field itself.

The fixed-point iteration x = y - u(x) diverges where the lung doubles in length, and crawls where it collapses.
Everything here is in the field's own voxel units: `shifts` is (3, z, y, x), and each component is multiplied by
its `scales`. That spares a large field from being copied.
"""

import numpy as np

from ..runtime import parallel
from ..runtime.parallel import kernel

Scales = tuple[float, ...]

_TOLERANCE = 1e-5
_STEPS = 60
_CHUNK = 1 << 14
_RESTART_OFFSETS = np.concatenate([reach * sign * np.eye(3) for reach in (1, 2, 4) for sign in (1, -1)])
_SEAM_REACH, _LEAST_SLIP = 2, 0.7  # in nodes


def solve(shifts: np.ndarray, targets: np.ndarray, scales: Scales = (1.0, 1.0, 1.0)) -> np.ndarray:
    """Find the positions (N, 3) that move to `targets`. Where a field folds, they are the closest that were found."""
    targets = np.ascontiguousarray(targets, np.float64)
    positions, misses = _iterate_from(targets.copy(), shifts, scales, targets, chained=True)
    # In a seam, the slope changes so much from cell to cell that a few searches end in a circle.
    unsolved = np.flatnonzero(misses >= _TOLERANCE)
    for offset in _RESTART_OFFSETS:
        if not len(unsolved):
            break
        found, missed = _iterate_from(positions[unsolved] + offset, shifts, scales, targets[unsolved])
        closer = missed < misses[unsolved]
        positions[unsolved[closer]], misses[unsolved[closer]] = found[closer], missed[closer]
        unsolved = unsolved[missed >= _TOLERANCE]
    _prefer_inside(positions, shifts, scales, targets)
    return positions


def _prefer_inside(positions: np.ndarray, shifts: np.ndarray, scales: Scales, targets: np.ndarray) -> None:
    """Replace solutions outside the grid by ones inside it.

    Where a seam meets the grid's edge, the map's continuation can overlap the tissue. The tissue is the answer.
    """
    last = np.array(shifts.shape[1:]) - 1
    outside = np.flatnonzero(_beyond_a_seam(positions, shifts, scales))
    edge = positions[outside].clip(0, last)
    for offset in _RESTART_OFFSETS:
        if not len(outside):
            break
        found, missed = _iterate_from((edge + offset).clip(0, last), shifts, scales, targets[outside])
        inside = (missed < _TOLERANCE) & ((found >= 0) & (found <= last)).all(1)
        positions[outside[inside]] = found[inside]
        outside, edge = outside[~inside], edge[~inside]


@kernel
def _beyond_a_seam(positions: np.ndarray, shifts: np.ndarray, scales: Scales) -> np.ndarray:
    """Mark which positions lie outside the grid, with a slip around their nearest node."""
    found, node = np.zeros(len(positions), np.bool_), np.empty(3, np.int64)
    for n in range(len(positions)):
        inside, slip = True, 0.0
        for a in range(3):
            last = shifts.shape[a + 1] - 1
            clamped = min(positions[n, a], float(last)) if positions[n, a] > 0.0 else 0.0
            node[a], inside = int(clamped + 0.5), inside and clamped == positions[n, a]
        if inside:
            continue
        for a in range(3):
            for step in (-_SEAM_REACH, _SEAM_REACH):
                offset = min(max(node[a] + step, 0), shifts.shape[a + 1] - 1) - node[a]
                z, y, x = node[0] + offset * (a == 0), node[1] + offset * (a == 1), node[2] + offset * (a == 2)
                for c in range(3):
                    slip = max(slip, abs(scales[c] * (shifts[c, z, y, x] - shifts[c, node[0], node[1], node[2]])))
        found[n] = slip > _LEAST_SLIP
    return found


def _iterate_from(
    positions: np.ndarray, shifts: np.ndarray, scales: Scales, targets: np.ndarray, *, chained: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    misses, slabs = np.empty(len(targets)), -(-len(targets) // _CHUNK)
    parallel.over_slabs(_newton, len(targets), shifts, scales, targets, positions, misses, chained, slabs=slabs)
    return positions, misses


@kernel
def _newton(
    start: int,
    stop: int,
    shifts: np.ndarray,
    scales: Scales,
    targets: np.ndarray,
    positions: np.ndarray,
    misses: np.ndarray,
    chained: bool,
) -> None:
    """Take damped Newton steps.

    If `chained`, a target next to the one before it, as along a row of voxels, starts from that one's solution.
    """
    least_miss = np.inf
    cell = np.empty((3, 2), np.int64)
    share, within = np.empty(3), np.empty(3)
    x, base, residual, step = np.empty(3), np.empty(3), np.empty(3), np.empty(3)
    slope = np.empty((3, 3))
    for n in range(start, stop):
        near = chained and least_miss < _TOLERANCE
        for a in range(3):
            near = near and abs(targets[n, a] - targets[n - 1, a]) < 1.0
        for a in range(3):
            x[a] = positions[n - 1, a] + targets[n, a] - targets[n - 1, a] if near else positions[n, a]
        base_miss, least_miss, damping = np.inf, np.inf, 1.0
        for _ in range(_STEPS):
            for a in range(3):
                last = shifts.shape[a + 1] - 1
                clamped = min(x[a], float(last)) if x[a] > 0.0 else 0.0
                cell[a, 0] = max(min(int(clamped), last - 1), 0)
                cell[a, 1] = min(cell[a, 0] + 1, last)
                share[a] = clamped - cell[a, 0]
                within[a] = 1.0 if clamped == x[a] else 0.0
            w, v, u = share[0], share[1], share[2]
            miss = 0.0
            for a in range(3):
                value, dx, dy, dz = 0.0, 0.0, 0.0, 0.0
                for k in range(2):
                    for j in range(2):
                        left = float(shifts[a, cell[0, k], cell[1, j], cell[2, 0]])
                        rise = shifts[a, cell[0, k], cell[1, j], cell[2, 1]] - left
                        wy, wz = (v if j else 1.0 - v), (w if k else 1.0 - w)
                        value += (left + u * rise) * wy * wz
                        dx += rise * wy * wz
                        dy += (left + u * rise) * (2 * j - 1) * wz
                        dz += (left + u * rise) * wy * (2 * k - 1)
                value, dx, dy, dz = scales[a] * value, scales[a] * dx, scales[a] * dy, scales[a] * dz
                slope[a, 0], slope[a, 1], slope[a, 2] = dz * within[0], dy * within[1], dx * within[2]
                slope[a, a] += 1.0
                residual[a] = targets[n, a] - x[a] - value
                miss += abs(residual[a])
            if miss < least_miss:
                least_miss = miss
                for a in range(3):
                    positions[n, a] = x[a]
            if miss < _TOLERANCE:
                break
            # A step that is still no better at 1/64 is taken anyway: it ends just behind a kink between two cells.
            if miss < base_miss or damping < 0.02:
                base_miss, damping, determinant = miss, 1.0, 0.0
                for a in range(3):  # Cramer's rule
                    b, c = (a + 1) % 3, (a + 2) % 3
                    c0 = slope[1, b] * slope[2, c] - slope[2, b] * slope[1, c]
                    c1 = slope[2, b] * slope[0, c] - slope[0, b] * slope[2, c]
                    c2 = slope[0, b] * slope[1, c] - slope[1, b] * slope[0, c]
                    determinant = c0 * slope[0, a] + c1 * slope[1, a] + c2 * slope[2, a]
                    step[a] = c0 * residual[0] + c1 * residual[1] + c2 * residual[2]
                for a in range(3):
                    base[a] = x[a]
                    step[a] = step[a] / determinant if determinant > 1e-9 else residual[a]
            else:
                damping *= 0.5
            for a in range(3):
                x[a] = base[a] + damping * step[a]
        misses[n] = least_miss
