"""What the slice views show and give back, the report's window, and the panel's width."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import qt
import slicer
from DISCORegistrationLib.worker import packages
from PySide6 import QtCore, QtTest

from DISCOLogic import InputError
from Testing import format_one
from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes


def load(panel, phantom, folder):
    case = scenes.load_case(phantom)
    result = panel.logic.loadResult(folder, case["fixedVolume"], case["movingVolume"])
    scenes.fill_in(panel, case)
    return result


@pytest.fixture
def result(panel, phantom, phantom_result):
    return load(panel, phantom, phantom_result)


def composites():
    return slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")


def looks():
    displays = [slicer.util.getNode(side).GetDisplayNode() for side in scenes.SIDES]
    return (
        [(each.GetColorNodeID(), each.GetAutoWindowLevel(), round(each.GetWindow())) for each in displays],
        [(each.GetCompositing(), each.GetForegroundOpacity(), each.GetForegroundVolumeID()) for each in composites()],
    )


@pytest.fixture
def own_looks(panel, result):
    """The user's own display, before the overlay is switched on."""
    result.fixedVolume.GetDisplayNode().SetAutoWindowLevel(False)
    result.fixedVolume.GetDisplayNode().SetWindowLevel(350, 40)
    result.movingVolume.GetDisplayNode().SetAndObserveColorNodeID("vtkMRMLColorTableNodeOcean")
    composites()[0].SetCompositing(composites()[0].ReverseAlpha)
    composites()[0].SetForegroundOpacity(0.3)
    own = looks()
    for view in ("jacobian", "after", "before"):
        panel.result.show(view)
    assert all(now != then for kind in (0, 1) for now, then in zip(looks()[kind], own[kind], strict=True))
    return own


def test_leaving_the_module_gives_the_scans_and_the_views_back(panel, own_looks):
    slicer.util.selectModule("SegmentEditor")
    assert looks() == own_looks
    slicer.util.selectModule("DISCORegistration")
    assert panel.result.view.currentText == "Inhale scan alone"
    assert panel.result.overlaySwitch.text == "Overlay before / after"


def test_a_map_stays_on_show_in_other_modules(panel, result):
    panel.result.show("jacobian")
    before = slicer.app.layoutManager().pixels("Green")
    slicer.util.selectModule("SegmentEditor")
    assert np.array_equal(slicer.app.layoutManager().pixels("Green"), before)


@pytest.mark.parametrize("role", ["transform", "warped", "record"])
def test_deleting_the_result_gives_them_back(result, own_looks, role):
    slicer.mrmlScene.RemoveNode(result.jacobian)
    assert looks() != own_looks
    slicer.mrmlScene.RemoveNode(getattr(result, role))
    assert looks() == own_looks


def test_a_scene_that_was_saved_with_the_overlay_gives_them_back_too(own_looks, tmp_path):
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    for module in ("DISCORegistration", "SegmentEditor"):
        slicer.mrmlScene.Clear()
        slicer.util.selectModule(module)
        slicer.util.loadScene(str(tmp_path / "scene.mrb"))
        assert (looks() == own_looks) == (module == "SegmentEditor")
        slicer.util.selectModule("Data")
        assert looks() == own_looks


@pytest.mark.usefixtures("first_release")
def test_the_first_releases_overlay_is_given_back(panel):
    slicer.util.loadScene("scene.mrb")
    assert panel.result.overlaySwitch.text.startswith("After")
    slicer.util.selectModule("SegmentEditor")
    assert np.ptp(slicer.app.layoutManager().pixels("Green"), axis=2).max() == 0
    assert {each.GetCompositing() for each in composites()} == {composites()[0].Alpha}


def test_a_run_that_ends_in_another_module_leaves_the_views_alone_until_the_return(panel, result):
    panel.result.show("after")
    slicer.util.selectModule("SegmentEditor")
    own = looks()
    panel._present(result, fit=False)
    assert looks() == own
    slicer.util.selectModule("DISCORegistration")
    assert panel.result.overlaySwitch.text.startswith("After")


