"""A second patient, and series with gaps or tilt."""

import json

import numpy as np
import pydicom
import pytest
import qt
import SimpleITK as sitk
import slicer
import vtk
from DISCORegistrationLib import images, inputs

from DISCOLogic.scan.acquisition.ct import read_ct
from Testing import rt_files
from Testing.input_files import heard
from Testing.Release.archives import QUICK
from Testing.Slicer import scenes


def test_another_scan_clears_the_masks_ticks_and_landmarks_of_the_last(panel, phantom):
    first, second = scenes.load_case(phantom), scenes.load_case(phantom)
    scenes.fill_in(panel, first)
    panel.scans.lungs["moving"].list.item(0).setCheckState(qt.Qt.Unchecked)
    panel.scans.volumes["moving"].setCurrentNode(second["movingVolume"])
    assert panel.settings.scan("moving") == inputs.Scan("moving", second["movingVolume"])
    assert panel.scans.lungs["moving"].selector.currentNode() is None and not panel.scans.lungs["moving"].list.visible
    assert panel.settings.scan("fixed").nodes == [node for role, node in first.items() if role.startswith("fixed")]

    slicer.mrmlScene.RemoveNode(first["fixedVolume"])
    assert panel.settings.scan("fixed").nodes == []
    panel.scans.lungs["fixed"].selector.setCurrentNode(second["fixedSegmentation"])
    panel.scans.volumes["fixed"].setCurrentNode(second["fixedVolume"])  # The mask was chosen for this one.
    assert panel.settings.node("fixedSegmentation") is second["fixedSegmentation"] and panel.applyButton.enabled


def test_two_patients_are_pointed_out_before_apply(panel, phantom):
    case = scenes.load_case(phantom)
    scenes.fill_in(panel, case)
    for role, patient, study, words in (
        ("fixedVolume", "Doe^Jane", "1.1", ""),
        ("movingVolume", "Doe^Jane", "1.2", ""),
        (
            "movingSegmentation",
            "Roe^Rex",
            "2.1",
            "The inhale scan and the exhale lung mask belong to different patients",
        ),
        ("movingVolume", "Roe^Rex", "2.1", "The inhale scan and the exhale scan belong to different patients"),
    ):
        slicer.util.selectModule("Data")
        scenes.file_under(case[role], patient, study)
        slicer.util.selectModule("DISCORegistration")
        assert words in panel.caution.text and panel.caution.visible == bool(words) and panel.applyButton.enabled


