import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import DISCOLogic as disco
from Testing.input_files import like, voxels
from Testing.known_lungs import dice, found_lungs


def test_each_lung_of_a_noisy_exhale_matches_its_lobes(shared):
    found = sitk.GetArrayFromImage(disco.segment(shared / "cases/sim2/moving.nii.gz"))
    lobes = sitk.GetArrayFromImage(sitk.ReadImage(shared / "cases/sim2/moving_mask.nii.gz"))
    assert dice(found == 1, lobes >= 3) > 0.96
    assert dice(found == 2, np.isin(lobes, (1, 2))) > 0.96


def test_a_scan_cropped_to_an_emphysematous_right_lung(shared):
    found = sitk.GetArrayFromImage(disco.segment(shared / "cases/followup/moving.nii.gz"))
    given = sitk.GetArrayFromImage(sitk.ReadImage(shared / "cases/followup/moving_mask.nii.gz"))
    assert found.max() == 1 and dice(found > 0, given > 0) > 0.98


def test_slices_of_10_mm_stored_from_left_to_right(shared):
    found = sitk.GetArrayFromImage(disco.segment(shared / "files/slicer/CTChest4.nrrd"))
    segmentation = sitk.ReadImage(shared / "files/slicer/Segmentation.seg.nrrd")
    given = sitk.GetArrayFromImage(segmentation)
    values = {
        segmentation.GetMetaData(f"Segment{n}_Name"): int(segmentation.GetMetaData(f"Segment{n}_LabelValue"))
        for n in range(7)
    }
    assert dice(found == 1, given == values["right lung"]) > 0.9
    assert dice(found == 2, given == values["left lung"]) > 0.9


def test_gas_in_the_colon_is_parted_from_the_left_lung(shared):
    found = sitk.GetArrayFromImage(disco.segment(shared / "files/bowel_gas/scan.nii.gz"))
    drawn = sitk.GetArrayFromImage(sitk.ReadImage(shared / "files/bowel_gas/lungs.nii.gz"))
    assert min(dice(found == 1, drawn == 1), dice(found == 2, drawn == 2), dice(found > 0, drawn > 0)) >= 0.95


def test_a_colon_alone_does_not_pass_for_lungs(shared):
    chest = sitk.ReadImage(shared / "files/bowel_gas/scan.nii.gz")
    bases = np.nonzero(sitk.GetArrayFromImage(sitk.ReadImage(shared / "files/bowel_gas/lungs.nii.gz")))[0].min()
    with pytest.raises(disco.InputError, match="No lungs"):
        found_lungs(chest[:, :, : int(bases) - 2])


def test_a_planning_scan_matches_its_contours_outside_the_tumour(shared):
    contours, folder = runpy.run_path(shared / "contours.py"), shared / "files/planning"
    mask = disco.segment(folder)
    found, outlines = sitk.GetArrayFromImage(mask), contours["outlines"](folder / "structures.dcm")
    right, left, tumour = (contours["filled"](outlines[name], mask) for name in ("Lung R", "Lung L", "GTV-1"))
    assert dice((found == 1) & ~tumour, right & ~tumour) >= 0.93
    assert dice((found == 2) & ~tumour, left & ~tumour) >= 0.93


def test_the_masks_of_a_real_breath_differ_by_the_air_that_it_moves(shared):
    masks = [disco.segment(shared / "files/breathing_pair" / phase) for phase in ("inhale", "exhale")]
    inhale, exhale = (
        np.bincount(sitk.GetArrayViewFromImage(mask).ravel())[1:] * np.prod(mask.GetSpacing()) / 1000 for mask in masks
    )
    right, left = inhale - exhale
    assert (right, left, right + left) == pytest.approx((304, 0, 304), abs=40)