def test_the_panel_says_whose_result_the_views_show(panel, result, phantom, phantom_result):
    assert not panel.result.inViews.visible and panel.result.view.currentIndex == -1
    panel.result.show("jacobian")
    assert panel.result.inViews.text == "In the views: Jacobian, of 'moving' to 'fixed'."
    second = load(panel, phantom, phantom_result)
    assert panel.result.inViews.text.endswith("'moving' to 'fixed'. That is not the result of the scans chosen above.")
    assert panel.result.view.currentIndex == -1
    slicer.util.setSliceViewerLayers(background=second.fixedVolume, foreground=second.doubt)
    assert panel.result.inViews.text == "In the views: Doubt, of 'moving_1' to 'fixed_1'."
    assert panel.result.view.currentText == "Doubt"
    panel.result.show("before")
    assert panel.result.inViews.text == "In the views: Overlay before registration, of 'moving_1' to 'fixed_1'."


def test_a_click_on_a_reason_moves_the_views_there(panel, phantom, phantom_result, tmp_path):
    folder = shutil.copytree(phantom_result, tmp_path / "result")
    quality = json.loads((folder / "result.json").read_text())["quality"]
    place = np.loadtxt(phantom / "fixed_landmarks.txt")[3]
    quality["checks"][1].update(verdict="review", text="A part of the lung is in doubt.", place_mm=place.tolist())
    reasons = ["A part of the lung is in doubt.", "<b>This</b> has no place."]
    format_one.change_record(folder, quality=quality | {"verdict": "review", "reasons": reasons})
    result = load(panel, phantom, folder)
    assert len(re.findall("<a ", panel.result.reasons.text)) == 1 and "&lt;b&gt;This" in panel.result.reasons.text

    slicer.app.processEvents()
    QtTest.QTest.mouseClick(panel.result.reasons.native, QtCore.Qt.LeftButton, pos=QtCore.QPoint(60, 8))
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        middle = view.GetXYToRAS().MultiplyPoint([*np.divide(view.GetDimensions()[:2], 2), 0, 1])
        assert middle[:3] == pytest.approx(place * scenes.FLIP, abs=1e-3)
    assert composites()[0].GetForegroundVolumeID() == result.doubt.GetID()


def test_the_report_opens_inside_slicer_whatever_its_size_and_goes_with_its_result(panel, result):
    page = result.report.GetText() + f"<!-- {'ü' * 3_000_000} -->"
    result.report.SetText(page)
    panel.result.reportButton.click()
    window = panel.result.report.view
    assert isinstance(window, slicer.qSlicerWebWidget) and window.visible
    assert window.windowTitle == "DIS-CO report: 'moving' to 'fixed'"
    assert Path(qt.QUrl(window.url).toLocalFile()).read_text(encoding="utf-8") == page
    panel.scans.volumes["moving"].setCurrentNode(None)
    assert not window.visible and scenes.temporary_files() == []


def test_a_slicer_without_a_web_view_hands_the_report_to_the_browser(panel, result, monkeypatch):
    opened = []
    monkeypatch.delattr(slicer, "qSlicerWebWidget")
    monkeypatch.setattr(qt.QDesktopServices, "openUrl", lambda url: not opened.append(url.toLocalFile()))
    panel.result.reportButton.click()
    assert Path(opened[0]).read_text(encoding="utf-8") == result.report.GetText()


def test_long_advice_wraps_and_its_commands_stay_whole(panel, phantom, dialogs, monkeypatch):
    def width():
        slicer.app.processEvents()
        return panel.parent.minimumSizeHint.width()

    scenes.fill_in(panel, scenes.load_case(phantom))
    before = width()
    monkeypatch.setattr(packages, "missing", lambda *_: ["numba"])
    dialogs.answers.append(qt.QMessageBox.Cancel)
    panel.applyButton.click()
    assert packages.offlineAdvice() in panel.runner.message.text and width() == before
    panel.runner.fail(InputError("C:" + "\\Folder" * 40 + " is missing."))
    label = panel.runner.message
    assert width() == before and label.text.replace("\n", "").count("\\Folder") == 40
    assert max(map(label.fontMetrics().horizontalAdvance, label.text.split())) < 400


def test_the_simple_path_is_two_scans_and_apply(panel, phantom):
    case = scenes.load_case(phantom)
    for side in scenes.SIDES:
        panel.scans.volumes[side].setCurrentNode(case[f"{side}Volume"])
    items = map(panel.layout.itemAt, range(panel.layout.count()))
    controls = [item.widget() for item in items if item.widget() is not None and item.widget().visible]
    assert [each.text for each in controls if not getattr(each, "collapsed", False)] == ["Scans", "Apply"]
    assert panel.applyButton.enabled
