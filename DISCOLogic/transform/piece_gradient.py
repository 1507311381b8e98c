"""∇y within one piece of a displacement field.

The differences along the edges that have both ends in the piece are averaged by normalised convolution, onto a grid
whose spacing is the Gaussian's σ. A node has four channels for each axis: whether its next edge counts, and the rise of
the three components along that edge. They lie side by side, so that one vector operation filters them all.
"""

import numpy as np

from ..geometry.grid import Box, Grid
from ..geometry.resample import resample
from ..geometry.sampling import locate
from ..geometry.volume import Volume
from ..runtime.lanes import LANES, in_all_lanes, load, registers, store, transpose
from ..runtime.parallel import kernel, over_slabs

Band = tuple[np.ndarray, np.ndarray]
"""For each coarse point along an axis, the first node that counts, and the weights (tap, channel) from there on."""

_CHANNELS = 16  # twelve, filled up to whole registers
_LEAST_COUNT = np.float32(1e-9)
_SLABS = 8


class PieceGradient:
    """It keeps the channels filtered within each layer of nodes. Filtered along z too, they would be twice as large."""

    def __init__(self, displacement: np.ndarray, piece: Volume, box: Box, sigma_mm: float) -> None:
        """`piece` marks nodes of the displacement's grid. Those outside `box` are not looked at."""
        nodes = piece.cropped(box).grid
        self.grid, self._spacing = Grid.around(nodes.origin, nodes.upper, sigma_mm), nodes.spacing.astype(np.float32)
        self._along_z, along_y, along_x = (_band(nodes, self.grid, axis, sigma_mm) for axis in range(3))
        self._layers = np.empty((nodes.shape[0], *self.grid.shape[1:], _CHANNELS), np.float32)
        corner, marks = tuple(int(side.start) for side in box), np.ascontiguousarray(piece.values[box]).view(np.uint8)
        over_slabs(
            _filter_layers, len(marks), displacement, corner, marks, along_y, along_x, self._layers, slabs=_SLABS
        )

    def determinants(self) -> Volume:
        values = np.empty(self.grid.shape, np.float32)
        over_slabs(_determinants, values.shape[1], self._layers, self._along_z, self._spacing, values, slabs=_SLABS)
        return Volume(values, self.grid)

    def at(self, points: np.ndarray) -> np.ndarray:
        """As (N, 3, 3), interpolated between the coarse points."""
        cells, shares = zip(*map(locate, self.grid.to_indices(points).T, self.grid.shape), strict=True)
        gradients = np.zeros((len(points), 3, 3), np.float32)
        places = np.array(cells), np.array(shares, np.float32)
        over_slabs(
            _gradients, len(points), self._layers, self._along_z, self._spacing, *places, gradients, slabs=_SLABS
        )
        return gradients


