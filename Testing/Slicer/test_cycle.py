"""A sequence of volumes in, a sequence of transforms out. One cycle is registered, and the tests share it."""

import io
import json
import shutil
from contextlib import nullcontext, redirect_stderr
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qt
import SimpleITK as sitk
import slicer
from DISCORegistrationLib import cycle_import, images, results, sequences
from DISCORegistrationLib.provenance import changes

from DISCOLogic import InputError, load_cycle
from DISCOLogic.phantom import breathing_cycle
from DISCOLogic.scan.phases.finding import find_phases
from DISCORegistration import Cancelled
from Testing.input_files import heard
from Testing.Slicer import scenes
from Testing.Slicer.scenes import FLIP

# Out of order, with a frame that is no phase, and one of another patient.
VALUES = ["50%", "Average", "0%", "75%", "25%", "90%"]
TIMES = {0: 0.5, 2: 0.0, 3: 0.75, 4: 0.25}
REFERENCE, LEFT_OUT, STRANGER = 2, 1, 5


@pytest.fixture(scope="module")
def truth():
    return breathing_cycle(phases=4, scale=0.4)


def volume_of(image, node_class="vtkMRMLScalarVolumeNode"):
    matrix = np.diag([*FLIP * image.GetSpacing(), 1])
    matrix[:3, 3] = FLIP * image.GetOrigin()
    node = getattr(slicer, node_class)()
    images.fill(node, images.Volume(sitk.GetArrayFromImage(image), matrix))
    return node


def add_sequence(scans, values=None, *, unit="", names=None, browser=True):
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", "4DCT")
    sequence.SetIndexName("phase")
    sequence.SetIndexUnit(unit)
    values = values or list(map(str, range(len(scans))))
    if not all(value.isdigit() for value in values):
        sequence.SetIndexType(sequence.TextIndex)
    for frame, (scan, value) in enumerate(zip(scans, values, strict=True)):
        node = volume_of(scan)
        node.SetName(names[frame] if names else "Doe^Jane")
        sequence.SetDataNodeAtValue(node, value)
    if browser:
        slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode").SetAndObserveMasterSequenceNodeID(
            sequence.GetID()
        )
    return sequence


def proxy_of(sequence):
    return sequences.browserOf(sequence).GetProxyNode(sequence)


def add_tumour(truth):
    node = slicer.mrmlScene.AddNode(volume_of(truth.tumour, "vtkMRMLLabelMapVolumeNode"))
    node.SetName("GTV")
    return node


def played(transforms, points):
    """Where points that lie under the proxy transform appear in each frame, in LPS."""
    browser = sequences.browserOf(transforms)
    markups = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    slicer.util.updateMarkupsControlPointsFromArray(markups, points * FLIP)
    markups.SetAndObserveTransformNodeID(browser.GetProxyNode(transforms).GetID())
    path = []
    for frame in range(browser.GetNumberOfItems()):
        browser.SetSelectedItemNumber(frame)
        path.append(slicer.util.arrayFromMarkupsControlPoints(markups, world=True) * FLIP)
    return np.array(path)


def index_of(sequence):
    return sequence.GetIndexName(), sequence.GetIndexUnit(), sequence.GetIndexType(), sequences.indexValues(sequence)


@pytest.fixture(scope="module")
def run(truth, tmp_path_factory):
    """What a press of Apply left: the kept folder, the saved scene, and how the landmarks moved before it was saved."""
    folder = tmp_path_factory.mktemp("cycle")
    average = sitk.GetImageFromArray(np.mean([sitk.GetArrayFromImage(scan) for scan in truth.scans], 0).astype("int16"))
    average.CopyInformation(truth.scans[0])
    others = {LEFT_OUT: average, STRANGER: breathing_cycle(phases=2, scale=0.4, seed=1).scans[0]}
    scans = [truth.scans[round(4 * TIMES[frame])] if frame in TIMES else others[frame] for frame in range(len(VALUES))]
    sequence = add_sequence(scans, VALUES)
    panel = slicer.util.getModuleWidget("DISCORegistration")
    panel.scans.volumes["fixed"].setCurrentNode(proxy_of(sequence))
    panel.scans.preset.currentText = "fast"
    panel.scans.label.text = "Case 7"
    panel.cycle.reference.currentIndex = REFERENCE
    panel.cycle.target.setCurrentNode(add_tumour(truth))
    panel.cycle.folder.text = str(folder / "kept ü")
    with redirect_stderr(io.StringIO()) as printed:  # VTK only prints what an observer raises.
        scenes.press(panel, panel.applyButton)
    assert "Traceback" not in printed.getvalue()
    nodes = panel.logic.cycleResult(sequence)
    assert nodes, panel.runner.message.text
    assert index_of(nodes.transforms) == index_of(sequence)
    assert slicer.modules.sequences.browserInToolBar == sequences.browserOf(sequence).GetID()
    path = played(nodes.transforms, truth.landmarks)
    assert slicer.util.saveScene(str(folder / "scene.mrb"))
    slicer.mrmlScene.Clear()
    return SimpleNamespace(folder=folder / "kept ü", scene=folder / "scene.mrb", path=path, scans=scans)


