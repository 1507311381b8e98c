"""Interpolation and smoothing along one axis, as the few source voxels that make each target voxel."""

from typing import NamedTuple

import numpy as np

from .sampling import locate

Band = tuple[np.ndarray, np.ndarray]
"""For each target voxel, the first source voxel that counts and the weights from there on."""

_NEGLIGIBLE_WEIGHT = 2e-3


class Taps(NamedTuple):
    """Both have a row for each target voxel. A source voxel may appear in a row more than once."""

    voxels: np.ndarray
    weights: np.ndarray

    @classmethod
    def interpolating(cls, indices: np.ndarray, count: int, sigma: float, cubic: bool) -> "Taps":
        """Among `count` voxels, which are first smoothed with a Gaussian that is mirrored at their ends."""
        cell, t = locate(indices, count)
        s = 1 - t
        if cubic:  # Catmull-Rom
            taps = {-1: -t * s * s / 2, 0: s + t * s * (1 - 1.5 * t), 1: t + t * s * (1 - 1.5 * s), 2: -t * t * s / 2}
        else:
            taps = {0: s, 1: t}
        plain = cls((cell[:, None] + list(taps)).clip(0, count - 1), np.stack(list(taps.values()), 1))
        if sigma <= 0.2:
            return plain
        offsets = np.arange(-int(3 * sigma + 0.5), int(3 * sigma + 0.5) + 1)
        voxels, bell = (np.arange(count)[:, None] + offsets) % (2 * count), np.exp(-0.5 * (offsets / sigma) ** 2)
        return plain.after(cls(np.minimum(voxels, 2 * count - 1 - voxels), np.broadcast_to(bell, voxels.shape)))

    @classmethod
    def tents(cls, indices: np.ndarray, count: int, width: float) -> "Taps":
        """The weights fall to 0 at `width` voxels from each index."""
        indices, reach = indices.clip(0, count - 1)[:, None], int(np.ceil(width))
        voxels = indices.astype(int) + np.arange(1 - reach, reach + 1)
        weights = np.maximum(1 - np.abs(indices - voxels) / width, 0) * ((voxels >= 0) & (voxels < count))
        return cls(voxels.clip(0, count - 1), weights)

    @classmethod
    def blocks(cls, count: int, size: int) -> "Taps":
        voxels = np.arange(-(-count // size) * size).reshape(-1, size)
        return cls(voxels.clip(0, count - 1), np.ones(voxels.shape))

    def after(self, earlier: "Taps") -> "Taps":
        """One step that does what the earlier one and then this one do."""
        weights = self.weights[..., None] * earlier.weights[self.voxels]
        return Taps(earlier.voxels[self.voxels].reshape(len(weights), -1), weights.reshape(len(weights), -1))

    def band(self, count: int, negligible: float = _NEGLIGIBLE_WEIGHT) -> Band:
        """Without weights that are `negligible` beside a row's largest. The others are scaled to add up to 1."""
        rows, lowest = np.arange(len(self.voxels))[:, None], self.voxels.min(1, keepdims=True)
        span = int((self.voxels - lowest).max()) + 1
        places = rows * 3 * span + span + self.voxels - lowest  # with a span of zeros on either side
        summed = np.bincount(places.ravel(), self.weights.ravel(), len(rows) * 3 * span).reshape(len(rows), -1)
        counts = np.abs(summed) > negligible * np.abs(summed).max(1, keepdims=True)
        begin, end = counts.argmax(1), 3 * span - counts[:, ::-1].argmax(1)
        width, origin = (end - begin).max(), lowest[:, 0] - span
        first = np.minimum(origin + begin, count - width)
        weights = (summed * counts)[rows, (first - origin)[:, None] + np.arange(width)]
        return first.astype(np.uint32), (weights / weights.sum(1, keepdims=True)).astype(np.float32)
