"""A result folder of the command line's, in the scene and in the panel."""

import csv
import json
import shutil

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from DISCORegistrationLib.results import ROLES

from DISCOLogic import InputError
from Testing.Slicer import scenes


@pytest.fixture
def edited(phantom_result, tmp_path):
    def copy(edit):
        folder = shutil.copytree(phantom_result, tmp_path / "edited")
        summary = json.loads((folder / "result.json").read_text())
        edit(summary)
        (folder / "result.json").write_text(json.dumps(summary))
        return folder

    return copy


def voxels(folder, name):
    return sitk.GetArrayFromImage(sitk.ReadImage(folder / f"{name}.nrrd"))


def colourfulness():
    """How far the coronal view is from grey."""
    return np.ptp(slicer.app.layoutManager().pixels("Green").astype(int), axis=2).mean()


def test_without_a_study_every_output_lies_in_one_folder(result):
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    (folder,) = {hierarchy.GetItemParent(hierarchy.GetItemByDataNode(getattr(result, role))) for role in ROLES}
    assert hierarchy.GetItemName(folder) == "DIS-CO: moving to fixed"
    assert result.transform.GetNodeReference(result.transform.GetMovingNodeReferenceRole()) is result.movingVolume


def test_the_transform_and_the_keypoints_agree_with_the_files(result, phantom, phantom_result):
    itk = sitk.DisplacementFieldTransform(sitk.ReadImage(phantom_result / "displacement.nrrd", sitk.sitkVectorFloat64))
    points = scenes.ras_landmarks(phantom, "fixed")
    expected = np.array([itk.TransformPoint(point) for point in points * scenes.FLIP]) * scenes.FLIP
    assert scenes.carried(result.transform, points) == pytest.approx(expected, abs=1e-4)
    for side in scenes.SIDES:
        own = slicer.util.arrayFromMarkupsControlPoints(getattr(result, f"{side}Keypoints"))
        slicers = slicer.util.loadMarkups(phantom_result / f"keypoints_{side}.mrk.json")
        assert len(own) > 10 and own == pytest.approx(slicer.util.arrayFromMarkupsControlPoints(slicers))


def test_the_moving_scan_under_the_transform_looks_like_the_warped_scan(result):
    def view(volume):
        slicer.util.setSliceViewerLayers(background=volume, foreground=None)
        volume.GetDisplayNode().SetAutoWindowLevel(False)
        volume.GetDisplayNode().SetWindowLevelMinMax(-1000, 200)
        return slicer.app.layoutManager().pixels("Green").astype(int)[40:-40, 100:-100]  # the scans' edges differ

    warped = view(result.warped)
    before = np.abs(view(result.movingVolume) - warped).mean()
    result.movingVolume.SetAndObserveTransformNodeID(result.transform.GetID())
    assert np.abs(view(result.movingVolume) - warped).mean() < before / 10


def test_the_doubt_is_shown_in_the_whole_body_and_ventilation_in_the_lungs(result, phantom_result):
    def shown_ml(node):
        return (slicer.util.arrayFromVolume(node) >= -0.9).sum() * np.prod(node.GetSpacing()) / 1000

    voxel_ml = np.prod(result.fixedVolume.GetSpacing()) / 1000
    lungs = voxels(phantom_result, "fixed_mask") > 0
    body = lungs | (slicer.util.arrayFromVolume(result.fixedVolume) > -400)
    assert shown_ml(result.doubt) == pytest.approx(body.sum() * voxel_ml, rel=0.1)
    assert shown_ml(result.ventilation) == pytest.approx(lungs.sum() * voxel_ml, rel=0.01)


def test_the_jacobian_is_shown_on_the_lungs_alone_with_colours_about_1_and_a_legend(result, phantom_result):
    lungs = voxels(phantom_result, "fixed_mask") > 0
    assert np.array_equal(slicer.util.arrayFromVolume(result.jacobian), voxels(phantom_result, "jacobian") * lungs)
    display = result.jacobian.GetDisplayNode()
    assert display.GetLevel() == pytest.approx(1)
    assert slicer.modules.colors.logic().GetColorLegendDisplayNode(result.jacobian).GetVisibility()
    red, _, blue = np.moveaxis(slicer.app.layoutManager().pixels("Green").astype(int), 2, 0)
    assert 0.05 < (blue > red + 20).mean() < 0.6 and (red > blue + 20).mean() < 0.01


def test_the_legend_is_that_of_the_map_on_show(panel, load, phantom_result):
    def legend_colours(view):
        panel.result.show(view)
        drawn, layers = (
            getattr(slicer.app.layoutManager(), kind)("Green").astype(int) for kind in ("render", "pixels")
        )
        red, green, blue = drawn[np.abs(drawn - layers).max(axis=2) > 10].T
        return {"blue": (blue > red + 60).sum() > 100, "yellow": (np.minimum(red, green) > blue + 120).sum() > 100}

    slicer.app.layoutManager().render("Green")
    load(phantom_result)
    assert legend_colours("prm") == {"blue": False, "yellow": True}
    assert legend_colours("jacobian") == {"blue": True, "yellow": False}
    assert legend_colours("scan") == {"blue": False, "yellow": False}


