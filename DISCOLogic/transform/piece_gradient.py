"""∇y within one piece of a displacement field.

The differences along the edges that have both ends in the piece are averaged by normalised convolution, onto a grid
whose spacing is the Gaussian's σ. A node has four channels for each axis: whether its next edge counts, and the rise of
the three components along that edge. They lie side by side, so that one vector operation filters them all.
"""

import numpy as np

from ..geometry.bands import Taps
from ..geometry.grid import Box, Grid
from ..geometry.sampling import locate
from ..geometry.volume import Volume
from ..runtime.lanes import LANES, in_all_lanes, load, load_as_floats, load_some, registers, store, transpose
from ..runtime.parallel import inlined, kernel, over_slabs

Band = tuple[np.ndarray, np.ndarray]
"""For each coarse point along an axis, the first node that counts, and the weights (tap, channel) from there on."""

_CHANNELS = 16  # twelve, filled up to whole registers
_PER_NODE, _PER_PAIR = _CHANNELS // LANES, 2 * _CHANNELS // LANES  # registers
_LEAST_COUNT = np.float32(1e-9)
_SLABS = 8


class PieceGradient:
    """It keeps the channels filtered within each layer of nodes. Filtered along z too, they would be twice as large."""

    def __init__(self, displacement: np.ndarray, piece: Volume, box: Box, sigma_mm: float) -> None:
        """Filter the nodes of the displacement's grid that `piece` marks. Those outside `box` are not looked at."""
        nodes = piece.cropped(box).grid
        self.grid, self._spacing = Grid.around(nodes.origin, nodes.upper, sigma_mm), nodes.spacing.astype(np.float32)
        self._along_z, along_y, along_x = (_band(nodes, self.grid, axis, sigma_mm) for axis in range(3))
        self._layers = np.empty((nodes.shape[0], *self.grid.shape[1:], _CHANNELS), np.float32)
        corner = tuple(int(side.start) for side in box)
        marks = np.pad(piece.values[box], ((0, 1), (0, 1), (0, LANES))).view(np.uint8)
        over_slabs(
            _filter_layers, nodes.shape[0], displacement, corner, marks, along_y, along_x, self._layers, slabs=_SLABS
        )

    def determinants(self) -> Volume:
        values = np.empty(self.grid.shape, np.float32)
        over_slabs(_determinants, values.shape[1], self._layers, self._along_z, self._spacing, values, slabs=_SLABS)
        return Volume(values, self.grid)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Interpolate ∇y between the coarse points, as (N, 3, 3)."""
        cells, shares = zip(*map(locate, self.grid.to_indices(points).T, self.grid.shape), strict=True)
        gradients = np.zeros((len(points), 3, 3), np.float32)
        places = np.array(cells), np.array(shares, np.float32)
        over_slabs(
            _gradients, len(points), self._layers, self._along_z, self._spacing, *places, gradients, slabs=_SLABS
        )
        return gradients


def _band(nodes: Grid, coarse: Grid, axis: int, sigma_mm: float) -> Band:
    def matrix(offset: float, count: int) -> np.ndarray:
        """Smooth so many samples, which lie `offset` nodes on, and interpolate them at the coarse points."""
        points_mm = coarse.origin[axis] - nodes.origin[axis] + coarse.spacing[axis] * np.arange(coarse.shape[axis])
        spacing, dense = nodes.spacing[axis], np.zeros((len(points_mm), count), np.float32)
        first, weights = Taps.interpolating(points_mm / spacing - offset, count, sigma_mm / spacing, False).band(count)
        np.put_along_axis(dense, first[:, None] + np.arange(weights.shape[1]), weights, axis=1)
        return dense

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
    """Filter the channels within each layer.

    `piece` has a margin of unmarked nodes after its last: one along z and y, and `LANES` along x.
    """
    (_, marked_rows, pitch), (z0, y0, x0), columns = piece.shape, corner, layers.shape[2]
    height, width, (_, all_layers, all_rows, row_size) = marked_rows - 1, pitch - LANES, displacement.shape
    mark_steps, node_steps = (marked_rows * pitch, pitch, 1), (all_rows * row_size, row_size, 1)
    by_node, rows = np.empty((1, pitch, _CHANNELS), np.float32), np.empty((height, columns, _CHANNELS), np.float32)
    channels, square, size = registers(_CHANNELS), registers(LANES), displacement.size
    for z in range(start, stop):
        for y in range(height):
            for x in range(0, width, LANES):
                mark, node = (z * marked_rows + y) * pitch + x, ((z0 + z) * all_rows + y0 + y) * row_size + x0 + x
                for axis in range(3):
                    channels[4 * axis] = load_as_floats(piece, mark) * load_as_floats(piece, mark + mark_steps[axis])
                for c in range(3):
                    at = c * all_layers * node_steps[0] + node
                    here = load_some(displacement, at, size - at)
                    for axis in range(3):
                        ahead = min(at + node_steps[axis], size)
                        rise = load_some(displacement, ahead, size - ahead) - here
                        channels[4 * axis + 1 + c] = channels[4 * axis] * rise
                for first in range(0, _CHANNELS, LANES):
                    for lane in range(LANES):
                        square[lane] = channels[first + lane] if first + lane < 12 else in_all_lanes(0)
                    transpose(square)
                    for lane in range(LANES):
                        store(by_node, (x + lane) * _CHANNELS + first, square[lane])
            _filter_row(by_node, along_x, rows, y * columns)
        for y in range(layers.shape[1]):
            _filter(rows, 0, columns, along_y, y, layers, (z * layers.shape[1] + y) * columns, columns)


@inlined
def _filter_row(source: np.ndarray, band: Band, target: np.ndarray, to: int) -> None:
    """Filter along x, two points at a time, so that their sums need not wait for each other."""
    (first, weights), sums = band, registers(_PER_PAIR)
    taps = weights.shape[1]
    for pair in range(0, len(first), 2):
        point = min(pair, len(first) - 2)
        nodes = first[point], first[point + 1]
        for n in range(_PER_PAIR):
            sums[n] = in_all_lanes(0)
        for tap in range(taps):
            for n in range(_PER_PAIR):
                channel = n % _PER_NODE * LANES
                weight = load(weights, ((point + n // _PER_NODE) * taps + tap) * _CHANNELS + channel)
                sums[n] += weight * load(source, (nodes[n // _PER_NODE] + tap) * _CHANNELS + channel)
        for n in range(_PER_PAIR):
            store(target, (to + point) * _CHANNELS + n * LANES, sums[n])


@inlined
def _filter(
    source: np.ndarray, at: int, stride: int, band: Band, point: int, target: np.ndarray, to: int, count: int
) -> None:
    """Filter a row of `count` nodes, two at least, for one coarse `point`. `at`, `stride` and `to` count nodes."""
    (first, weights), sums = band, registers(_PER_PAIR)
    taps, begin = weights.shape[1], at + first[point] * stride
    for pair in range(0, count, 2):
        node = min(pair, count - 2)
        for n in range(_PER_PAIR):
            sums[n] = in_all_lanes(0)
        for tap in range(taps):
            for n in range(_PER_PAIR):
                weight = load(weights, (point * taps + tap) * _CHANNELS + n % _PER_NODE * LANES)
                sums[n] += weight * load(source, (begin + node + tap * stride) * _CHANNELS + n * LANES)
        for n in range(_PER_PAIR):
            store(target, (to + node) * _CHANNELS + n * LANES, sums[n])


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
