"""From the panel to DICOM, for scans that the scene knows only as volumes."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
import qt
import SimpleITK as sitk
import slicer
from DISCORegistrationLib import stored

from DISCOLogic import InputError
from Testing import rt_files as rt
from Testing.input_files import like, voxels
from Testing.Slicer import scenes


@pytest.fixture(scope="module")
def series(phantom, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dicom")
    return {side: rt.write_scan(sitk.ReadImage(phantom / f"{side}.nii.gz"), folder / side) for side in scenes.SIDES}


@pytest.fixture
def result(panel, phantom_result, monkeypatch):
    monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(phantom_result))
    panel.loadButton.click()
    return panel.settings.result()


@pytest.fixture
def export(panel, result, series, monkeypatch):
    """Chooses what to export, and answers the dialogs."""

    def press(title, output, source=""):
        for dialog, answer in {"ExistingDirectory": output, "SaveFileName": output, "OpenFileName": source}.items():
            monkeypatch.setattr(qt.QFileDialog, f"get{dialog}", lambda *_, answer=answer: str(answer))
        for side, slices in series.items():
            panel.dicom.folders[side].text = str(Path(slices[0].filename).parent)
        panel.dicom.content.currentText = title
        scenes.press(panel, panel.dicom.exportButton)
        assert panel.runner.message.text == ""
        return panel.dicom.outcome.text

    return press


def test_the_section_is_folded_away_and_asks_for_the_series(panel, result):
    assert panel.dicom.box.visible and panel.dicom.box.collapsed
    panel.dicom.exportButton.click()
    assert "folder of the inhale and of the exhale series" in panel.dicom.outcome.text
    slicer.mrmlScene.Clear()
    assert not panel.dicom.box.visible


def test_the_panel_writes_what_the_command_line_would(export, series, phantom, phantom_result, tmp_path):
    assert export("Registration", tmp_path / "reg") == f"Wrote {tmp_path / 'reg.dcm'}."
    field = sitk.DisplacementFieldTransform(
        sitk.ReadImage(phantom_result / "displacement.nrrd", sitk.sitkVectorFloat64)
    )
    written, points = rt.read_registration(tmp_path / "reg.dcm")[0], np.loadtxt(phantom / "fixed_landmarks.txt")
    assert np.allclose(*([each.TransformPoint(point) for point in points] for each in (field, written)), atol=1e-3)

    export("Ventilation", tmp_path / "map")
    expected = sitk.ReadImage(phantom_result / "ventilation.nrrd")
    assert np.nanmax(np.abs(voxels(rt.read_series(tmp_path / "map")) - voxels(expected))) < 1e-3

    dose = rt.write_dose(tmp_path / "dose", series["moving"][0])
    export("Structures or dose, exhale to inhale", tmp_path / "dose.dcm", dose)
    expected = sitk.Resample(rt.read_dose(dose), expected, field)
    assert np.mean(np.abs(voxels(rt.read_dose(tmp_path / "dose.dcm")) - voxels(expected)) > 0.01) < 1e-4
    assert pydicom.dcmread(tmp_path / "dose.dcm").FrameOfReferenceUID == series["fixed"][0].FrameOfReferenceUID


def test_a_failed_result_is_exported_only_when_the_user_insists(export, result, dialogs, tmp_path):
    stored.put(result.record, "summary", result.summary | {"quality": {"verdict": "fail", "reasons": []}})
    dialogs.answers.append(qt.QMessageBox.Cancel)
    export("Registration", tmp_path / "reg.dcm")
    assert "Do not use this result" in dialogs.shown[-1] and not (tmp_path / "reg.dcm").exists()
    assert "verdict is FAIL" in export("Registration", tmp_path / "reg.dcm")


def test_scans_from_slicers_database_are_found_there(logic, phantom, series, tmp_path, monkeypatch):
    files = {each.SOPInstanceUID: each.filename for slices in series.values() for each in slices}
    monkeypatch.setattr(slicer, "dicomDatabase", SimpleNamespace(fileForInstance=files.get), raising=False)
    nodes = scenes.load_case(phantom)
    for side, slices in series.items():
        nodes[f"{side}Volume"].SetAttribute("DICOM.instanceUIDs", " ".join(each.SOPInstanceUID for each in slices))
    result = logic.register(**nodes, preset="fast", outputs=["warped"])
    assert logic.exportDicom(result, tmp_path / "warped", "warped") == [
        "The quality of this registration was not checked."
    ]
    assert np.array_equal(voxels(rt.read_series(tmp_path / "warped")), slicer.util.arrayFromVolume(result.warped))
    with pytest.raises(InputError, match="has no ventilation"):
        logic.exportDicom(result, tmp_path / "map", "ventilation")
    result.transform.Inverse()
    with pytest.raises(InputError, match="inverted"):
        logic.exportDicom(result, tmp_path / "reg.dcm")


def test_what_is_unknown_in_a_map_stays_unknown(logic, phantom_result, series, tmp_path):
    folder = shutil.copytree(phantom_result, tmp_path / "result")
    lungs = sitk.ReadImage(folder / "fixed_mask.nrrd")
    unknown = (voxels(lungs) > 0) & (rt.centres(lungs)[..., 0] > 0)
    sitk.WriteImage(
        like(lungs, np.where(unknown, np.nan, 0.5 * (voxels(lungs) > 0)).astype(np.float32)),
        folder / "ventilation.nrrd",
    )
    dicom = {f"{side}Dicom": Path(slices[0].filename).parent for side, slices in series.items()}
    logic.exportDicom(logic.loadResult(folder), tmp_path / "map", "ventilation", **dicom)
    slices = [pydicom.dcmread(file) for file in sorted((tmp_path / "map").iterdir())]
    assert np.array_equal([each.pixel_array == each.PixelPaddingValue for each in slices], unknown)
