"""The body, the bones and the chest cavity, against the shapes that the sliding phantom is drawn from."""

import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry.morphology import bounding_box
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom.anatomy import cavity_depth
from DISCOLogic.scan.anatomy import anatomy as module
from DISCOLogic.scan.segmentation.size import measure_size

PADDING = np.array([0, 12, 24])


def find_anatomy(scan, lungs):
    return module.find_anatomy(scan, lungs, measure_size(lungs))


def padded(image, value):
    volume = Volume.of(image)
    values = np.pad(volume.values.astype(np.float32), np.c_[PADDING, PADDING], constant_values=value)
    return Volume(values, volume.grid.subgrid(-PADDING, values.shape))


@pytest.fixture(scope="module")
def scan(sliding):
    """With room for a table and arms."""
    return padded(sliding.fixed, -1000)


@pytest.fixture(scope="module")
def lungs(sliding):
    return padded(sliding.fixed_mask > 0, 0)


@pytest.fixture(scope="module")
def adult_mm(sliding):
    """x, y and z of a volume's voxels, in the millimetres that the phantom is drawn in."""
    return lambda volume: np.moveaxis(volume.grid.points() / sliding.scale, 3, 0)[::-1]


@pytest.fixture(scope="module")
def anatomy(scan, lungs):
    return find_anatomy(scan, lungs)


def test_each_part_of_the_chest_lies_on_its_own_side(sliding, lungs, anatomy):
    assert (anatomy.depth_mm.linear_at(lungs.points()) > 0).mean() > 0.999
    for part, points in sliding.chest_landmarks.items():
        inside = anatomy.depth_mm.linear_at(points[:, ::-1]) > 0
        assert (inside == sliding.in_cavity(points)).mean() > 0.97, part
        assert anatomy.body.nearest_at(points[:, ::-1]).all(), part


def test_the_bones_are_the_ribs_and_the_spine(sliding, anatomy):
    share = {part: anatomy.bones.nearest_at(points[:, ::-1]).mean() for part, points in sliding.chest_landmarks.items()}
    assert share["spine"] > 0.95 and share["rib"] > 0.9
    assert share["wall"] < 0.05 and share["organ"] == share["pleura"] == 0


def test_the_depth_is_the_distance_to_the_true_surface(sliding, anatomy, adult_mm):
    depth = anatomy.depth_mm
    truth = cavity_depth(*adult_mm(depth)) * sliding.scale
    near = np.abs(truth) < 1
    steepness = np.linalg.norm(np.gradient(depth.values, *depth.grid.spacing), axis=0)
    assert np.median(np.abs(depth.values - truth)[near]) < 0.5
    assert np.percentile(np.abs(depth.values - truth)[near], 90) < 1.5
    assert np.percentile(steepness[near], [5, 95]) == pytest.approx(1, abs=0.15)


def test_the_table_and_the_arms_do_not_mislead(scan, lungs, anatomy, adult_mm):
    x, y, _ = adult_mm(scan)
    table, arms = (y > 116) & (y < 123), np.hypot(np.abs(x) - 196, y - 10)
    values = np.select([table, arms < 10, arms < 38], np.float32([400, 700, 40]), scan.values)
    found = find_anatomy(scan.with_values(values), lungs)
    assert found.body.nearest_at(scan.with_values(arms < 34).points()).mean() > 0.99
    assert not found.body.nearest_at(scan.with_values(table & (np.abs(x) > 110)).points()).any()
    near = np.abs(anatomy.depth_mm.values) < 3
    assert np.percentile(np.abs(found.depth_mm.values - anatomy.depth_mm.values)[near], 95) < 0.5


def test_a_scan_that_ends_below_the_apices_keeps_a_thick_wall_outside(scan, lungs, anatomy, adult_mm):
    x, y, z = adult_mm(scan)
    is_flank = (np.hypot(x / 235, y / 125) < 1) & (scan.values < -30) & (cavity_depth(x, y, z) < -3)
    lower = np.s_[0 : int(np.median(np.nonzero(lungs.values)[0])), 0:, 0:]
    found = find_anatomy(scan.with_values(np.where(is_flank, 40, scan.values)).cropped(lower), lungs.cropped(lower))
    surface = found.depth_mm.with_values(np.abs(found.depth_mm.values) < 1).points()
    assert np.percentile(np.abs(anatomy.depth_mm.linear_at(surface)), 95) < 8


def test_a_collapsed_lung_stays_inside(scan, lungs, adult_mm):
    left = lungs.with_values((lungs.values > 0) & (adult_mm(lungs)[0] > 0))
    airless = scan.with_values(np.where(ndimage.binary_dilation(left.values), np.float32(30), scan.values))
    found = find_anatomy(airless, lungs.with_values(lungs.values * ~left.values))
    assert (found.depth_mm.linear_at(left.points()) > 0).mean() > 0.95


@pytest.mark.parametrize("constant", [-1024, 0, 500])
def test_a_scan_blanked_outside_the_lungs_has_no_chest(scan, lungs, constant):
    assert find_anatomy(scan.with_values(np.where(lungs.values, scan.values, np.float32(constant))), lungs) is None


def test_a_scan_without_a_wall_or_without_bones_has_no_chest(scan, lungs):
    box = bounding_box(lungs.values > 0, 1)
    assert find_anatomy(scan.cropped(box), lungs.cropped(box)) is None
    assert find_anatomy(scan.with_values(np.minimum(scan.values, 60)), lungs) is None
