"""A day's work, through the panel alone."""

import numpy as np
import qt
import SimpleITK as sitk
import slicer

from DISCOLogic.phantom import small_phantom
from Testing.input_files import like, voxels
from Testing.Slicer import scenes, sharing


def admit(folder, patient):
    """Load a patient's scans, lungs and landmarks, and name and file the scans as the DICOM module would."""
    nodes = scenes.load_case(folder)
    for side, breath in zip(scenes.SIDES, ("inhale", "exhale"), strict=True):
        nodes[f"{side}Volume"].SetName(f"{patient} {breath}")
        sharing.file_under(nodes[f"{side}Volume"], patient)
    return nodes


def choose(panel, patient, *breaths):
    for side, breath in zip(scenes.SIDES, breaths, strict=False):
        panel.scans.volumes[side].setCurrentNode(slicer.util.getNode(f"{patient} {breath}"))


def test_two_patients_a_changed_scan_a_reopened_scene_a_carried_structure_and_a_saved_folder(
    panel, phantom, tmp_path, monkeypatch
):
    second = small_phantom(seed=3)
    second.save(tmp_path / "second")
    scenes.fill_in(panel, admit(phantom, "Doe"))
    scenes.press(panel, panel.applyButton)
    assert panel.result.verdict.text.startswith("PASS")

    admit(tmp_path / "second", "Roe")
    choose(panel, "Roe", "inhale")
    assert "different patients" in panel.caution.text and not panel.result.verdict.visible
    choose(panel, "Roe", "inhale", "exhale")
    assert not panel.caution.visible and [len(panel.settings.scan(side).nodes) for side in scenes.SIDES] == [1, 1]
    assert "'Doe exhale' to 'Doe inhale'. That is not the result" in panel.result.inViews.text
    scenes.press(panel, panel.applyButton)
    assert panel.result.verdict.text.startswith("PASS")
    assert panel.result.inViews.text.endswith("of 'Roe exhale' to 'Roe inhale'.")

    edited = slicer.util.getNode("Doe exhale")
    slicer.util.arrayFromVolume(edited)[30:34, 40:44, 40:44] = 0
    slicer.util.arrayFromVolumeModified(edited)
    sharing.reopen(tmp_path / "day.mrb")
    assert panel.result.verdict.text.startswith("PASS")
    choose(panel, "Doe", "inhale", "exhale")
    assert panel.result.verdict.text.startswith("OUT OF DATE: The exhale scan was edited.")
    scenes.press(panel, panel.saving.folderButton)
    assert "out of date" in panel.runner.message.text

    choose(panel, "Roe", "inhale", "exhale")
    result = panel.settings.result()
    assert not result.isOutOfDate and result.jacobian.GetName() == "Jacobian: Roe exhale to Roe inhale"
    tumour = sharing.ball(result.movingVolume, 8)
    panel.carry.source.selector.setCurrentNode(sharing.segmentation(result.movingVolume, {"GTV": tumour}))
    scenes.press(panel, panel.carry.carryButton)
    carried = slicer.util.getNode("Plan's structures on Roe inhale")
    arrived = slicer.util.arrayFromSegmentBinaryLabelmap(carried, "id0", result.fixedVolume) > 0
    true_centre = second.moving_to_fixed(sharing.centres(result.movingVolume)[tumour] * scenes.FLIP).mean(0)
    assert np.linalg.norm(true_centre - (-25, 0, 0)) > 2
    assert np.linalg.norm(sharing.centres(result.fixedVolume)[arrived].mean(0) * scenes.FLIP - true_centre) < 0.5

    folder, drawn, by_command = (tmp_path / name for name in ("saved", "gtv.nii.gz", "carried.nii.gz"))
    folder.mkdir()
    monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    scenes.press(panel, panel.saving.folderButton)
    assert panel.saving.outcome.text == f"Wrote {folder}."
    assert not [file.name for file in folder.iterdir() if file.suffix != ".nrrd" and b"Roe inhale" in file.read_bytes()]
    sitk.WriteImage(like(second.moving, tumour.astype(np.uint8)), drawn)
    run = scenes.run_python("-m", "DISCOLogic", "apply", folder, drawn, "--to=fixed", "-o", by_command, cwd=scenes.ROOT)
    assert run.returncode == 0, run.stderr
    assert np.array_equal(voxels(sitk.ReadImage(by_command)) > 0, arrived)