@pytest.fixture
def nodes(run, logic):
    slicer.util.loadScene(str(run.scene))
    return logic.cycleResult(results.cyclesInScene()[0].transforms)


@pytest.mark.slow
def test_points_under_the_proxy_transform_follow_the_breath(run, truth):
    for frame, time in TIMES.items():
        expected = truth.position(truth.landmarks, time)
        assert np.linalg.norm(run.path[frame] - expected, axis=1).mean() < 0.4
        assert frame == REFERENCE or np.linalg.norm(truth.landmarks - expected, axis=1).mean() > 1
    np.testing.assert_allclose(run.path[[LEFT_OUT, STRANGER]], [truth.landmarks] * 2, atol=1e-4)


@pytest.mark.slow
def test_the_kept_folder_is_a_cycle_that_names_no_patient(run, truth):
    cycle = load_cycle(run.folder)
    assert [phase["name"] for phase in cycle.summary()["phases"]] == ["0%", "25%", "50%", "75%", "90%"]
    np.testing.assert_allclose(cycle.trajectory(truth.landmarks)[:4], run.path[[2, 4, 0, 3]], atol=1e-3)
    assert not [file for file in run.folder.rglob("*.*") if b"Doe^Jane" in file.read_bytes().replace(b"%5E", b"^")]


@pytest.mark.slow
def test_the_scene_and_the_report_have_the_label_and_no_temporary_path(nodes):
    assert any("(Average)" in sentence and "labelled as an average" in sentence for sentence in nodes.warnings)
    assert "<h1>Case 7</h1>" in nodes.report.GetText()
    for text in (json.dumps(nodes.summary), nodes.report.GetText()):
        assert ".nrrd" not in text and slicer.app.temporaryPath not in text


@pytest.mark.slow
def test_a_loaded_scene_plays_alike_and_has_the_verdict_the_maps_and_the_report(nodes, run, truth, panel):
    np.testing.assert_allclose(played(nodes.transforms, truth.landmarks), run.path, atol=1e-3)
    assert index_of(nodes.transforms) == index_of(nodes.sequence)
    cycle = load_cycle(run.folder)
    assert (nodes.verdict, nodes.reference) == ("review", REFERENCE) and "phase 90% failed" in nodes.reasons[0]
    assert panel.result.verdict.text.startswith("REVIEW") and nodes.reasons[0] in panel.result.reasons.text
    assert panel.cycle.reference.currentText == "Frame 2 (0%)" and not panel.dicom.box.visible
    assert "<html" in nodes.report.GetText() and "./phases/" not in nodes.report.GetText()
    lungs = sitk.GetArrayFromImage(sitk.ReadImage(run.folder / "phases" / "00" / "fixed_mask.nrrd")) > 0
    for name in ("midposition", "amplitude", "ventilation"):
        expected = sitk.GetArrayFromImage(getattr(cycle, name)())
        known = lungs & np.isfinite(expected)
        np.testing.assert_array_equal(slicer.util.arrayFromVolume(getattr(nodes, name))[known], expected[known])
    z, y, x = np.nonzero(sitk.GetArrayFromImage(truth.tumour))
    centre = np.array([truth.tumour.TransformContinuousIndexToPhysicalPoint([x.mean(), y.mean(), z.mean()])])
    travel = np.linalg.norm(truth.position(centre, 0.5) - centre)
    assert nodes.summary["target"]["amplitude_mm"]["total"] == pytest.approx(travel, abs=0.4)

    panel.result.show("amplitude")
    assert sequences.browserOf(nodes.sequence).GetSelectedItemNumber() == REFERENCE
    assert (
        slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")[0].GetForegroundVolumeID() == nodes.amplitude.GetID()
    )


