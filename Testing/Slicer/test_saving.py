"""From a result in the scene to its folder, its report and its tables."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import qt
import SimpleITK as sitk
import slicer
from DISCORegistrationLib import results, stored
from DISCORegistrationLib.sharing import privacy

import DISCOLogic as disco
from DISCOLogic import InputError
from Testing.input_files import voxels
from Testing.Release.archives import QUICK
from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes, sharing


def files_in(folder):
    return {file.name for file in Path(folder).iterdir()}


def assert_same_file(saved, original):
    if saved.suffix == ".nrrd":
        images = [sitk.ReadImage(each) for each in (saved, original)]
        assert images[0].GetPixelID() == images[1].GetPixelID(), saved.name
        assert np.array_equal(*map(voxels, images), equal_nan=True), saved.name
        for name in ("GetOrigin", "GetSpacing", "GetDirection"):
            assert getattr(images[0], name)() == pytest.approx(getattr(images[1], name)(), abs=1e-6), saved.name
        assert saved.read_bytes().startswith(b"NRRD0004\n# crc32 ")
    else:
        assert saved.read_bytes() == original.read_bytes(), saved.name


def test_a_reopened_scene_gives_the_folder_that_disco_register_wrote(panel, phantom_result, tmp_path, monkeypatch):
    original = shutil.copytree(phantom_result, tmp_path / "original")
    for name in ("warped.nrrd", "ventilation.nrrd"):  # Left-handed, so that Slicer turns them round on loading.
        sitk.WriteImage(sitk.DICOMOrient(sitk.ReadImage(original / name), "LAS"), original / name)
    monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(original))
    panel.loadButton.click()
    slicer.mrmlScene.RemoveNode(panel.settings.result().fixedKeypoints)
    sharing.reopen(tmp_path / "scene.mrb")
    assert panel.saving.box.visible and panel.saving.box.collapsed
    monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    scenes.press(panel, panel.saving.folderButton)
    saved = tmp_path / "DIS-CO result"
    assert panel.saving.outcome.text == f"Wrote {saved}.", panel.runner.message.text
    assert files_in(saved) == files_in(phantom_result) and files_in(tmp_path) == {"original", "scene.mrb", saved.name}
    for name in files_in(saved):
        assert_same_file(saved / name, original / name)


def test_a_run_in_the_scene_is_saved_without_its_names_and_says_what_it_lacks(logic, phantom, tmp_path):
    case = scenes.load_case(phantom)
    for role, node in case.items():
        node.SetName(f"O'Doe' Jane {role}")
    shifted = slicer.util.arrayFromVolume(case["movingVolume"]) + 1024
    slicer.util.updateVolumeFromArray(case["movingVolume"], shifted)
    nodes = logic.register(**case, preset="fast", parameters=QUICK, outputs=["analysis"], label="-Case <7>")
    assert "O'Doe" in " ".join(nodes.warnings)
    case["movingVolume"].SetName("renamed")
    verdict = nodes.verdict
    (lacking,) = logic.saveResult(nodes, tmp_path / "saved")
    assert "lacks warped.nrrd, ventilation.nrrd" in lacking and "mask" not in lacking
    for file in (tmp_path / "saved").iterdir():
        assert b" Jane " not in file.read_bytes(), file.name
    record = (tmp_path / "saved" / "result.json").read_text()
    assert "values of the moving scan look like" in record and ".nrrd" not in record and "DISCO-" not in record
    assert "<h1>-Case &lt;7&gt;</h1>" in (tmp_path / "saved" / "report.html").read_text(encoding="utf-8")

    points = np.loadtxt(phantom / "fixed_landmarks.txt")
    expected = scenes.carried(nodes.transform, points * scenes.FLIP) * scenes.FLIP
    assert disco.load(tmp_path / "saved").to_moving(points) == pytest.approx(expected, abs=1e-3)
    slicer.mrmlScene.Clear()
    again = logic.loadResult(tmp_path / "saved")
    assert Path(again.fixedVolume.GetStorageNode().GetFileName()).name == "fixed.nii.gz"
    assert again.jacobian and again.fixedKeypoints and again.verdict == verdict


def test_edited_maps_and_an_edited_report_are_left_out(logic, result, phantom_result, tmp_path):
    slicer.util.arrayFromVolume(result.ventilation)[5, 5, 5] = 0.5
    slicer.util.arrayFromVolume(result.jacobian)[:] = 1
    result.doubt.SetOrigin(0, 0, 0)
    result.report.SetText("All is well")
    *edited, lacking = logic.saveResult(result, tmp_path / "saved")
    assert [note.partition(":")[0] for note in edited] == ["'Ventilation", "'Doubt", "'Report"]
    assert files_in(phantom_result) - files_in(tmp_path / "saved") == {"ventilation.nrrd", "doubt.nrrd", "report.html"}
    assert "lacks ventilation.nrrd, doubt.nrrd, report.html." in lacking
    assert_same_file(tmp_path / "saved" / "jacobian.nrrd", phantom_result / "jacobian.nrrd")
    with pytest.raises(InputError, match="was edited"):
        logic.saveReport(result, tmp_path / "report.html")


def _harden(transform):
    transform.SetAndObserveTransformNodeID(scenes.linear_transform(shift=(0, 0, 5)).GetID())
    transform.HardenTransform()


@pytest.mark.parametrize(
    "edit",
    [
        lambda transform: slicer.util.arrayFromGridTransform(transform).put(40, 3.0),
        lambda transform: transform.GetTransformFromParent().SetDisplacementScale(0.5),
        lambda transform: transform.Inverse(),
        _harden,
    ],
    ids=["a vector", "scaled", "inverted", "hardened"],
)
def test_an_edited_transform_is_neither_saved_nor_used(logic, result, tmp_path, edit):
    edit(result.transform)
    for use in (
        lambda: logic.saveResult(result, tmp_path / "saved"),
        lambda: logic.exportDicom(result, tmp_path / "reg.dcm"),
        lambda: logic.carry(result, result.movingVolume, to="fixed"),
    ):
        with pytest.raises(InputError, match="transform .*was (edited|deleted, inverted)"):
            use()
    assert not files_in(tmp_path)


def test_a_result_that_is_out_of_date_goes_nowhere(panel, logic, result, tmp_path):
    result.movingVolume.SetOrigin(0, 0, 0)
    for use in (
        lambda: logic.saveResult(result, tmp_path / "saved"),
        lambda: logic.saveReport(result, tmp_path / "report.html"),
        lambda: logic.saveTable(result, tmp_path / "regions.csv"),
        lambda: logic.exportDicom(result, tmp_path / "reg.dcm"),
        lambda: logic.carry(result, result.movingVolume, to="fixed"),
    ):
        with pytest.raises(InputError, match="out of date. The exhale scan was moved"):
            use()
    panel.saving.folderButton.click()
    assert "out of date" in panel.runner.message.text and not files_in(tmp_path)


def test_only_an_earlier_result_is_replaced_and_only_after_a_question(
    panel, result, phantom_result, dialogs, tmp_path, monkeypatch
):
    earlier = shutil.copytree(phantom_result, tmp_path / "earlier")
    (earlier / "old.txt").touch()
    with pytest.raises(InputError, match="is not a result folder"):
        panel.logic.saveResult(result, tmp_path, overwrite=True)
    with pytest.raises(InputError, match="exists already"):
        panel.logic.saveResult(result, earlier)
    panel.logic.saveResult(result, earlier, overwrite=True, wait=False).cancel()
    monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(earlier))
    dialogs.answers.append(qt.QMessageBox.Cancel)
    scenes.press(panel, panel.saving.folderButton)
    assert "Replace the result" in dialogs.shown[-1] and "old.txt" in files_in(earlier)
    scenes.press(panel, panel.saving.folderButton)
    assert files_in(earlier) == files_in(phantom_result) | {"old.txt"} and files_in(tmp_path) == {"earlier"}


@pytest.mark.usefixtures("first_release")
def test_a_scene_of_the_first_release_gives_what_it_has_and_no_pass_that_cannot_be_checked(logic):
    slicer.util.loadScene("scene.mrb")
    (nodes,) = results.inScene()
    stored.put(nodes.record, "summary", nodes.summary | {"warnings": ["The fixed scan 'O'Doe' is upside down."]})
    verdict, mask, lacking = logic.saveResult(nodes, "saved")
    assert "verdict is review" in verdict and "label 1" in mask and "lacks moving_mask.nrrd, report.html." in lacking
    for name in ("displacement.nrrd", "warped.nrrd", "ventilation.nrrd", "prm.nrrd", "prm.ctbl", "regions.csv"):
        assert_same_file(Path("saved", name), Path("result", name))
    saved, released = disco.load("saved"), disco.load("result")
    assert saved.summary()["quality"]["verdict"] == "review" and saved.warnings[0] == "The fixed scan is upside down."
    assert np.array_equal(voxels(saved.fixed_mask), voxels(released.fixed_mask) > 0)
    assert voxels(saved.jacobian()) == pytest.approx(voxels(sitk.ReadImage("result/jacobian.nrrd")), abs=1e-4)
    assert saved.moving_keypoints == pytest.approx(released.moving_keypoints)
    assert logic.loadResult("saved", nodes.fixedVolume, nodes.movingVolume).ventilation is nodes.ventilation


@pytest.mark.usefixtures("first_release")
def test_a_folder_that_names_its_files_is_saved_without_their_names(logic):
    nodes = logic.loadResult("result")
    logic.saveResult(nodes, "saved")
    logic.saveReport(nodes, "report.html")
    for name in ("result.json", "report.html"):
        assert b"fixed.nii" in Path("result", name).read_bytes()
    for file in ("saved/result.json", "saved/report.html", "report.html"):
        assert b".nii" not in Path(file).read_bytes(), file


def test_the_label_reaches_a_pair_and_a_cycle_and_does_not_pass_to_the_next_scan(panel, phantom):
    case = scenes.load_case(phantom)
    scenes.fill_in(panel, case)
    panel.scans.label.text = "Case 7"
    assert panel.settings.arguments()["label"] == panel.cycle.arguments()["label"] == "Case 7"
    panel.scans.volumes["fixed"].setCurrentNode(case["movingVolume"])
    assert panel.scans.label.text == panel.settings.arguments()["label"] == ""


def test_a_name_with_quotes_of_its_own_is_taken_out_whole():
    slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "Jones' CT of 1950")
    assert privacy.withoutNames("The scan's 'Jones' CT of 1950' and 'gone'.") == "The scan's '…' and '…'."


def test_the_report_and_the_tables_are_saved_on_their_own(panel, phantom_result, tmp_path, monkeypatch):
    function = json.loads((phantom_result / "result.json").read_text())["lung_function"]
    function["regions"][0]["name"] = "=1+1"
    folder = sharing.changed(phantom_result, tmp_path / "result", lung_function=function)
    monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    panel.loadButton.click()

    def save(title, name):
        monkeypatch.setattr(qt.QFileDialog, "getSaveFileName", lambda *_: str(tmp_path / name))
        panel.saving.content.currentText = title
        panel.saving.fileButton.click()

    def rows(name):
        with open(tmp_path / name, encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))

    save("Report", "page")
    assert (tmp_path / "page.html").read_bytes() == (folder / "report.html").read_bytes()
    save("Table of regions", "regions.csv")
    first, *_, total = rows("regions.csv")
    assert first["Region"] == "'=1+1" and float(total["Fixed volume (ml)"]) == function["total"]["fixed_ml"]
    assert total["Verdict"] == "pass"
    save("Table of figures", "regions")
    assert "exists already" in panel.runner.message.text and "Region" in rows("regions.csv")[0]
    save("Table of figures", "regions.csv")
    assert rows("regions.csv")[0] == {"Figure": "Verdict", "Value": "pass", "Unit": ""}
