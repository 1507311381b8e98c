"""The panel and the real worker on a real pair, against the command line."""

import json

import numpy as np
import pytest
import slicer

from Testing.Slicer import scenes


@pytest.fixture(scope="module")
def case(shared):
    return shared / "cases" / "followup"


@pytest.fixture(scope="module")
def command_line_error(case, tmp_path_factory):
    folder = scenes.disco_register(
        case, tmp_path_factory.mktemp("followup") / "out", "--no-analysis", "--small-outputs"
    )
    error = json.loads((folder / "result.json").read_text())["landmarks"]["mean_mm"]
    assert error < 2.5  # what the best affine map leaves
    return error


def test_apply_gives_the_command_lines_error_before_and_after_saving(panel, case, command_line_error, tmp_path):
    scenes.fill_in(panel, scenes.load_case(case))
    scenes.press(panel, panel.applyButton)
    landmarks = [scenes.ras_landmarks(case, side) for side in scenes.SIDES]
    assert panel.runner.message.text == ""
    error = scenes.landmark_error(panel.settings.result().transform, *landmarks)
    assert error == pytest.approx(command_line_error, abs=1e-3)

    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    assert panel.settings.result() is None
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    assert scenes.landmark_error(panel.settings.result().transform, *landmarks) == pytest.approx(error, abs=1e-4)


def test_inputs_under_parent_transforms_are_registered_where_they_appear(panel, case, command_line_error):
    nodes = scenes.load_case(case)
    parents = {
        "fixed": scenes.linear_transform(turn=90, shift=(30, -20, 10)),
        "moving": scenes.linear_transform(turn=90, shift=(-200, 50, 400)),
    }
    for role, node in nodes.items():
        node.SetAndObserveTransformNodeID(parents["fixed" if role.startswith("fixed") else "moving"].GetID())
    scenes.fill_in(panel, nodes)
    for checkBox in panel.outputs.checkBoxes.values():
        checkBox.checked = False
    scenes.press(panel, panel.applyButton)

    result = panel.settings.result()
    fixed, moving = (
        slicer.util.arrayFromMarkupsControlPoints(nodes[f"{s}Landmarks"], world=True) for s in scenes.SIDES
    )
    assert np.linalg.norm(fixed - moving, axis=1).min() > 300
    error = scenes.landmark_error(result.transform, fixed, moving)
    assert error == pytest.approx(result.summary["landmarks"]["mean_mm"], abs=1e-3)
    assert error == pytest.approx(command_line_error, abs=0.1)