@pytest.mark.parametrize(("scale", "air_share"), [(0.35, 0.8), (1 / 8, 0.65), (1 / 18, 0.5)])
def test_a_real_chest_shrunk_to_an_infant_a_rat_and_a_mouse(shared, scale, air_share):
    scan, drawn = (sitk.ReadImage(shared / f"files/bowel_gas/{name}.nii.gz") for name in ("scan", "lungs"))
    hounsfield, drawn = sitk.GetArrayFromImage(scan), sitk.GetArrayFromImage(drawn)
    lung = ndimage.gaussian_filter((drawn > 0).astype(float), 0.7) * (hounsfield < 0)
    small = like(scan, (hounsfield * (1 - lung * (1 - air_share))).astype(np.int16))
    small.SetSpacing(np.multiply(scan.GetSpacing(), scale).tolist())
    warnings = []
    found = found_lungs(small, warnings).values
    assert min(dice(found == 1, drawn == 1), dice(found == 2, drawn == 2)) > 0.94
    assert warnings == []


def test_sinuses_and_a_head_rest_are_no_lungs(shared):
    with pytest.raises(disco.InputError, match="No lungs were found in .*tilted_head"):
        disco.segment(shared / "files/tilted_head")


def test_a_dicom_series_and_a_coarse_scan_register_without_masks(shared):
    popi = shared / "files/popi"
    result = disco.register(
        popi / "inhale_dicom",
        popi / "exhale_coarse.nii.gz",
        parameters=disco.Parameters.preset("fast"),
        fixed_landmarks=popi / "inhale_landmarks.txt",
        moving_landmarks=popi / "exhale_landmarks.txt",
    )
    assert result.summary(analysis=False)["landmarks"]["mean_mm"] < 3


def test_blanked_air_that_the_trachea_opens_into_is_not_lung(shared):
    """The scan ends at an uneven surface, and the table parts the room's air into narrow layers."""
    case = shared / "cases" / "sim1"
    found = sitk.GetArrayFromImage(disco.segment(sitk.ReadImage(case / "moving.nii.gz")[::2, ::2])) > 0
    truth = sitk.GetArrayFromImage(sitk.ReadImage(case / "moving_mask.nii.gz")[::2, ::2]) > 0
    assert np.count_nonzero(found & ~truth) < 0.05 * truth.sum()


CHESTS = ("lidc_0306", "lidc_0314", "lungdx_8mm_b70", "nsclc_005")


@pytest.mark.parametrize("name", CHESTS)
def test_the_judge_accepts_a_real_chest(shared, name):
    disco_command, scan = Path(sys.executable).with_name("disco"), shared / f"files/chests/{name}.nii.gz"
    command = [sys.executable, shared / "real_chests.py", "judge", disco_command, scan, name]
    judged = subprocess.run(command, capture_output=True, text=True)
    assert judged.returncode == 0, judged.stdout + judged.stderr


@pytest.mark.parametrize("name", CHESTS)
def test_noise_a_turn_and_coarser_voxels_leave_a_real_mask_as_it_is(shared, name):
    scan = sitk.ReadImage(shared / f"files/chests/{name}.nii.gz", sitk.sitkInt16)
    mask, hounsfield = disco.segment(scan), voxels(scan)
    middle = scan.TransformContinuousIndexToPhysicalPoint([count / 2 for count in scan.GetSize()])
    turn, still = sitk.Euler3DTransform(middle, 0, 0, np.radians(3)), sitk.Transform()
    noisy = like(scan, hounsfield + np.random.default_rng(0).normal(0, 40, hounsfield.shape).astype(np.int16))
    turned = sitk.Resample(scan, turn, sitk.sitkLinear, -1024)
    for changed, motion in ((noisy, still), (turned, turn), (sitk.BinShrink(scan, [2, 2, 1]), still)):
        expected = sitk.Resample(sitk.Cast(mask > 0, sitk.sitkFloat32), changed, motion)
        assert dice(voxels(disco.segment(changed)) > 0, voxels(expected) >= 0.5) > 0.97
