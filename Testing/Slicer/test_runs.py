"""How runs end: well, cancelled, crashed or refused."""

import shutil
import signal

import numpy as np
import psutil
import pytest
import slicer

from DISCOLogic import InputError
from Testing.Slicer import scenes


@pytest.fixture
def nodes(panel, phantom):
    nodes = scenes.load_case(phantom)
    scenes.fill_in(panel, nodes)
    return nodes


def start(panel):
    """Press Apply, and return the worker and its launcher once it reports progress."""
    panel.applyButton.click()
    scenes.wait_until(lambda: panel.runner.bar.maximum == 100)
    launcher = psutil.Process(panel.runner.job.pid)
    return launcher.children()[0], launcher


ENDINGS = {
    "cancel": (lambda panel, nodes, worker: panel.runner.cancelButton.click(), "Cancelled."),
    "crash": (lambda panel, nodes, worker: worker.send_signal(signal.SIGKILL), "stopped unexpectedly"),
    "launcher crash": (lambda panel, nodes, worker: worker.parent().kill(), "stopped unexpectedly"),
    "close": (lambda panel, nodes, worker: slicer.mrmlScene.Clear(), "the scene was closed"),
    "delete": (
        lambda panel, nodes, worker: slicer.mrmlScene.RemoveNode(nodes["movingSegmentation"]),
        "'moving_mask' was deleted",
    ),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_run_that_is_cut_short_leaves_nothing(panel, nodes, ending):
    end, message = ENDINGS[ending]
    before = scenes.node_ids()
    processes = start(panel)
    assert panel.runner.box.visible and panel.runner.message.text.endswith("…") and not panel.applyButton.enabled
    assert scenes.temporary_files()

    end(panel, nodes, processes[0])
    scenes.wait_until(lambda: panel.runner.job is None)
    scenes.wait_until(lambda: all(map(scenes.has_ended, processes)), seconds=2)
    assert message in panel.runner.message.text
    assert scenes.node_ids() <= before
    assert scenes.temporary_files() == []
    assert not panel.runner.box.visible and panel.applyButton.enabled == (ending != "close")


def test_cancel_before_the_worker_has_spoken_leaves_no_process(panel, nodes):
    panel.applyButton.click()
    folder = str(panel.runner.job.folder)
    panel.runner.cancelButton.click()
    commands = (" ".join(process.info["cmdline"] or ()) for process in psutil.process_iter(["cmdline"]))
    assert not any(folder in command for command in commands)


def test_the_next_slicer_removes_the_scans_that_a_killed_one_left_and_no_others():
    from DISCORegistrationLib.worker.job import Job

    with Job() as running:
        with Job() as killed:
            (killed.folder / "fixed-scan.nrrd").write_text("voxels")
            left = shutil.copytree(killed.folder, killed.folder.with_name("DISCO-left"))  # all but its process
        slicer.app.native.startupCompleted.emit()
        remains = left.exists()
        shutil.rmtree(left, ignore_errors=True)
        assert not remains and running.folder.exists()


def test_bad_input_shows_the_engines_sentence_with_the_nodes_name(panel, nodes):
    nodes["movingSegmentation"].SetName("<b>mask</b>")
    nodes["movingSegmentation"].SetAndObserveTransformNodeID(scenes.linear_transform(shift=(900, 0, 0)).GetID())
    before = scenes.node_ids()
    scenes.press(panel, panel.applyButton)
    message = panel.runner.message
    assert "<b>mask</b>" in message.text and "lies elsewhere" in message.text
    assert slicer.app.temporaryPath not in message.text
    assert message.visible and message.textFormat == 0
    assert scenes.node_ids() == before


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"preset": "best"}, "no preset 'best'"),
        ({"parameters": {"iteration": 3}}, "Did you mean 'iterations'"),
        ({"outputs": ["film"]}, "no output 'film'"),
        ({"fixedVolume": "inhale.nii.gz"}, "not a scalar volume node"),
        ({"movingSegments": ["heart"]}, "has no segment 'heart'"),
        ({"movingLandmarks": None}, "for both scans"),
    ],
)
def test_the_console_gets_an_input_error_for_a_wrong_call(logic, nodes, change, sentence):
    with pytest.raises(InputError, match=sentence):
        logic.register(**nodes | change)


@pytest.mark.slow
def test_a_second_run_reuses_the_nodes_even_with_the_exhale_under_the_first_transform(panel, phantom, phantom_result):
    nodes = scenes.load_case(phantom)
    first = panel.logic.loadResult(phantom_result, nodes["fixedVolume"], nodes["movingVolume"])
    transform, points = first.transform, scenes.ras_landmarks(phantom, "fixed")
    carried_first = scenes.carried(transform, points)
    nodes["movingVolume"].SetAndObserveTransformNodeID(transform.GetID())
    scenes.fill_in(panel, nodes)
    panel.outputs.checkBoxes["maps"].checked = False
    panel.parameters.controls["iterations"].selectAll()
    panel.parameters.controls["iterations"].insert("7")
    slicer.util.arrayFromVolume(nodes["fixedVolume"])[0, 0, 0] += 1
    assert first.isOutOfDate
    before = scenes.node_ids()
    scenes.press(panel, panel.applyButton)

    second = panel.settings.result()
    assert second.transform is transform and scenes.node_ids() <= before
    assert not second.isOutOfDate and panel.result.verdict.text.startswith(second.verdict.upper())
    assert second.summary["parameters"]["iterations"] == 7
    assert second.prm is None and second.jacobian is not None
    assert 0 < np.linalg.norm(scenes.carried(transform, points) - carried_first, axis=1).mean() < 1


@pytest.mark.slow
def test_segment_lungs_gives_segmentations_whose_edits_reach_the_engine(panel, phantom):
    truth = scenes.load_case(phantom)
    scenes.fill_in(panel, {role: node for role, node in truth.items() if role.endswith("Volume")})
    scenes.press(panel, panel.scans.segmentButton)
    assert not panel.scans.segmentButton.enabled
    lungs = panel.scans.lungs["moving"].selector.currentNode()
    right, left = (lungs.GetSegmentation().GetSegmentIdBySegmentName(f"{side} lung") for side in ("right", "left"))
    found = slicer.util.arrayFromSegmentBinaryLabelmap(lungs, right, truth["movingVolume"]) > 0
    true = slicer.util.arrayFromVolume(truth["movingSegmentation"]) == 1
    assert 2 * (found & true).sum() / (found.sum() + true.sum()) > 0.9

    panel.scans.lungs["moving"].editButton.click()
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    assert slicer.util.mainWindow().selectedModule == "SegmentEditor"
    assert (editor.segmentation, editor.volume) == (lungs, truth["movingVolume"])
    lungs.GetSegmentation().RemoveSegment(left)
    assert panel.scans.lungs["moving"].list.count == 1
    panel.applyButton.click()
    written = slicer.util.loadVolume(panel.runner.job.folder / "moving-lungs.seg.nrrd")
    assert np.array_equal(slicer.util.arrayFromVolume(written) > 0, found)


@pytest.mark.slow
def test_the_self_test_and_the_desktop_check_pass(panel):
    import runpy

    slicer.util.exit(-1)
    runpy.run_path(str(scenes.ROOT / "Testing" / "Slicer" / "scripts" / "desktop_check.py"))
    assert slicer.app.status == 0