@pytest.mark.slow
def test_a_frame_without_a_transform_says_so(nodes, panel):
    assert "frame 1 (Average)" in nodes.warnings[0] and not any(".nrrd" in sentence for sentence in nodes.warnings)
    for frame, status, words in (
        (LEFT_OUT, "left out", "Frame 1 (Average) is no phase"),
        (STRANGER, "fail", "Frame 5 (90%) could not be registered"),
        (0, "pass", "drawn on frame 2 (0%) follows the breath"),
    ):
        sequences.browserOf(nodes.sequence).SetSelectedItemNumber(frame)
        assert nodes.transform.GetAttribute("DISCORegistration.Verdict") == status
        assert words in panel.result.frame.text
        assert (panel.result.frame.text in nodes.warnings) == (frame not in TIMES)


@pytest.mark.slow
def test_a_browser_is_made_and_a_second_result_fills_the_same_nodes(run, truth, logic, tmp_path):
    sequence = add_sequence(run.scans, VALUES, browser=False)
    transforms = cycle_import.collect(run.folder, sequences.Cycle(sequence, REFERENCE, None, None), str)
    nodes, tumour = logic.cycleResult(sequence), add_tumour(truth)
    tumour.SetAndObserveTransformNodeID(nodes.transform.GetID())
    before = scenes.node_ids()
    again = sequences.Cycle(nodes.fixedVolume, REFERENCE, tumour, None)
    target = sitk.ReadImage(again.write(tmp_path, nodes.transform)[1][1])
    np.testing.assert_array_equal(sitk.GetArrayFromImage(target), sitk.GetArrayFromImage(truth.tumour))

    damaged = shutil.copytree(run.folder, tmp_path / "damaged")
    (damaged / "phases" / "03" / "displacement.nrrd").unlink()
    with pytest.raises(InputError, match="missing or damaged"):
        cycle_import.collect(damaged, again, str)
    assert cycle_import.collect(run.folder, again, str) is transforms and scenes.node_ids() == before
    assert tumour.GetParentTransformNode() is nodes.transform

    sequence.SetDataNodeAtValue(sequence.GetNthDataNode(0), "added later")
    np.testing.assert_allclose(played(transforms, truth.landmarks), [*run.path, truth.landmarks], atol=1e-3)
    with pytest.raises(InputError, match="changed during the run"):
        cycle_import.collect(run.folder, again, str)


@pytest.mark.slow
def test_phases_that_are_numbered_unlike_their_frames_are_pointed_out(run, logic, tmp_path):
    folder, record = shutil.copytree(run.folder, tmp_path / "numbered"), load_cycle(run.folder).summary()
    for index, phase in enumerate(record["phases"]):
        phase["name"] = str(index)
    (folder / "cycle.json").write_text(json.dumps(record))
    transforms = cycle_import.collect(folder, sequences.Cycle(add_sequence(run.scans), REFERENCE, None, None), str)
    assert "are the frames 2, 4, 0, 3, 5." in " ".join(logic.cycleResult(transforms).warnings)


@pytest.mark.slow
def test_playing_a_cycle_is_no_change_but_an_edited_frame_or_target_is(nodes, panel):
    target, browser = slicer.util.getNode("GTV"), sequences.browserOf(nodes.sequence)
    target.SetAndObserveTransformNodeID(nodes.transform.GetID())
    for frame in (0, 3):
        browser.SetSelectedItemNumber(frame)
        assert panel.result.verdict.text.startswith("REVIEW") and not nodes.isOutOfDate
    browser.SetSaveChanges(nodes.sequence, True)
    slicer.util.updateVolumeFromArray(nodes.fixedVolume, slicer.util.arrayFromVolume(nodes.fixedVolume) + 1)
    assert panel.result.verdict.text.startswith("OUT OF DATE: The 4DCT was edited in frame 3. The result")
    browser.SetSelectedItemNumber(0)
    target.SetOrigin(0, 0, 0)
    assert nodes.changes == ["The 4DCT was edited in frame 3.", "The target was moved or resized."]


@pytest.mark.slow
def test_a_cycles_reason_leads_to_the_reference_and_its_report_opens_in_slicer(nodes, run, panel):
    checks = json.loads((run.folder / "phases" / "04" / "result.json").read_text())["quality"]["checks"]
    browser = sequences.browserOf(nodes.sequence)
    browser.SetSelectedItemNumber(0)
    assert f'<a href="0">With phase 90% as the moving scan: {checks[0]["text"]}</a>' in panel.result.reasons.text
    panel.result.reasons.native.linkActivated.emit("0")
    assert browser.GetSelectedItemNumber() == REFERENCE
    axial = slicer.mrmlScene.GetSingletonNode("Red", "vtkMRMLSliceNode").GetSliceToRAS()
    assert slicer.util.arrayFromVTKMatrix(axial)[:3, 3] == pytest.approx(checks[0]["place_mm"] * FLIP, abs=1e-3)
    panel.result.reportButton.click()
    page = Path(qt.QUrl(panel.result.report.view.url).toLocalFile())
    assert panel.result.report.view.visible and page.read_text(encoding="utf-8") == nodes.report.GetText()


