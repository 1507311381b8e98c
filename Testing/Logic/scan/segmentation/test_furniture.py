"""Nothing that lies around the patient is taken for lung, or for air."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import DISCOLogic as disco
from DISCOLogic.phantom import breathing_phantom
from DISCOLogic.scan.anatomy.body import find_body
from Testing.furniture import FURNITURE, furnished, widened
from Testing.input_files import like, voxels
from Testing.known_lungs import dice, found_lungs, given_lungs, scan_of

pytestmark = pytest.mark.slow

SCALE = 0.6
EVERYTHING = ("mattress", "vacuum bag", "curved table", "quilt", "sheet")
ROOMS = [*((kind,) for kind in FURNITURE), ("mattress", "curved table", "sheet"), ("arms", "flat couch"), EVERYTHING]


@pytest.fixture(scope="module")
def phantom():
    return breathing_phantom(scale=SCALE, spacing_mm=1.8, emphysema_share=0.15)


@pytest.fixture(scope="module")
def truth(phantom):
    return widened(phantom.fixed_mask, SCALE)


def rolled(image, degrees, interpolator):
    middle = image.TransformContinuousIndexToPhysicalPoint([count / 2 for count in image.GetSize()])
    turn = sitk.Euler3DTransform(middle, 0, 0, np.radians(degrees))
    return sitk.Resample(image, image, turn, interpolator, useNearestNeighborExtrapolator=True)


@pytest.mark.parametrize("kinds", ROOMS, ids=", ".join)
def test_furniture_is_neither_lung_nor_air(phantom, truth, kinds):
    scan = furnished(phantom.fixed, SCALE, *kinds)
    found = found_lungs(scan, warnings := []).values
    assert min(dice(found == label, voxels(truth) == label) for label in (1, 2)) > 0.98 and not warnings
    assert not found[~ndimage.binary_dilation(voxels(truth), iterations=8)].any()
    air_hu = scan_of(scan).calibration.air_hu
    assert air_hu == (None if kinds == EVERYTHING else pytest.approx(-1000, abs=10))


@pytest.mark.parametrize("kinds", [("curved table",), EVERYTHING], ids=", ".join)
@pytest.mark.parametrize("degrees", [3, 35, 90])
def test_a_patient_who_is_rolled_has_both_lungs(phantom, truth, kinds, degrees):
    scan = rolled(furnished(phantom.fixed, SCALE, *kinds), degrees, sitk.sitkLinear)
    found = found_lungs(scan, warnings := []).values
    expected = voxels(rolled(truth, degrees, sitk.sitkNearestNeighbor))
    assert all(max(dice(found == own, expected == label) for own in (1, 2)) > 0.96 for label in (1, 2))
    assert not warnings


CUTS = {
    "apices": np.s_[:, :, 66:],
    "bases": np.s_[:, :, :32],
    "off centre": np.s_[40:, 25:, :],
    "no front": np.s_[:, 22:, :],
    "heart": np.s_[40:90, 20:65, 25:65],
}


@pytest.mark.parametrize("cut", CUTS)
def test_a_part_of_a_chest_has_its_lungs_and_no_table(phantom, truth, cut):
    scan = furnished(phantom.fixed, SCALE, "mattress", "curved table")[CUTS[cut]]
    assert dice(found_lungs(scan).values > 0, voxels(truth[CUTS[cut]]) > 0) > 0.95
    assert not scan_of(scan).calibration.is_off


@pytest.mark.parametrize("radius_mm", [48, 64])
def test_a_sound_mask_on_a_narrow_field_of_view_is_quiet(phantom, radius_mm):
    scan = phantom.fixed[:, :, 22:70]
    _, y, x = np.indices(voxels(scan).shape, sparse=True)
    in_view = np.hypot(y - y.mean(), x - x.mean()) * 1.8 < radius_mm
    scan, mask = like(scan, np.where(in_view, voxels(scan), np.int16(-1024))), phantom.fixed_mask[:, :, 22:70]
    mask = like(mask, voxels(mask) * in_view)
    given_lungs(mask, scan_of(scan), warnings=(warnings := []))
    assert not warnings
    summary = disco.register(scan, scan, mask, mask, disco.Parameters.preset("fast").replace(iterations=1)).summary()
    assert {check["verdict"] for check in summary["quality"]["checks"] if check["name"] == "orientation"} == {"pass"}


def test_foam_does_not_change_the_emphysema_that_is_counted(phantom, truth):
    """The field of view shows no air in front of the chest, and foam behind it."""
    box = np.s_[:, 16:, :]
    scans = [furnished(scan, SCALE, "mattress", "vacuum bag")[box] for scan in (phantom.fixed, phantom.moving)]
    result = disco.register(*scans, parameters=disco.Parameters.preset("fast").replace(region="lungs"))
    counted = 100 * np.mean(voxels(scans[0])[voxels(result.fixed_mask) > 0] < -950)
    assert counted > 10
    assert result.summary()["lung_function"]["total"]["laa950_inhale_percent"] == pytest.approx(counted, abs=0.01)


@pytest.mark.parametrize("air_hu", [-1040, -965, -870])
def test_a_wrong_calibration_is_measured_in_spite_of_the_foam(phantom, air_hu):
    scan = furnished(phantom.fixed, SCALE, "mattress", "curved table")
    calibration = scan_of(like(scan, np.rint(voxels(scan) * (air_hu / -1000)).astype(np.int16))).calibration
    assert calibration.is_off and calibration.air_hu == pytest.approx(air_hu, abs=3)


def test_a_mask_that_takes_in_the_table_is_doubted(phantom, truth):
    scan, mask = furnished(phantom.fixed, SCALE, "curved table"), voxels(truth)
    mask[:, -20:] = voxels(scan)[:, -20:] < -500
    given_lungs(like(truth, mask), scan_of(scan), labels=[1, 2], warnings=(warnings := []))
    assert "air around the patient or in the table" in " ".join(warnings)


def test_a_solid_block_in_the_table_is_no_arm(phantom, truth):
    hounsfield, lungs = voxels(furnished(phantom.fixed, SCALE, "arms")), voxels(truth) > 0
    hounsfield[:, -18:, 40:80] = 900
    body = find_body(hounsfield, lungs, 1.8 / SCALE)
    assert body[:, :12].any() and not body[:, -18:].any()
