"""A verdict must not outlive its scans and masks. One pair is registered, and each test opens the saved scene."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import qt
import SimpleITK as sitk
import slicer
import vtk
from DISCORegistrationLib import images, results
from DISCORegistrationLib.provenance import fingerprints

from Testing import format_one
from Testing.input_files import heard
from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes


def reverse_slices(node):
    """The same image on left-handed axes, which Slicer reverses again when it loads them."""
    volume = images.ofNode(node)
    reversal = np.diag([1.0, 1, -1, 1])
    reversal[2, 3] = len(volume.array) - 1
    images.fill(node, images.Volume(volume.array[::-1].copy(), volume.ijkToRas @ reversal))


def slight_warp():
    field = images.Volume(np.random.default_rng(0).uniform(-0.3, 0.3, (6, 6, 6, 3)), np.diag([70.0, 70, 70, 1]))
    grid = vtk.vtkImageData()
    grid.DeepCopy(images.imageData(field.array))
    grid.SetSpacing(field.spacing)
    grid.SetOrigin(-175, -175, -175)
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(grid)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLGridTransformNode", "warp")
    node.SetAndObserveTransformFromParent(transform)
    return node


@pytest.fixture(scope="module")
def saved(phantom, tmp_path_factory):
    """Its inputs are those that saving and loading alters most: left-handed, under a grid transform, and layered."""
    panel, nodes = slicer.util.getModuleWidget("DISCORegistration"), scenes.load_case(phantom)
    reverse_slices(nodes["fixedVolume"])
    nodes["movingSegmentation"].SetAndObserveTransformNodeID(slight_warp().GetID())
    shift = scenes.linear_transform(shift=(1 / 3, 0, 0))
    shift.SetName("shift")
    for role in ("fixedVolume", "fixedSegmentation"):
        nodes[role].SetAndObserveTransformNodeID(shift.GetID())
    lungs = nodes["fixedSegmentation"].GetSegmentation()
    lungs.SeparateSegmentLabelmap("Segment_2")
    scenes.fill_in(panel, nodes)
    panel.settings["outputs"] = ["analysis"]
    scenes.press(panel, panel.applyButton)
    assert panel.result.verdict.text.startswith("PASS"), panel.runner.message.text
    path = tmp_path_factory.mktemp("out_of_date") / "scene.mrb"
    assert slicer.util.saveScene(str(path))
    slicer.mrmlScene.Clear()
    return path


@pytest.fixture
def result(saved, panel):
    slicer.util.loadScene(str(saved))
    assert panel.result.verdict.text.startswith("PASS") and not panel.settings.result().isOutOfDate
    return panel.settings.result()


def node(name):
    return slicer.util.getNode(name)


def edit_voxel(volume, by=1):
    voxels = slicer.util.arrayFromVolume(volume)
    voxels[tuple(np.array(voxels.shape) // 2)] += by
    slicer.util.arrayFromVolumeModified(volume)


def erase_a_voxel(segmentation):
    voxels = slicer.util.arrayFromSegmentBinaryLabelmap(segmentation, "Segment_1", node("fixed"))
    voxels[tuple(np.argwhere(voxels)[100])] = 0
    slicer.util.updateSegmentBinaryLabelmapFromArray(voxels, segmentation, "Segment_1", node("fixed"))


def put_under(child, parent, *, harden=False):
    child.SetAndObserveTransformNodeID(parent.GetID())
    if harden:
        child.HardenTransform()


def erase_label(labelmap):
    voxels = slicer.util.arrayFromVolume(labelmap)
    slicer.util.updateVolumeFromArray(labelmap, voxels * (voxels == 1))


CHANGES = {
    "voxel": (lambda: edit_voxel(node("fixed")), "The inhale scan was edited."),
    "spacing": (lambda: node("moving").SetSpacing(1, 1, 1), "The exhale scan was moved or resized."),
    "parent": (lambda: put_under(node("moving"), node("shift")), "The exhale scan was moved or resized."),
    "hardened": (
        lambda: put_under(node("moving"), node("shift"), harden=True),
        "The exhale scan was moved or resized.",
    ),
    "hardened result": (
        lambda: put_under(node("moving"), results.inScene()[0].transform, harden=True),
        "The exhale scan was edited.",
    ),
    "parent edited": (
        lambda: node("shift").SetMatrixTransformToParent(vtk.vtkMatrix4x4()),
        "The inhale scan was moved or resized. The inhale lung mask was moved or resized.",
    ),
    "warp inverted": (lambda: node("warp").Inverse(), "The exhale lung mask was moved or resized."),
    "segment edited": (lambda: erase_a_voxel(node("fixed_mask")), "The inhale lung mask was edited."),
    "segment deleted": (lambda: node("fixed_mask").RemoveSegment("Segment_2"), "The inhale lung mask was edited."),
    "label erased": (lambda: erase_label(node("moving_mask")), "The exhale lung mask was edited."),
    "mask deleted": (lambda: slicer.mrmlScene.RemoveNode(node("moving_mask")), "The exhale lung mask was deleted."),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_takes_the_verdicts_place(panel, result, name):
    change, sentences = CHANGES[name]
    change()
    assert panel.result.verdict.text.startswith(f"OUT OF DATE: {sentences} The result")
    assert "PASS" not in panel.result.verdict.text
    assert result.isOutOfDate and " ".join(result.changes) == sentences


def test_what_leaves_the_inputs_as_they_were_is_no_change(panel, result):
    put_under(result.movingVolume, result.transform)
    put_under(node("warp"), result.transform)
    lungs = node("fixed_mask")
    tumour = np.zeros_like(slicer.util.arrayFromVolume(result.fixedVolume), np.uint8)
    tumour[:2, :2, :2] = 1
    slicer.util.updateSegmentBinaryLabelmapFromArray(
        tumour, lungs, lungs.GetSegmentation().AddEmptySegment("tumour"), result.fixedVolume
    )
    lungs.GetSegmentation().GetSegment("Segment_1").SetColor(1, 0, 0)
    result.fixedVolume.HardenTransform()  # It was registered under this one.
    result.fixedVolume.SetName("renamed")
    edit_voxel(result.fixedVolume)
    edit_voxel(result.fixedVolume, -1)
    assert result.changes == [] and panel.result.verdict.text.startswith("PASS")


def test_a_change_is_still_known_after_saving_and_loading(panel, result, tmp_path):
    edit_voxel(result.movingVolume)
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    assert panel.result.verdict.text.startswith("OUT OF DATE: The exhale scan was edited. The result")


def test_a_change_in_another_module_is_shown_on_return_and_on_the_report(panel, result):
    slicer.util.selectModule("SegmentEditor")
    erase_a_voxel(node("fixed_mask"))
    slicer.util.selectModule("DISCORegistration")
    assert panel.result.verdict.text.startswith("OUT OF DATE")
    panel.result.reportButton.click()
    page = Path(qt.QUrl(panel.result.report.view.url).toLocalFile()).read_text(encoding="utf-8")
    assert page.index("<body") < page.index("The inhale lung mask was edited.") < page.index("<h1")


def test_a_refresh_reads_no_voxels_but_a_script_that_asks_does(panel, result, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(fingerprints, "zlib", None)
        panel.refresh()
    slicer.util.arrayFromVolume(result.fixedVolume)[0, 0, 0] += 1  # Slicer is not told.
    assert result.isOutOfDate


def test_lungs_that_are_chosen_after_the_run_are_pointed_out(panel, result):
    assert "was not made with" not in panel.result.warnings.text
    panel.scans.lungs["moving"].list.item(0).setCheckState(qt.Qt.Unchecked)
    assert "was not made with the exhale lungs that are now chosen" in panel.result.warnings.text


def test_a_segmentation_of_surfaces_keeps_its_fingerprint_until_it_is_moved(tmp_path):
    ball = vtk.vtkSphereSource(radius=20)
    ball.Update()
    lungs = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "ball")
    lungs.SetSourceRepresentationToClosedSurface()
    key = lungs.AddSegmentFromClosedSurfaceRepresentation(ball.GetOutput(), "lung")

    def fingerprint():
        return fingerprints.ofMask(node("ball"), [key], images.placement(node("ball")))

    before = fingerprint()
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    assert fingerprint() == before
    put_under(node("ball"), scenes.linear_transform(shift=(1, 0, 0)), harden=True)
    assert fingerprint()["checksum"] != before["checksum"]


def test_a_sequence_that_is_stepped_to_another_phase_and_back(panel, phantom, phantom_result):
    case = scenes.load_case(phantom)
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode")
    for value, side in enumerate(scenes.SIDES):
        sequence.SetDataNodeAtValue(case[f"{side}Volume"], str(value))
    browser = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    case["fixedVolume"] = browser.GetProxyNode(sequence)
    result = panel.logic.loadResult(phantom_result, case["fixedVolume"], case["movingVolume"])
    scenes.fill_in(panel, case)
    for frame, start in ((0, "PASS"), (1, "OUT OF DATE: The inhale scan shows another phase"), (0, "PASS")):
        browser.SetSelectedItemNumber(frame)
        assert panel.result.verdict.text.startswith(start) and result.isOutOfDate == bool(frame)


def test_a_loaded_folder_knows_whether_the_scans_are_its_own(logic, phantom, phantom_result):
    found = logic.loadResult(phantom_result)
    fixed, moving = found.fixedVolume, found.movingVolume
    assert not found.isOutOfDate
    edit_voxel(moving, 50)
    assert found.changes == ["The exhale scan was edited."]
    other = "The exhale scan is not the one that was registered, or lies elsewhere."
    assert logic.loadResult(phantom_result).changes == [other]
    edit_voxel(moving, -50)
    assert len(logic.loadResult(phantom_result, moving, fixed).changes) == 2

    reverse_slices(moving)
    slicer.util.updateVolumeFromArray(fixed, slicer.util.arrayFromVolume(fixed) + np.float32(1024))
    assert not logic.loadResult(phantom_result, fixed, moving).isOutOfDate
    put_under(moving, scenes.linear_transform(shift=(0, 2, 0)))
    assert logic.loadResult(phantom_result, fixed, moving).changes == [other]
    slicer.mrmlScene.RemoveNode(moving)
    assert found.changes == ["The exhale scan was deleted."]


def test_a_scan_that_the_engine_resampled_is_not_accused(logic, phantom, phantom_result, tmp_path):
    from DISCOLogic.scan.acquisition.ct import read_ct

    tilted = sitk.ReadImage(phantom / "moving.nii.gz")
    tilted.SetDirection([1, 0, 0, 0, 1, 0.2, 0, 0, 0.96**0.5])
    with heard() as warnings:
        grid = read_ct(tilted, name="moving scan").image()
    folder, case = shutil.copytree(phantom_result, tmp_path / "result"), scenes.load_case(phantom)
    inputs = logic.loadResult(folder, case["fixedVolume"], case["movingVolume"]).summary["inputs"]
    inputs["moving"]["size"] = grid.GetSize()
    for stated, isAccused in (([], True), (warnings, False)):
        format_one.change_record(folder, inputs=inputs, warnings=stated)
        assert logic.loadResult(folder, case["fixedVolume"], case["movingVolume"]).isOutOfDate == isAccused


@pytest.mark.usefixtures("first_release")
def test_a_scene_of_the_first_release_is_not_accused_and_is_watched_from_then_on(panel):
    slicer.util.loadScene("scene.mrb")
    result = panel.settings.result()
    assert not result.isOutOfDate and "was not made with" not in panel.result.warnings.text
    edit_voxel(result.fixedVolume)
    assert panel.result.verdict.text.startswith("OUT OF DATE: The inhale scan was edited.")