@pytest.mark.slow
def test_a_target_that_plays_along_is_judged_on_the_reference(run, truth, logic):
    sequence, tumour = add_sequence(run.scans, VALUES), volume_of(truth.tumour, "vtkMRMLLabelMapVolumeNode")
    browser, targets = sequences.browserOf(sequence), add_sequence([], browser=False)
    targets.SetIndexType(targets.TextIndex)
    for frame, value in enumerate(VALUES):
        tumour.SetOrigin(frame, 0, 0)
        targets.SetDataNodeAtValue(tumour, value)
    browser.AddSynchronizedSequenceNode(targets)
    browser.SetSelectedItemNumber(REFERENCE)
    cycle = sequences.Cycle(sequence, REFERENCE, browser.GetProxyNode(targets), None)
    nodes = logic.cycleResult(cycle_import.collect(run.folder, cycle, str))
    changes.remember(nodes, changes.ofCycle(cycle, None))
    browser.SetSelectedItemNumber(0)
    assert nodes.changes == []
    targets.GetNthDataNode(REFERENCE).SetOrigin(9, 9, 9)
    assert nodes.changes == ["The target was moved or resized."]


def test_a_target_of_another_patient_is_pointed_out(truth, panel, tmp_path):
    sequence, tumour = add_sequence(truth.scans), add_tumour(truth)
    scenes.file_under(proxy_of(sequence), "Doe^Jane", "1.1")
    scenes.file_under(tumour, "Roe^Rex", "2.1")
    panel.scans.volumes["fixed"].setCurrentNode(sequence)
    assert not panel.caution.visible
    panel.cycle.target.setCurrentNode(tumour)
    with heard() as warnings:
        sequences.Cycle(*panel.cycle.inputs()).write(tmp_path, None)
    (warning,) = warnings
    assert "The 4DCT and the target belong to different patients" in warning and warning in panel.caution.text


@pytest.mark.parametrize(("gap", "tilt"), [(0, 0), (1, 0), (0, 0.1)])
def test_a_frame_whose_slices_the_importer_misplaced_is_refused(gap, tilt, truth, monkeypatch):
    sequence, (_, _, step), count = add_sequence(truth.scans), truth.scans[0].GetSpacing(), truth.scans[0].GetDepth()
    sequence.GetNthDataNode(1).SetAttribute("DICOM.instanceUIDs", " ".join(map(str, reversed(range(count)))))
    positions = {str(k): f"-5\\{k * step * tilt}\\{(k + gap * (k > 9)) * step}" for k in range(count)}
    database = SimpleNamespace(instanceValue=lambda uid, tag: positions[uid] * (tag == "0020,0032"))
    monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
    with pytest.raises(InputError, match="Frame 1 .* has gaps or gantry tilt") if gap or tilt else nullcontext():
        sequences.Cycle(sequence, None, None, None)


def _imported(sequence):
    sequence.SetAttribute("MultiVolume.FrameIdentifyingDICOMTagUnits", "%")
    sequence.SetAttribute("MultiVolume.FrameLabels", "25.0,0.0,50.0,75.0")


def _in_database(sequence):
    for frame, percent in enumerate((25, 0, 50, 75)):
        sequence.GetNthDataNode(frame).SetAttribute("DICOM.instanceUIDs", f"1.{percent} 1.2")


@pytest.mark.parametrize(
    ("options", "prepare"),
    [
        ({"values": ["25%", "0%", "50%", "75%"]}, None),
        ({"names": [f"{k}: Thorax, Gated, {percent}.0%" for k, percent in enumerate((25, 0, 50, 75))]}, None),
        ({}, _imported),
        ({}, _in_database),
    ],
)
def test_percentages_reach_the_ordering(options, prepare, truth, tmp_path, monkeypatch):
    database = SimpleNamespace(instanceValue=lambda uid, tag: f"Resp {uid[2:]}%" * (tag == "0008,103E"))
    monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
    sequence = add_sequence([truth.scans[k] for k in (1, 0, 2, 3)], **options)
    if prepare:
        prepare(sequence)
    phases = find_phases(sequences.Cycle(sequence, None, None, None).write(tmp_path, None)[0])
    assert [(phase.name, phase.given_index) for phase in phases] == [("0%", 1), ("25%", 0), ("50%", 2), ("75%", 3)]


