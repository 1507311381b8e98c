"""Labels and doses that come as images, written as DICOM where they lie."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import rt_files as rt
from Testing.input_files import like, voxels

pytestmark = pytest.mark.slow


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
    disco.load("result").export_image(dose, "dose.dcm", on="fixed", deformed=deformed, unit="Gy")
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
        ("--image holes.nrrd --on fixed --unit Gy", "not numbers"),
        ("--image absent.nrrd --on fixed", "absent.nrrd"),
        ("--image moving --on fixed", "is a folder or DICOM"),
        ("--image dose.nrrd --on fixed --unit Gy --plan first", "no DICOM UID"),
        ("--image dose.nrrd", "takes --on"),
        ("--on fixed", "goes with --image"),
    ):
        status, output = pair.run("export", *arguments.split(), "-o", "out.dcm")
        assert status == 2 and cause in output and not Path("out.dcm").exists(), arguments


@pytest.mark.parametrize("values", ["centigray", "ventilation"])
@pytest.mark.parametrize("kind", [(), ("--kind", "dose")])
def test_an_image_is_no_dose_until_its_unit_is_given(pair, values, kind):
    ramp = rt.ramp(rt.centres(pair.fixed))
    sitk.WriteImage(like(pair.fixed, ramp * 100 if values == "centigray" else ramp / 100 - 0.2), "image.nrrd")
    status, printed = pair.run("export", "--image", "image.nrrd", "--on", "fixed", *kind, "-o", "out.dcm")
    assert status == 2 and "--unit" in printed and "--map" in printed and not Path("out.dcm").exists()


@pytest.mark.parametrize(("option", "unit", "factor"), [("--unit=cGy", "GY", 0.01), ("--relative", "RELATIVE", 1)])
def test_a_dose_of_whole_numbers_is_written_in_its_unit(pair, option, unit, factor):
    values = (1000 * voxels(labels_on(pair.fixed)).astype(np.int16)) // 3
    sitk.WriteImage(like(pair.fixed, values), "dose.nrrd")
    assert pair.run("export", "--image", "dose.nrrd", "--on", "fixed", option, "-o", "out.dcm")[0] == 0
    assert np.allclose(voxels(rt.read_dose("out.dcm")), values * factor, rtol=1e-4)
    assert pydicom.dcmread("out.dcm").DoseUnits == unit


@pytest.mark.parametrize(
    ("lowest", "kind", "written"), [(-0.0001, "PHYSICAL", 0), (-0.1, "PHYSICAL", 0), (-9, "ERROR", -9)]
)
def test_only_a_difference_of_doses_has_the_type_error(pair, lowest, kind, written):
    values = rt.ramp(rt.centres(pair.fixed)).astype(np.float32)
    values[5, 5, 5] = lowest
    sitk.WriteImage(like(pair.fixed, values), "dose.nrrd")
    printed = pair.run("export", "--image", "dose.nrrd", "--on", "fixed", "--relative", "-o", "out.dcm")[1]
    assert pydicom.dcmread("out.dcm").DoseType == kind and ("difference of doses" in printed) == (kind == "ERROR")
    values[5, 5, 5] = written
    assert np.allclose(voxels(rt.read_dose("out.dcm")), values, atol=0.002)
