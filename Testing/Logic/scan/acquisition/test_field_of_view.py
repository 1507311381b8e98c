"""The field of view against shapes that are known, and its kernels against plain NumPy."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial import ConvexHull

from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.acquisition.padding import _convex_hull, find_padding
from DISCOLogic.scan.correction import correct
from Testing.input_files import heard
from Testing.known_lungs import scan_of
from Testing.known_maps import DIRECTIONS, centred_grid

GRID = Grid(np.zeros(3), np.array([3.0, 2.0, 2.0]), (20, 80, 80))
Z, Y, X = np.indices(GRID.shape) - np.array([10, 40, 40])[:, None, None, None]
NOISE = np.random.default_rng(0).normal(0, 10, GRID.shape)
PATIENT_AND_TABLE = (np.hypot(Y, X) < 20) | (np.abs(Y - 30) < 3) & (np.abs(X) < 30)
SCAN = NOISE - 1000 * ~PATIENT_AND_TABLE
SHAPES = {
    "cylinder": np.hypot(Y, X) < 38,
    "cone beam": np.hypot(Y, X - 8) < np.minimum(30, 90 - 9 * np.abs(Z)),
    "tilted slab": np.abs(Z + 0.1 * Y) < 6,
    "frame": (np.abs(Y) < 39) & (np.abs(X) < 39),
    "slices": (Z > -6) & (Z != 3),
}


def field_of_view(values, grid=GRID):
    return find_padding(Volume(np.rint(values).astype(np.int16), grid)).field_of_view


@pytest.mark.parametrize("value", [-1024, -1000, 0, 3071])
@pytest.mark.parametrize("shape", SHAPES)
def test_padding_of_any_value_and_shape_is_found_to_a_voxel_or_two(shape, value):
    found = field_of_view(np.where(SHAPES[shape], SCAN, value)).on(GRID)
    assert not (found & ~ndimage.binary_dilation(SHAPES[shape])).any()
    assert found[ndimage.minimum_filter(SHAPES[shape], 5)].all()


def test_a_scan_with_no_padding_is_whole_and_is_not_copied():
    scan = Volume(SCAN.astype(np.int16), GRID)
    with heard() as warnings:
        read = correct(scan, "The scan")
    assert not read.field_of_view.is_padded and read.image.values is scan.values and not warnings


def test_blanked_air_leaves_the_skin_in_view_and_the_cut_out_of_it():
    in_circle = np.hypot(Y, X + 22) < 36
    found = field_of_view(np.where(PATIENT_AND_TABLE & in_circle, NOISE.round() + 0.0, -1000)).on(GRID)
    assert found[PATIENT_AND_TABLE & in_circle].all() and not found[~ndimage.binary_dilation(in_circle)].any()


@pytest.mark.parametrize("orientation", ["RAI", "SLA", "PIR"])
def test_the_order_of_the_voxels_does_not_matter(orientation):
    scan = Volume(np.where(SHAPES["cone beam"], SCAN, 0).astype(np.int16), GRID)
    stored = Volume.of(sitk.DICOMOrient(scan.image(), orientation))
    reads = [scan_of(each) for each in (scan, stored)]
    assert np.array_equal(reads[0].field_of_view.on(GRID), reads[1].field_of_view.on(GRID))
    assert np.array_equal(reads[0].image.values, reads[1].image.reoriented().values)
    assert (reads[0].image.values[~SHAPES["cone beam"]] == -1024).all()


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_it_contains_the_points_whose_nearest_voxel_was_scanned(direction):
    view, other = field_of_view(np.where(SHAPES["cone beam"], SCAN, 0)), centred_grid((9, 9, 9), (4, 5, 6), direction)
    mask = (view.spans[..., :1] <= np.arange(80)) & (np.arange(80) < view.spans[..., 1:])
    points = np.random.default_rng(1).uniform(-20, 170, (5000, 3)) * (0.4, 1, 1)
    truth = Volume(mask, GRID).nearest_at(points)
    assert 0.05 < truth.mean() < 0.5 and np.array_equal(view.contains(points), truth)
    assert np.count_nonzero(view.contains_indices(other.to_indices(points).T, other) != truth) <= 1


def test_padding_is_continued_from_the_nearest_voxel():
    view = field_of_view(np.where(SHAPES["cone beam"], SCAN, 0))
    scanned, places = view.on(GRID), GRID.points()
    (sources,) = view.extrapolate_nearest(Volume(np.arange(scanned.size).reshape(GRID.shape), GRID))
    assert scanned.take(sources.values).all()
    tried = (slice(None, None, 3), slice(None, None, 9), slice(None, None, 9))
    least = np.abs(places[tried][..., None, :] - places[scanned]).sum(-1).min(-1)
    assert np.abs(places.reshape(-1, 3)[sources.values] - places).sum(-1)[tried] == pytest.approx(least)


def test_neither_foam_nor_lung_that_is_cut_open_passes_for_the_air(small):
    with_foam = Volume((SCAN + 45 * ((Y > -10) & ~PATIENT_AND_TABLE)).astype(np.int16), GRID)
    assert scan_of(with_foam).calibration.air_hu == pytest.approx(-1000, abs=2)
    scan = Volume.of(small.moving)
    inside_the_body = np.hypot(*np.moveaxis(scan.grid.points(), 3, 0)[1:]) < 38
    read = scan_of(scan.with_values(np.where(inside_the_body, scan.values, np.int16(-1024))))
    assert read.calibration.air_hu is None and not read.calibration.is_off


def test_noisy_air_on_a_floor_is_not_taken_for_a_wrong_calibration():
    for floor in (-1024, -1000):
        noisy = Volume((SCAN + 7 * NOISE).clip(floor).astype(np.int16), GRID)
        assert not scan_of(noisy).calibration.is_off


def test_clipping_is_found_in_a_scan_that_is_blanked_around_the_lungs(small):
    scan, lungs = Volume.of(small.fixed), Volume.of(small.fixed_mask).values > 0
    read = scan_of(scan.with_values(np.where(lungs, scan.values.clip(-880), np.int16(-1024))))
    assert read.is_blanked and read.calibration.floor_hu == -880


@pytest.mark.parametrize("rows", [5, 9, 40, 300])
@pytest.mark.parametrize("seed", range(8))
def test_the_hull_of_spans_holds_the_places_that_lie_behind_all_of_its_faces(seed, rows):
    random, spans = np.random.default_rng(seed), np.zeros((17, 23, 2), np.int32)
    z, y, starts = random.integers(0, (17, 23, 30), (rows, 3)).T
    spans[z, y] = np.column_stack([starts, starts + random.integers(1, 10, rows)])
    faces = ConvexHull([(*row, end) for row in zip(z, y, strict=True) for end in spans[row]]).equations
    places = np.moveaxis(np.indices((17, 23, 41)), 0, 3)
    inside = (places @ faces[:, :3].T + faces[:, 3] <= 1e-4).all(axis=3)
    hull = _convex_hull(spans)
    assert np.array_equal(
        (hull[..., :1] <= np.arange(40)) & (np.arange(40) < hull[..., 1:]), inside[..., 1:] & inside[..., :-1]
    )