@pytest.mark.parametrize(("unit", "step"), [("%", 0.1), ("s", 0.25)])
def test_the_index_outweighs_numbers_in_names_and_seconds_are_no_percentages(unit, step, truth, tmp_path):
    names = [f"CT_{number}" for number in (4, 3, 2, 1)]
    sequence = add_sequence(truth.scans, ["0", "10", "20", "30"], unit=unit, names=names)
    phases = find_phases(sequences.Cycle(sequence, None, None, None).write(tmp_path, None)[0])
    assert [(phase.time, phase.given_index) for phase in phases] == [(pytest.approx(k * step), k) for k in range(4)]


def test_a_run_that_fails_or_is_cancelled_leaves_the_scene_as_it_was(truth, logic):
    sequence = add_sequence([*truth.scans, truth.scans[0]], ["0%", "25%", "50%", "75%", "MIP"], browser=False)
    empty = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "GTV")
    short, volume = add_sequence(truth.scans[:2]), slicer.mrmlScene.AddNode(volume_of(truth.scans[0]))
    logic.getParameterNode()
    before = scenes.node_ids()
    for arguments, cause in (
        ({"sequenceNode": volume}, "not a sequence"),
        ({"sequenceNode": short}, "2 frame"),
        ({"reference": 50}, "not its percentage"),
        ({"target": empty}, "'GTV' is empty"),
        ({"reference": 4}, r"reference is no phase .*frame 4 \(MIP\)"),
    ):
        with pytest.raises(InputError, match=cause):
            logic.registerCycle(**{"sequenceNode": sequence} | arguments)
    stages = []
    job = logic.registerCycle(sequence, progress=lambda stage, _: stages.append(stage), wait=False)
    scenes.wait_until(lambda: stages or not job.running)
    job.cancel()
    with pytest.raises(Cancelled):
        job.wait()
    assert scenes.node_ids() == before


def test_the_panel_offers_a_cycle_only_for_a_sequence(truth, panel):
    volume, sequence = slicer.mrmlScene.AddNode(volume_of(truth.scans[0])), add_sequence(truth.scans)
    for fixed, moving, is_offered, button in (
        (volume, None, False, "Apply"),
        (proxy_of(sequence), None, True, "Apply to all phases"),
        (proxy_of(sequence), proxy_of(sequence), True, "Apply to all phases"),
        (proxy_of(sequence), volume, True, "Apply"),
        (sequence, volume, True, "Apply to all phases"),
    ):
        panel.scans.volumes["fixed"].setCurrentNode(fixed)
        panel.scans.volumes["moving"].setCurrentNode(moving)
        assert (panel.cycle.box.visible, panel.applyButton.text) == (is_offered, button)
        assert panel.applyButton.enabled == is_offered
    panel.cycle.reference.currentIndex = 2
    panel.cycle.target.setCurrentNode(add_tumour(truth))
    panel.scans.volumes["fixed"].setCurrentNode(add_sequence(truth.scans))
    assert panel.cycle.inputs()[1:] == (0, None, None)


@pytest.mark.slow
def test_a_cycles_nodes_are_named_after_it_and_its_report_and_figures_are_saved(nodes, panel, tmp_path, monkeypatch):
    name = nodes.sequence.GetName()
    sequences.browserOf(nodes.sequence).SetSelectedItemNumber(0)
    assert nodes.transform.GetName() == nodes.transforms.GetName() == f"Breath: {name}"
    assert nodes.amplitude.GetName() == f"Amplitude: {name}"
    assert panel.saving.box.visible and not (panel.saving.folderButton.visible or panel.carry.box.visible)
    monkeypatch.setattr(qt.QFileDialog, "getSaveFileName", lambda *_: str(tmp_path / "cycle"))
    for title in ("Report", "Table of figures"):
        panel.saving.content.currentText = title
        panel.saving.fileButton.click()
    assert (tmp_path / "cycle.html").read_text(encoding="utf-8") == nodes.report.GetText()
    assert f"Tidal volume,{nodes.summary['tidal_ml']:.0f},ml" in (tmp_path / "cycle.csv").read_text()
    with pytest.raises(InputError, match="Keep its folder"):
        panel.logic.saveResult(nodes, tmp_path / "folder")