def test_one_switch_shows_the_overlay_before_and_after_and_the_scans_get_their_look_back(panel, result):
    display = result.fixedVolume.GetDisplayNode()
    display.SetAutoWindowLevel(False)
    display.SetWindowLevel(350, 40)
    panel.result.overlaySwitch.click()
    before = colourfulness()
    panel.result.overlaySwitch.click()
    assert panel.result.overlaySwitch.text.startswith("After") and 0 < colourfulness() < 0.8 * before
    panel.result.show("scan")
    assert colourfulness() == 0 and (display.GetWindow(), display.GetLevel()) == (350, 40)
    assert result.movingVolume.GetDisplayNode().GetColorNodeID() == "vtkMRMLColorTableNodeGrey"


def test_every_view_looks_the_same_after_the_scene_is_saved_and_loaded(panel, result, tmp_path):
    def views():
        for index in range(panel.result.view.count):
            panel.result.view.native.activated.emit(index)
            yield slicer.app.layoutManager().pixels("Green").astype(int)

    saved, report = list(views()), result.report.GetText()
    assert len({view.tobytes() for view in saved}) == 8
    panel.result.show("after")
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    for now, then in zip(views(), saved, strict=True):
        assert np.abs(now - then).mean() < 1
    assert panel.result.verdict.text.startswith("PASS") and panel.settings.result().report.GetText() == report


def test_the_tables_hold_the_result_folders_figures(panel, result, phantom_result):
    with open(phantom_result / "regions.csv", encoding="utf-8-sig") as file:
        volumes = [float(row["fixed_ml"]) for row in csv.DictReader(file)]
    column = slicer.util.arrayFromTableColumn(result.regions, "Fixed volume (ml)")
    assert column[:2] == pytest.approx(volumes, abs=0.1) and column[-1] == pytest.approx(sum(volumes), abs=0.2)
    assert float(panel.result.regions.item(0, 0).text()) == pytest.approx(volumes[0], rel=0.01)
    figures = {result.figures.GetCellText(row, 0): result.figures.GetCellText(row, 1) for row in range(12)}
    assert float(figures["Landmark error, mean"]) == pytest.approx(result.summary["landmarks"]["mean_mm"], abs=1e-3)


def test_a_failure_and_the_warnings_cannot_be_missed(panel, load, edited, dialogs):
    def spoil(summary):
        summary["quality"].update(verdict="fail", reasons=["The vessels do not coincide."])
        summary["warnings"] = ["<b>A slice</b> is missing; 5% & more."]
        summary["lung_function"]["regions"][0]["name"] = "=1+1"

    result = load(edited(spoil))
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    assert "FAILED" in hierarchy.GetItemName(hierarchy.GetItemParent(hierarchy.GetItemByDataNode(result.transform)))
    assert "Do not use this result" in dialogs.shown[0]
    assert panel.result.verdict.visible and panel.result.verdict.text.startswith("FAIL")
    assert "do not coincide" in panel.result.reasons.text
    assert panel.result.warnings.text == "Warning: <b>A slice</b> is missing; 5% & more."
    assert result.regions.GetCellText(0, 0) == "'=1+1"


def test_a_verdict_never_stands_beside_other_scans(panel, result, phantom):
    assert panel.result.verdict.visible
    panel.scans.volumes["moving"].setCurrentNode(slicer.util.loadVolume(phantom / "moving.nii.gz"))
    assert not panel.result.verdict.visible and not panel.result.box.visible


def test_loading_a_folder_twice_adds_nothing(panel, load, result, phantom_result):
    before = scenes.node_ids()
    load(phantom_result)
    assert panel.runner.message.text == "" and scenes.node_ids() == before


def test_a_folder_whose_scans_are_gone_is_shown_on_the_warped_scan(panel, load, edited):
    result = load(edited(lambda summary: summary["inputs"]["fixed"].update(path="elsewhere.nii.gz")))
    assert result.fixedVolume is None and colourfulness() > 0
    assert panel.result.verdict.visible and not panel.result.overlaySwitch.enabled


def test_a_wrong_damaged_or_newer_folder_is_refused_and_adds_no_node(panel, load, edited, tmp_path):
    before = scenes.node_ids()
    load(tmp_path)
    assert "no readable result.json" in panel.runner.message.text
    folder = edited(lambda summary: None)
    (folder / "doubt.nrrd").write_bytes((folder / "doubt.nrrd").read_bytes()[:900])
    with pytest.raises(InputError, match="doubt.nrrd is missing or damaged"):
        panel.logic.loadResult(folder)
    still_readable = (folder / "jacobian.nrrd").read_bytes().replace(b"left-posterior", b"right-anterior")
    (folder / "jacobian.nrrd").write_bytes(still_readable)
    with pytest.raises(InputError, match="jacobian.nrrd is damaged: it fails its checksum"):
        panel.logic.loadResult(folder)
    (folder / "result.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer"):
        panel.logic.loadResult(folder)
    assert scenes.node_ids() == before
