"""The second scan of a patient finds out a mask that cannot be the same lungs, and mends it where it can."""

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.phantom import breathing_phantom
from Testing.furniture import furnished, widened
from Testing.input_files import like, voxels
from Testing.known_lungs import dice, found_lungs, given_lungs, scan_of

pytestmark = pytest.mark.slow

SCALE = 0.6
FAST = disco.Parameters.preset("fast").replace(region="lungs")


@pytest.fixture(scope="module")
def phantom():
    return breathing_phantom(scale=SCALE, spacing_mm=1.8)


@pytest.fixture(scope="module")
def opened(phantom):
    """The exhale, in which a gap in the chest wall joins the right lung to the room. It lies elsewhere in space."""
    scan, truth = furnished(phantom.moving, SCALE, "curved table"), widened(phantom.moving_mask, SCALE)
    hounsfield, lungs = voxels(scan), voxels(truth)
    gap = np.cumsum(lungs, axis=2) == 0
    gap[:, :48] = gap[:, 56:] = gap[~lungs[:, 48:56].any(axis=(1, 2))] = False
    gap &= (lungs == 1).any(axis=2, keepdims=True)
    hounsfield[gap] = np.random.default_rng(0).normal(-1000, 15, gap.sum())
    scan = like(scan, hounsfield)
    scan.SetOrigin(np.add(scan.GetOrigin(), (70, -200, 500)).tolist())
    return scan, lungs


def checks(result):
    return {check["name"]: check for check in result.summary()["quality"]["checks"]}


@pytest.mark.parametrize(("role", "with_mask"), [("moving", False), ("fixed", False), ("moving", True)])
def test_the_sound_lungs_mend_the_other_scans(phantom, opened, role, with_mask):
    scan, truth = opened
    assert dice(found_lungs(scan).values == 1, truth == 1) < 0.5
    other = "fixed" if role == "moving" else "moving"
    inputs = {role: scan, other: phantom.fixed} | ({f"{other}_mask": phantom.fixed_mask} if with_mask else {})
    result = disco.register(**inputs, parameters=FAST)
    mended = voxels(getattr(result, f"{role}_mask"))
    assert min(dice(mended == label, truth == label) for label in (1, 2)) > 0.95
    assert [f"{role} scan" in text for text in result.warnings if "where the other scan has them" in text] == [True]
    assert checks(result)["same_lungs"]["verdict"] == "pass"


def test_a_phase_is_mended_from_the_reference(phantom, opened):
    scan, _ = opened
    inhale = furnished(phantom.fixed, SCALE, "curved table")
    scan = like(inhale, voxels(scan))
    cycle = disco.register_cycle(
        [inhale, scan, like(inhale, voxels(inhale) + np.int16(1))], reference=0, parameters=FAST
    )
    assert any("where the other scan has them" in text for text in cycle.warnings)


def test_masks_that_cannot_be_the_same_lungs_do_not_pass(phantom):
    labels = voxels(phantom.moving_mask)
    labels[int(np.median(np.nonzero(labels)[0])) :] = 0
    result = disco.register(phantom.fixed, phantom.moving, phantom.fixed_mask, like(phantom.moving_mask, labels), FAST)
    same = checks(result)["same_lungs"]
    assert same["verdict"] == "review" and "cannot be the same lungs" in same["text"]


def test_a_scan_with_no_lungs_is_not_given_the_other_scans(phantom):
    belly = voxels(phantom.moving)
    belly[voxels(sitk.BinaryDilate(phantom.moving_mask > 0, [3] * 3)) > 0] = 40
    with pytest.raises(disco.InputError, match="No lungs were found in the moving scan"):
        disco.register(phantom.fixed, like(phantom.moving, belly), parameters=FAST)


def test_a_lung_that_is_lost_to_the_room_is_missed_aloud_and_a_mask_brings_it_back(opened):
    scan, truth = opened
    found_lungs(scan, warnings := [])
    assert "looks like lung was left out" in " ".join(warnings)
    mask = given_lungs(like(scan, truth), scan_of(scan), warnings=(warnings := []))
    assert np.array_equal(mask.labels.values, truth) and not warnings


def test_a_generous_mask_weighs_about_as_much_as_a_true_one(phantom):
    scan, true = scan_of(phantom.fixed), phantom.fixed_mask > 0
    weights = [given_lungs(mask, scan, warnings=[]).weight_g for mask in (true, sitk.BinaryDilate(true, [2] * 3))]
    assert weights[1] == pytest.approx(weights[0], rel=0.3)
