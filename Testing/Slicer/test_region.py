"""Choosing between the chest and the lungs, and seeing which was registered."""

import shutil

import numpy as np
import pytest
import slicer

from Testing import format_one
from Testing.known_maps import near_the_seam
from Testing.Release.archives import QUICK
from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes


@pytest.mark.slow
def test_the_region_follows_the_preset_and_its_choice_reaches_the_engine(panel, phantom):
    control = panel.parameters.controls["region"]
    panel.scans.preset.currentText = "paper"
    assert control.currentText == "lungs"
    scenes.fill_in(panel, scenes.load_case(phantom))
    assert control.currentText == "chest"
    control.currentText = "lungs"
    arguments = panel.settings.arguments()
    assert arguments["parameters"] == {"region": "lungs"}
    nodes = panel.logic.register(**arguments | {"parameters": QUICK | arguments["parameters"], "outputs": []})
    assert nodes.region == nodes.summary["parameters"]["region"] == "lungs"


@pytest.mark.parametrize("region", ["chest", "lungs"])
@pytest.mark.slow
def test_the_panel_says_when_only_the_lungs_were_registered(panel, phantom, phantom_result, tmp_path, region):
    folder = shutil.copytree(phantom_result, tmp_path / "result")
    format_one.change_record(folder, region=region)
    case = scenes.load_case(phantom)
    assert panel.logic.loadResult(folder, case["fixedVolume"], case["movingVolume"]).region == region
    scenes.fill_in(panel, case)
    assert panel.result.box.visible and panel.result.region.visible == (region == "lungs")


@pytest.mark.usefixtures("first_release")
def test_a_scene_of_the_first_release_shows_a_result_for_the_lungs_and_offers_the_chest(panel):
    slicer.util.loadScene("scene.mrb")
    assert panel.result.region.visible and panel.result.region.text == "Only the lungs were registered."
    assert panel.parameters.controls["region"].currentText == "chest" and panel.applyButton.enabled


def round_trip_errors(transform_node, points):
    inverse = transform_node.GetTransformToParent()
    return np.linalg.norm([inverse.TransformPoint(p) for p in scenes.carried(transform_node, points)] - points, axis=1)


@pytest.mark.slow
def test_points_near_the_seam_come_back_also_after_the_scene_is_saved_and_loaded(panel, sliding, tmp_path):
    folder = scenes.disco_register(sliding.save(tmp_path / "case"), tmp_path / "result", "--no-analysis")
    nodes, points = panel.logic.loadResult(folder), near_the_seam(sliding, 5000) * scenes.FLIP
    assert nodes.region == "chest"
    name, moved = nodes.transform.GetName(), scenes.carried(nodes.transform, points)
    assert round_trip_errors(nodes.transform, points).max() < 0.05

    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    (transform,) = slicer.mrmlScene.GetNodesByName(name)
    assert scenes.carried(transform, points) == pytest.approx(moved, abs=1e-3)
    assert round_trip_errors(transform, points).max() < 0.05
