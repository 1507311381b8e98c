"""Choosing between the chest and the lungs, and seeing which was registered."""

import shutil

import pytest
import slicer

from Testing import format_one
from Testing.Release.archives import QUICK
from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes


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
