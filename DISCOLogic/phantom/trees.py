"""The phantom's vessels and airways: branching tubes, in the millimetres of a full-size chest (LPS)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .anatomy import FIELD_OF_VIEW_MM, lung_depth
from .motion import Motion, inhale_to_exhale

_LONGEST_PIECE_MM = 12.0  # the breath bends a piece this short by under 0.1 mm
_MURRAY_EXPONENT = 3.0  # a parent's radius to this power is the sum of its children's
_CARINA = (0.0, 8.0, 48.0)

Branch = tuple[np.ndarray, np.ndarray, float]


@dataclass(frozen=True)
class Tubes:
    starts: np.ndarray
    ends: np.ndarray
    radii: np.ndarray

    @classmethod
    def along(cls, branches: Sequence[Branch]) -> "Tubes":
        pieces: list[Branch] = []
        for start, end, radius in branches:
            count = int(np.linalg.norm(end - start) / _LONGEST_PIECE_MM) + 1
            step = (end - start) / count
            pieces += [(start + i * step, start + (i + 1) * step, radius) for i in range(count)]
        return cls(*(np.array(column) for column in zip(*pieces, strict=True)))

    def exhaled(self, breath: Motion) -> "Tubes":
        """Return the tubes after breathing out, each with its volume kept."""
        starts, ends = inhale_to_exhale(self.starts, breath), inhale_to_exhale(self.ends, breath)
        shortening = np.linalg.norm(self.ends - self.starts, axis=1) / np.linalg.norm(ends - starts, axis=1)
        return Tubes(starts, ends, self.radii * np.sqrt(shortening))

    def cover(self, axes: Sequence[np.ndarray], blur: float, wall: float = 0.0) -> np.ndarray:
        """Compute the share of each voxel that the tubes fill, indexed z, y, x. `axes` are the voxels' x, y and z."""
        filled = np.zeros([len(axis) for axis in axes[::-1]], np.float32)
        radii = self.radii + wall
        reach = (radii + blur / 2)[:, None]
        low, high = np.minimum(self.starts, self.ends) - reach, np.maximum(self.starts, self.ends) + reach
        boxes = np.stack([np.searchsorted(axes[i], bound[:, i]) for i in range(3) for bound in (low, high)], axis=1)
        # The blurred edge adds to a tube's cross-section, so a thin tube is dimmed to keep its mass.
        peaks = radii**2 / (radii**2 + blur**2 / 12)
        rows = (column.tolist() for column in (boxes, self.starts, self.ends - self.starts, radii, peaks))
        for (x0, x1, y0, y1, z0, z1), start, (dx, dy, dz), radius, peak in zip(*rows, strict=True):
            x, y, z = axes[0][x0:x1] - start[0], axes[1][y0:y1, None] - start[1], axes[2][z0:z1, None, None] - start[2]
            along = np.minimum(np.maximum((x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz), 0), 1)
            distance = np.sqrt(np.square(x - along * dx) + np.square(y - along * dy) + np.square(z - along * dz))
            box = filled[z0:z1, y0:y1, x0:x1]
            np.maximum(box, peak * np.minimum((radius - distance) / blur + 0.5, 1), out=box)
        return filled


def grow_trees(random: np.random.Generator, scale: float, sliding: bool = False) -> tuple[Tubes, Tubes]:
    """Grow the vessels and the airways' lumen.

    A smaller chest has fewer twigs, so that they stay thick enough to see.
    """
    candidates = (random.random((20_000, 3)) - 0.5) * FIELD_OF_VIEW_MM
    candidates = candidates[lung_depth(*candidates.T, sliding=sliding) > 2]
    twigs = max(16, round(700 * min(scale, 1.0) ** 2.5))
    twig_radius = 0.68 / min(scale, 1.0) ** 0.9
    carina = np.array(_CARINA)
    vessels: list[Branch] = []
    airways: list[Branch] = [(np.array([0.0, -6.0, 200.0]), carina, 8.5)]
    for side in (-1.0, 1.0):
        targets = candidates[side * candidates[:, 0] > 0]
        artery, vein, bronchus = np.array([[side * 34, -6, 22], [side * 40, 20, -12], [side * 36, 14, 16]])
        for root, tips in ((artery, targets[:twigs]), (vein, targets[twigs : 2 * twigs])):
            tree = _fill(root, tips, twig_radius)
            vessels += [(np.array([side * 8, -16, root[2] - 8]), root, tree[0][2]), *tree]
        airways += [(carina, bronchus, 6.0), *_fill(bronchus, targets[-10:], 1.5)]
    return Tubes.along(vessels), Tubes.along(airways)


def _fill(root: np.ndarray, tips: np.ndarray, twig_radius: float) -> list[Branch]:
    """Grow a tree to all tips: head for their centre, halve them along their longest axis, and repeat."""
    if len(tips) == 1:
        return [(root, tips[0], twig_radius)]
    centre = tips.mean(axis=0)
    fork = root + 0.45 * (centre - root)
    spread = tips - centre
    longest_axis = np.linalg.eigh(spread.T @ spread)[1][:, -1]
    order = np.argsort(spread @ longest_axis * np.sign(longest_axis.sum()))  # LAPACK builds differ in the sign
    halves = np.split(tips[order], [len(tips) // 2])
    trunk = (root, fork, twig_radius * len(tips) ** (1 / _MURRAY_EXPONENT))
    return [trunk, *(branch for half in halves for branch in _fill(fork, half, twig_radius))]
