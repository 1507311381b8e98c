"""Labels and doses that come as images, written as DICOM where they lie."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import rt_files as rt
from Testing.input_files import like, voxels


def labels_on(scan):
    distance = np.linalg.norm(rt.centres(scan), axis=-1)
    return like(scan, np.select([distance < 6, distance < 15], [9, 4]).astype(np.uint8))


@pytest.mark.parametrize("axes", ["supine", "oblique"])
def test_the_contours_enclose_exactly_the_labelled_voxels(make_pair, axes):
    pair = make_pair(moving_axes=axes)
    labels = labels_on(pair.moving)
    sitk.WriteImage(sitk.DICOMOrient(labels, "RIA"), "labels.nrrd")
    assert pair.run("export", "--image", "labels.nrrd", "--on", "moving", "-o", "rs.dcm")[0] == 0
    contours = rt.read_contours("rs.dcm")
    for value in (4, 9):
        assert np.array_equal(rt.filled(contours[f"Label {value}"], pair.moving), voxels(labels) == value)
    assert pydicom.dcmread("rs.dcm").StudyInstanceUID == pair.header["moving"].StudyInstanceUID
    assert not rt.errors_in("rs.dcm")


@pytest.mark.parametrize("deformed", [True, False])
def test_a_dose_keeps_its_values_and_says_whether_a_failed_result_deformed_it(make_pair, caplog, deformed):
    pair = make_pair(record={"quality": {"verdict": "fail", "reasons": []}})
    dose = like(pair.fixed, rt.ramp(rt.centres(pair.fixed)).astype(np.float32))
    disco.load("result").export_image(dose, "dose.dcm", on="fixed", deformed=deformed)
    assert np.abs(voxels(rt.read_dose("dose.dcm")) - voxels(dose)).max() < 0.01
    dataset = pydicom.dcmread("dose.dcm")
    assert ("SpatialTransformOfDose" in dataset) == dataset.SeriesDescription.startswith("FAILED") == deformed
    assert "names one that does not exist" in caplog.text and not rt.errors_in("dose.dcm")


def test_what_is_no_dose_or_labels_of_that_scan_is_refused(pair):
    far = labels_on(pair.fixed)
    far.SetOrigin((900, 0, 0))
    dose = rt.ramp(rt.centres(pair.fixed))
    images = {"scan": pair.fixed, "far": far, "dose": like(pair.fixed, dose)}
    images["holes"] = like(pair.fixed, np.where(dose > dose.mean(), np.nan, dose))
    for name, image in images.items():
        sitk.WriteImage(image, f"{name}.nrrd")
    for arguments, cause in (
        ("--image scan.nrrd --on fixed", "looks like a scan"),
        ("--image far.nrrd --on fixed", "lies outside the fixed scan"),
        ("--image holes.nrrd --on fixed", "not numbers"),
        ("--image absent.nrrd --on fixed", "absent.nrrd"),
        ("--image moving --on fixed", "is a folder or DICOM"),
        ("--image dose.nrrd --on fixed --plan first", "no DICOM UID"),
        ("--image dose.nrrd", "takes --on"),
        ("--on fixed", "goes with --image"),
    ):
        status, output = pair.run("export", *arguments.split(), "-o", "out.dcm")
        assert status == 2 and cause in output and not Path("out.dcm").exists(), arguments