def _band(nodes: Grid, coarse: Grid, axis: int, sigma_mm: float) -> Band:
    def matrix(offset: float, count: int) -> np.ndarray:
        """Of `resample` along this axis: what that makes of the identity."""
        spacing, origin = nodes.spacing[axis], nodes.origin[axis] - coarse.origin[axis]
        source = Grid(np.array([origin + offset * spacing, 0, 0]), np.array([spacing, 1, 1]), (count, 1, count))
        target = Grid(np.zeros(3), np.array([coarse.spacing[axis], 1, 1]), (coarse.shape[axis], 1, count))
        return resample(Volume(np.eye(count)[:, None], source), target, np.array([sigma_mm, 0, 0])).values[:, 0]

    count = nodes.shape[axis]
    matrices = np.stack([matrix(0, count), np.pad(matrix(0.5, count - 1), ((0, 0), (0, 1)))], axis=2)
    counts = np.count_nonzero(matrices, axis=2) > 0
    first = counts.argmax(axis=1)
    width = (count - counts[:, ::-1].argmax(axis=1) - first).max()
    first = np.minimum(first, count - width)
    weights = np.take_along_axis(matrices, (first[:, None] + np.arange(width))[..., None], axis=1)
    return first, weights.take(np.arange(_CHANNELS) // 4 == axis, axis=2)


@kernel
def _filter_layers(
    start: int,
    stop: int,
    displacement: np.ndarray,
    corner: tuple[int, int, int],
    piece: np.ndarray,
    along_y: Band,
    along_x: Band,
    layers: np.ndarray,
) -> None:
    (depth, height, width), (z0, y0, x0), columns = piece.shape, corner, layers.shape[2]
    by_channel = np.zeros((_CHANNELS, width + LANES), np.float32)
    by_node = np.empty((1, width + LANES, _CHANNELS), np.float32)
    rows, square = np.empty((height, columns, _CHANNELS), np.float32), registers(LANES)
    for z in range(start, stop):
        for y in range(height):
            for axis in range(3):
                k, j, i = min(z + (axis == 0), depth - 1), min(y + (axis == 1), height - 1), int(axis == 2)
                counts, tails, heads = by_channel[4 * axis], piece[z, y], piece[k, j, i:]
                for x in range(width - i):
                    counts[x] = np.float32(np.int32(tails[x] & heads[x]))
                for c in range(3):
                    here, ahead = displacement[c, z0 + z, y0 + y, x0:], displacement[c, z0 + k, y0 + j, x0 + i :]
                    rises = by_channel[4 * axis + 1 + c]
                    for x in range(width - i):
                        rises[x] = counts[x] * (ahead[x] - here[x])
            for x in range(0, width, LANES):
                for channel in range(0, _CHANNELS, LANES):
                    for lane in range(LANES):
                        square[lane] = load(by_channel, (channel + lane) * (width + LANES) + x)
                    transpose(square)
                    for lane in range(LANES):
                        store(by_node, (x + lane) * _CHANNELS + channel, square[lane])
            _filter_row(by_node, along_x, rows, y * columns)
        for y in range(layers.shape[1]):
            _filter(rows, 0, columns, along_y, y, layers, (z * layers.shape[1] + y) * columns, columns)


@kernel
def _filter_row(source: np.ndarray, band: Band, target: np.ndarray, to: int) -> None:
    """Along x. A call of `_filter` for each point would take longer than its sums."""
    first, weights = band
    taps = weights.shape[1]
    for point in range(len(first)):
        for channel in range(0, _CHANNELS, LANES):
            sums = in_all_lanes(0)
            for tap in range(taps):
                weight = load(weights, (point * taps + tap) * _CHANNELS + channel)
                sums += weight * load(source, (first[point] + tap) * _CHANNELS + channel)
            store(target, (to + point) * _CHANNELS + channel, sums)


@kernel
def _filter(
    source: np.ndarray, at: int, stride: int, band: Band, point: int, target: np.ndarray, to: int, count: int
) -> None:
    """For one coarse `point`, of `count` nodes in a row. `at`, `stride` and `to` count nodes."""
    first, weights = band
    taps, at = weights.shape[1], at + first[point] * stride
    for channel in range(0, _CHANNELS, LANES):
        for n in range(count):
            sums = in_all_lanes(0)
            for tap in range(taps):
                weight = load(weights, (point * taps + tap) * _CHANNELS + channel)
                sums += weight * load(source, (at + n + tap * stride) * _CHANNELS + channel)
            store(target, (to + n) * _CHANNELS + channel, sums)


@kernel
def _determinants(
    start: int, stop: int, layers: np.ndarray, along_z: Band, spacing: np.ndarray, values: np.ndarray
) -> None:
    depth, height, width = values.shape
    row = np.empty((1, width, _CHANNELS), np.float32)
    for y in range(start, stop):
        for z in range(depth):
            _filter(layers, y * width, height * width, along_z, z, row, 0, width)
            for x in range(width):
                length_z = max(row[0, x, 0], _LEAST_COUNT) * spacing[0]
                length_y = max(row[0, x, 4], _LEAST_COUNT) * spacing[1]
                length_x = max(row[0, x, 8], _LEAST_COUNT) * spacing[2]
                a, b, c = row[0, x, 1] + length_z, row[0, x, 2], row[0, x, 3]
                d, e, f = row[0, x, 5], row[0, x, 6] + length_y, row[0, x, 7]
                g, h, i = row[0, x, 9], row[0, x, 10], row[0, x, 11] + length_x
                volume = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
                values[z, y, x] = volume / (length_z * length_y * length_x)


@kernel
def _gradients(
    start: int,
    stop: int,
    layers: np.ndarray,
    along_z: Band,
    spacing: np.ndarray,
    cells: np.ndarray,
    shares: np.ndarray,
    gradients: np.ndarray,
) -> None:
    (_, height, width, _), pair = layers.shape, np.empty((1, 2, _CHANNELS), np.float32)
    for n in range(start, stop):
        for k in range(2):
            for j in range(2):
                _filter(
                    layers,
                    (cells[1, n] + j) * width + cells[2, n],
                    height * width,
                    along_z,
                    cells[0, n] + k,
                    pair,
                    0,
                    2,
                )
                for i in range(2):
                    weight = abs((1 - k - shares[0, n]) * (1 - j - shares[1, n]) * (1 - i - shares[2, n]))
                    for axis in range(3):
                        per_mm = weight / (max(pair[0, i, 4 * axis], _LEAST_COUNT) * spacing[axis])
                        for c in range(3):
                            gradients[n, c, axis] += per_mm * pair[0, i, 4 * axis + 1 + c]
        for axis in range(3):
            gradients[n, axis, axis] += 1
