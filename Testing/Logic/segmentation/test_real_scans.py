import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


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
