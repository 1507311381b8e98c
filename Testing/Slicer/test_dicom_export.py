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
from DISCORegistrationLib.sharing import dicom_export

from DISCOLogic import InputError, load
from Testing import rt_files as rt
from Testing.input_files import like, voxels
from Testing.Slicer import scenes, sharing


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

    export("Jacobian", tmp_path / "jacobian")
    jacobian = voxels(sitk.ReadImage(phantom_result / "jacobian.nrrd"))
    assert np.abs(voxels(rt.read_series(tmp_path / "jacobian")) - jacobian).max() < 1e-3

    dose = rt.write_dose(tmp_path / "dose", series["moving"][0])
    export("DICOM file, exhale to inhale", tmp_path / "dose.dcm", dose)
    written = sitk.Resample(rt.read_dose(tmp_path / "dose.dcm"), expected)  # its grid may reach beyond the scan's
    assert np.mean(np.abs(voxels(written) - voxels(sitk.Resample(rt.read_dose(dose), expected, field))) > 0.01) < 1e-4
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


def test_structures_in_the_scene_become_a_structure_set_where_they_lie(export, panel, result, series, tmp_path):
    scan = sitk.ReadImage(result.movingVolume.GetStorageNode().GetFileName())
    masks = {name: sharing.ball(result.movingVolume, radius=radius) for name, radius in (("PTV", 12), ("GTV ü", 6))}
    assert "Choose a node" in export("Structures or dose in the scene", tmp_path / "rs.dcm")
    panel.dicom.source.selector.setCurrentNode(sharing.segmentation(result.movingVolume, masks))
    assert panel.dicom.source.sides.currentText == "Lies on the exhale"
    assert export("Structures or dose in the scene", tmp_path / "rs.dcm") == f"Wrote {tmp_path / 'rs.dcm'}."
    contours, dataset = rt.read_contours(tmp_path / "rs.dcm"), pydicom.dcmread(tmp_path / "rs.dcm")
    assert list(contours) == list(masks) and all(np.array_equal(rt.filled(contours[n], scan), masks[n]) for n in masks)
    assert dataset.ROIContourSequence[1].ROIDisplayColor == [255, 51, 0]
    assert dataset.StudyInstanceUID == series["moving"][0].StudyInstanceUID and "eform" not in str(dataset)


def test_a_carried_dose_becomes_an_rt_dose_of_its_plan(logic, result, series, tmp_path):
    carried = logic.carry(result, sharing.dose(result.movingVolume, unit="RELATIVE"), to="fixed")
    with pytest.raises(InputError, match="belongs to the inhale scan"):
        logic.exportNode(result, carried, tmp_path / "dose.dcm", on="moving")
    with pytest.raises(InputError, match="is a scan or a map"):
        logic.exportNode(result, result.ventilation, tmp_path / "dose.dcm")
    logic.exportNode(result, carried, tmp_path / "dose.dcm", fixedDicom=Path(series["fixed"][0].filename).parent)
    assert np.abs(voxels(rt.read_dose(tmp_path / "dose.dcm")) - slicer.util.arrayFromVolume(carried)).max() < 0.01
    dataset = pydicom.dcmread(tmp_path / "dose.dcm")
    assert (dataset.DoseUnits, dataset.SpatialTransformOfDose) == ("RELATIVE", "NON_RIGID")
    assert dataset.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == sharing.PLAN


def test_a_file_is_carried_on_a_result_of_the_lungs_with_the_warning_that_is_due(
    logic, phantom_result, series, tmp_path
):
    result = logic.loadResult(sharing.changed(phantom_result, tmp_path / "lungs", region="lungs"))
    dicom = {f"{side}Dicom": Path(slices[0].filename).parent for side, slices in series.items()}
    dose = rt.write_dose(tmp_path / "dose", series["moving"][0])
    warning, *_ = logic.carryDicom(result, dose, tmp_path / "dose.dcm", to="fixed", **dicom)
    assert "% of the dose" in warning and "lies outside them" in warning


def test_an_edited_map_is_not_exported(logic, result, tmp_path):
    slicer.util.arrayFromVolume(result.prm)[0, 0, 0] = 3
    with pytest.raises(InputError, match="'Parametric response map: moving to fixed' was edited"):
        logic.exportDicom(result, tmp_path / "map", "prm")


def test_a_label_maps_structures_get_the_names_and_colours_of_its_table(result, phantom_result, series, tmp_path):
    values = 2 * sharing.ball(result.fixedVolume, 8).astype(np.uint8)
    labels = sharing.like(result.fixedVolume, values, "Labels", "vtkMRMLLabelMapVolumeNode")
    labels.GetDisplayNode().SetAndObserveColorNodeID(result.prm.GetDisplayNode().GetColorNodeID())
    path, _ = dicom_export.writeNode(result, labels, "fixed", tmp_path)
    scan = Path(series["fixed"][0].filename).parent
    load(phantom_result).export_image(path, tmp_path / "rs.dcm", on="fixed", fixed_dicom=scan)
    assert list(rt.read_contours(tmp_path / "rs.dcm")) == ["Small-airway disease"]
    assert pydicom.dcmread(tmp_path / "rs.dcm").ROIContourSequence[0].ROIDisplayColor == [250, 215, 30]


def test_a_volume_is_a_dose_only_in_the_unit_that_is_chosen(export, panel, logic, result, tmp_path):
    volume = sharing.like(result.fixedVolume, 3289.5 * sharing.ball(result.fixedVolume, 8).astype(np.float32), "Dose")
    with pytest.raises(InputError, match="choose its unit"):
        logic.exportNode(result, volume, tmp_path / "dose.dcm", on="fixed")
    panel.dicom.source.selector.setCurrentNode(sharing.dose(result.fixedVolume, unit="CGY"))
    assert panel.dicom.unit.currentText == "cGy"
    panel.dicom.source.selector.setCurrentNode(volume)
    assert panel.dicom.unit.currentIndex == 0
    panel.dicom.unit.currentText, panel.dicom.source.sides.currentText = "cGy", "Lies on the inhale"
    export("Structures or dose in the scene", tmp_path / "dose.dcm")
    assert voxels(rt.read_dose(tmp_path / "dose.dcm")).max() == pytest.approx(32.895, abs=0.001)


def test_another_patient_id_is_exported_only_when_the_box_is_ticked(export, panel, logic, result, series, tmp_path):
    dose = rt.write_dose(tmp_path / "dose", series["moving"][0], PatientID="another")
    dicom = {f"{side}Dicom": Path(slices[0].filename).parent for side, slices in series.items()}
    with pytest.raises(InputError, match="different patient IDs"):
        logic.carryDicom(result, dose, tmp_path / "dose.dcm", to="fixed", **dicom)
    assert not panel.dicom.samePatient.checked
    panel.dicom.samePatient.checked = True
    export("DICOM file, exhale to inhale", tmp_path / "dose.dcm", dose)
    assert pydicom.dcmread(tmp_path / "dose.dcm").PatientID == series["fixed"][0].PatientID