def irregular_series(image, folder, left_out=(), tilt=0.0, stretch=0.0):
    """As DICOM files, and as Slicer's importer loads them: evenly spaced, under a grid of the slices' corners."""
    image, kept = sitk.Clamp(image, lowerBound=-1024, upperBound=3071), []
    for index, written in enumerate(rt_files.write_scan(image, folder)):
        dataset = pydicom.dcmread(written.filename)
        rise = index * image.GetSpacing()[2]
        shift = (0, np.tan(np.radians(tilt)) * rise, stretch * max(index - 20, 0))
        dataset.ImagePositionPatient = np.add(dataset.ImagePositionPatient, shift).round(4).tolist()
        dataset.save_as(written.filename)
        if index in left_out:
            (folder / written.filename).unlink()
        else:
            kept.append((index, np.array(dataset.ImagePositionPatient, float) * scenes.FLIP))
    indices, positions = map(np.array, zip(*kept, strict=True))
    spacing = np.array([*image.GetSpacing()[:2], np.ptp(positions[:, 2]) / (len(kept) - 1)])
    ijkToRas = np.diag([*spacing * scenes.FLIP, 1])
    ijkToRas[:3, 3] = positions[0]
    volume = slicer.util.addVolumeFromArray(sitk.GetArrayFromImage(image)[indices], ijkToRas, "Doe^Jane CT")

    grid = vtk.vtkImageData()
    shifts = positions - positions[0] - np.outer(range(len(kept)), ijkToRas[:3, 2])
    grid.DeepCopy(images.imageData(np.tile(shifts[:, None, None], (1, 2, 2, 1))))
    grid.SetOrigin(positions[0])
    grid.SetSpacing(spacing * [*image.GetSize()[:2], 1])
    transform = slicer.vtkOrientedGridTransform()
    transform.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(np.diag([*scenes.FLIP, 1])))
    transform.SetDisplacementGridData(grid)
    parent = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLGridTransformNode")
    parent.SetAndObserveTransformToParent(transform)
    volume.SetAndObserveTransformNodeID(parent.GetID())
    return volume


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"left_out": (9, 10, 25)}, "is missing 3 of"),
        ({"stretch": 0.7}, "has uneven slices"),
        ({"tilt": 12}, "is sheared by 12.0 degrees"),
        ({"tilt": -8, "left_out": (14,)}, "is missing 1 of"),
    ],
)
def test_gaps_and_tilt_give_the_command_lines_scan_and_warning(phantom, tmp_path, flaw, words):
    volume = irregular_series(sitk.ReadImage(phantom / "fixed.nii.gz"), tmp_path / "series", **flaw)
    with heard() as ours:
        files = inputs.Files(inputs.Scan("fixed", volume), inputs.Scan("moving", volume), tmp_path, None)
        scan = read_ct(files.scans[0], name="fixed scan")
    with heard() as theirs:
        expected = read_ct(tmp_path / "series", name="fixed scan")
    assert words in theirs[0]
    assert [each.replace(f" '{files.scans[0]}'", "") for each in ours if each.startswith("The fixed")] == [
        each.replace(f" '{tmp_path / 'series'}'", "") for each in theirs
    ]
    assert scan.grid.matches(expected.grid, 1e-3) and np.abs(scan.values - expected.values).max() <= 1


def test_any_other_transform_that_resamples_a_scan_is_pointed_out(phantom, tmp_path):
    case = scenes.load_case(phantom)
    case["fixedVolume"].SetAndObserveTransformNodeID(scenes.linear_transform(turn=20).GetID())
    case["movingVolume"].SetAndObserveTransformNodeID(scenes.linear_transform(shear=0.2).GetID())
    with heard() as warnings:
        inputs.Files(*(inputs.Scan(side, case[f"{side}Volume"]) for side in scenes.SIDES), tmp_path, None)
    (warning,) = warnings
    assert warning.startswith("The moving scan lies under a transform that bends or shears it")


@pytest.mark.slow
def test_a_run_keeps_the_scenes_warnings_and_notices_an_edit_meanwhile(panel, phantom, tmp_path):
    case = scenes.load_case(phantom)
    case["fixedVolume"] = irregular_series(sitk.ReadImage(phantom / "fixed.nii.gz"), tmp_path / "series", (14,), 1)
    scenes.file_under(case["fixedVolume"], "Doe^Jane", "1.1")
    scenes.file_under(case["movingVolume"], "Roe^Rex", "2.1")
    scenes.fill_in(panel, case)
    folder = tmp_path / "kept"
    options = {"preset": "fast", "parameters": QUICK | {"region": "lungs"}, "outputs": ["analysis"]}
    job = panel.logic.register(**case, **options, outputFolder=folder, wait=False)
    case["movingVolume"].SetOrigin(0, 0, 0)
    result = job.wait()
    assert result.changes == ["The exhale scan was moved or resized."]
    kept = json.loads((folder / "result.json").read_text())["warnings"]
    for words in ("belong to different patients", "The fixed scan is missing 1 of", "as by gantry tilt"):
        assert words in panel.result.warnings.text and words in " ".join(kept) and words in result.report.GetText()
    assert "different patient IDs" in " ".join(json.loads((folder / "result.json").read_text())["quality"]["reasons"])
    stored = b"".join(file.read_bytes() for file in folder.iterdir())
    assert b"Doe^" not in stored and b"Roe^" not in stored

    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    assert panel.settings.result().changes == ["The exhale scan was moved or resized."]
    assert panel.caution.visible
