"""The quick operations on boolean volumes, each against SciPy or plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry import bits, components, filters, morphology, tallies
from DISCOLogic.geometry.field_of_view import FieldOfView
from DISCOLogic.geometry.grid import Grid, unravel
from DISCOLogic.geometry.volume import Volume

SIZES = [(1, 1, 1), (9, 14, 63), (3, 20, 64), (7, 5, 131)]
IN_SLICE = ndimage.generate_binary_structure(3, 1) & np.array([False, True, False])[:, None, None]


def speckled(size, share):
    """A view that runs backwards, as a reoriented scan does."""
    return (np.random.default_rng(0).random(size) < share)[:, ::-1, ::-1]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2)])
@pytest.mark.parametrize("radius", [0.5, 1, 1.8, 4.3])
def test_dilation_and_erosion_are_by_a_ball(size, axes, radius):
    shape = speckled(size, 0.01)
    reaches = [int(radius) * (axis in axes) for axis in range(3)]
    ball = sum(along**2 for along in np.ogrid[tuple(slice(-reach, reach + 1) for reach in reaches)]) <= radius**2
    expected = ndimage.convolve(shape.astype(int), ball, mode="constant") > 0
    assert np.array_equal(morphology.dilated(shape, radius, axes), expected)
    assert np.array_equal(morphology.eroded(~shape, radius, axes), ~expected)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("steps", [(0, 0, 0), (1, 3, 2), (4, 0, 70)])
def test_dilation_by_a_box(size, steps):
    shape, reach = speckled(size, 0.004), np.array(steps)
    assert np.array_equal(morphology.box_dilated(shape, reach), ndimage.maximum_filter(shape, 2 * reach + 1))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("share", [0, 0.3, 0.7, 1])
@pytest.mark.parametrize("within_slices", [False, True])
def test_pieces_are_scipys(size, share, within_slices):
    shape, structure = speckled(size, share), IN_SLICE if within_slices else None
    labels, count = ndimage.label(shape, structure)
    found, values = (
        components.ConnectedComponents(shape, within_slices=within_slices),
        np.indices(size).sum(axis=0, dtype=np.uint8),
    )
    assert found.count == count
    assert np.array_equal(found.sizes(), np.bincount(labels.ravel())[1:])
    assert np.array_equal(found.totals(values), np.bincount(labels.ravel(), values.ravel())[1:])
    assert np.array_equal(found.to_mask(np.arange(count) % 3 == 0), labels % 3 == 1)
    filled = components.fill_holes(shape, within_slices=within_slices)
    assert np.array_equal(filled, ndimage.binary_fill_holes(shape, structure))


def test_components_come_largest_first_in_their_boxes():
    shape = speckled((9, 14, 70), 0.25)
    labels = ndimage.label(shape)[0]
    sizes, boxes = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    expected = [index for index in np.argsort(-sizes, kind="stable") if sizes[index] >= 5]
    for (box, piece), index in zip(components.components(shape, 5, margin=2), expected, strict=True):
        assert box == tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in boxes[index])
        assert np.array_equal(piece, labels[box] == index + 1)
    assert components.components(shape, shape.size) == []


def test_tallies_are_numpys():
    shape = speckled((300, 5, 70), 0.95)
    for axis, (profile, runs) in enumerate(zip(tallies.profiles(shape), tallies.run_counts(shape), strict=True)):
        assert np.array_equal(profile, shape.sum(axis=tuple({0, 1, 2} - {axis})))
        assert runs == np.count_nonzero(np.diff(shape.astype(int), axis=axis, prepend=0) == 1)
    assert tallies.centre(shape) == pytest.approx(np.argwhere(shape).mean(axis=0))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16])
@pytest.mark.parametrize("inverted", [False, True])
def test_packed_bits_are_numpys_and_unpack_again(size, dtype, inverted):
    shape = speckled(size, 0.5)
    words = bits.packed((shape * (256 if dtype == np.int16 else 6)).astype(dtype), 2, inverted=inverted)
    expected = np.pad(shape ^ inverted, ((0, 0), (0, 2), (0, 64 * words.shape[2] - size[2])))
    assert np.array_equal(words.view(np.uint8), np.packbits(expected, axis=2, bitorder="little"))
    assert np.array_equal(bits.unpacked(words, size).view(np.uint8), shape ^ inverted)


@pytest.mark.parametrize("size", SIZES)
def test_contact_counts_the_shared_faces(size):
    shape, other = np.random.default_rng(0).random((2, *size)) < 0.5
    beside = ndimage.convolve(other.astype(int), ndimage.generate_binary_structure(3, 1), mode="constant") - other
    assert morphology.contact(shape, other) == beside[shape].sum()


def test_a_flood_rises_level_by_level():
    random, levels = np.random.default_rng(0), [20, 35, 50]
    height, region = random.integers(0, 100, (8, 12, 15), np.int16), random.random((8, 12, 15)) < 0.8
    markers = random.integers(1, 4, height.shape, np.uint8) * (random.random(height.shape) < 0.02)
    expected = np.pad(markers, 1)
    for level in (*levels, 100):
        is_open, before = np.pad(region & (height <= level), 1), None
        while not np.array_equal(expected, before):
            before = expected.copy()
            for axis, shift in ((axis, shift) for axis in range(3) for shift in (1, -1)):
                expected = np.where(is_open & (expected == 0), np.roll(before, shift, axis), expected)
    assert np.array_equal(morphology.watershed(markers, region, height, levels), expected[1:-1, 1:-1, 1:-1])


@pytest.mark.parametrize(("beyond", "mode"), [("edge", "nearest"), ("symmetric", "reflect")])
@pytest.mark.parametrize("size", [(4, 20, 30), *SIZES])
@pytest.mark.parametrize("sigma", [(2.5, 0.6, 1), 0.1])
def test_smoothing_is_scipys(beyond, mode, size, sigma):
    values = np.random.default_rng(0).random(size, np.float32)
    expected = ndimage.gaussian_filter(values, sigma, mode=mode, truncate=3)
    assert filters.smoothed(values, sigma, beyond, truncate=3) == pytest.approx(expected, abs=1e-6)


@pytest.fixture
def field_of_view():
    spans = np.sort(np.random.default_rng(0).integers(0, 31, (6, 20, 2), np.int32), axis=2)
    return FieldOfView(Grid(np.array([3.0, -7.0, 11.0]), np.array([2.5, 1.0, 0.75]), (6, 20, 30)), spans)


@pytest.mark.parametrize("direction", [np.eye(3), np.diag([1.0, -1.0, -1.0]), np.eye(3)[[0, 2, 1]]])
def test_a_field_of_view_on_a_grid_is_where_its_points_lie(field_of_view, direction):
    grid = field_of_view.grid.centred(1.37, (16, 20, 22))
    grid = replace(grid, origin=(grid.origin + grid.upper - direction @ grid.extent) / 2, direction=direction)
    assert np.array_equal(field_of_view.on(grid), field_of_view.contains(grid.points()))


def test_padding_takes_the_value_of_the_nearest_scanned_voxel(field_of_view):
    grid = field_of_view.grid
    points, known = grid.points().reshape(-1, 3), field_of_view.contains(grid.points()).ravel()
    numbers = Volume(np.arange(len(points)).reshape(grid.shape), grid)
    sources = field_of_view.extrapolate_nearest(numbers)[0].values.ravel()
    least = np.abs(points[~known, None] - points[known]).sum(axis=2).min(axis=1)
    assert known[sources].all() and np.array_equal(sources[known], np.flatnonzero(known))
    assert np.abs(points - points[sources]).sum(axis=1)[~known] == pytest.approx(least)


@pytest.mark.parametrize("highest", [0, 2, 8, 255])
def test_labels_are_counted_as_by_numpy(highest):
    labels = np.random.default_rng(0).integers(0, highest + 1, (30, 100, 201), np.uint8)
    labels[:14] = np.minimum(labels[:14], 1)
    assert np.array_equal(tallies.label_counts(labels), np.bincount(labels[labels > 0], minlength=256))


@pytest.mark.parametrize("size", SIZES)
def test_flat_indices_and_the_bounding_box_are_numpys(size):
    shape = np.pad(speckled(size, 0.7), ((2, 3), (0, 4), (5, 0)))
    voxels = np.argwhere(shape)
    assert np.array_equal(unravel(np.flatnonzero(shape), shape.shape), voxels)
    assert morphology.bounding_box(shape) == tuple(map(slice, voxels.min(axis=0), voxels.max(axis=0) + 1))
