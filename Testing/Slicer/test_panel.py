"""The panel's controls and settings."""

import html

import qt
import slicer

from DISCOLogic import Parameters
from Testing.Slicer import scenes


def type_into(control, text):
    control.selectAll()
    control.insert(text)


def test_the_panel_says_why_apply_is_off(panel, phantom):
    def reason():
        assert panel.applyButton.enabled != panel.whyNot.visible
        return panel.whyNot.text

    nodes = scenes.load_case(phantom)
    assert reason() == "Choose the inhale scan."
    panel.scans.volumes["fixed"].setCurrentNode(nodes["fixedVolume"])
    assert reason() == "Choose the exhale scan."
    panel.scans.volumes["moving"].setCurrentNode(nodes["fixedVolume"])
    assert "are the same" in reason()
    panel.scans.volumes["moving"].setCurrentNode(nodes["movingVolume"])
    assert reason() == ""

    picker = panel.scans.lungs["moving"]
    picker.selector.setCurrentNode(slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode"))
    assert "is empty" in reason()
    picker.selector.setCurrentNode(nodes["movingSegmentation"])
    for row in range(2):
        picker.list.item(row).setCheckState(qt.Qt.Unchecked)
    assert "is picked as lung" in reason()
    picker.selector.setCurrentNode(None)
    type_into(panel.parameters.controls["iterations"], "many")
    assert "'iterations' cannot be 'many'" in reason()
    panel.parameters.resetButton.click()
    panel.landmarks.selectors["fixed"].setCurrentNode(nodes["fixedLandmarks"])
    assert "for both scans" in reason()


def test_every_parameter_is_folded_away_with_its_unit_and_tooltip(panel):
    assert [part.box.collapsed for part in (panel.scans, panel.parameters, panel.landmarks, panel.outputs)] == [
        0,
        1,
        1,
        1,
    ]
    for description in Parameters.describe():
        assert description.unit in panel.parameters.labels[description.name].text
        assert description.text in html.unescape(panel.parameters.controls[description.name].toolTip)


def test_the_controls_follow_the_preset_and_only_changes_are_passed_on(panel):
    for preset in ("paper", "fast", "default"):
        panel.scans.preset.currentText = preset
        shown = {}
        for description in Parameters.describe():
            attribute = "checked" if description.type is bool else "currentText" if description.choices else "text"
            shown[description.name] = getattr(panel.parameters.controls[description.name], attribute)
        for name, value in Parameters.preset(preset).to_dict().items():
            assert getattr(Parameters(**shown), name) == (float(f"{value:g}") if isinstance(value, float) else value)
        assert panel.settings.arguments()["parameters"] == {}


def test_the_settings_are_saved_with_the_scene_and_go_when_it_closes(panel, phantom, tmp_path):
    scenes.fill_in(panel, scenes.load_case(phantom))
    panel.scans.lungs["moving"].list.item(0).setCheckState(qt.Qt.Unchecked)
    type_into(panel.parameters.controls["curvature_weight"], "0.00125")
    panel.outputs.checkBoxes["keypoints"].checked = False

    def state():
        selectors = [*panel.scans.volumes.values(), *panel.landmarks.selectors.values()]
        selectors += [picker.selector for picker in panel.scans.lungs.values()]
        return (
            [selector.currentNode() and selector.currentNode().GetName() for selector in selectors],
            panel.scans.preset.currentText,
            panel.parameters.controls["curvature_weight"].text,
            panel.outputs.checkBoxes["keypoints"].checked,
            panel.settings["movingSegments"],
        )

    saved = state()
    assert saved == (["fixed", "moving", "f", "m", "fixed_mask", "moving_mask"], "fast", "0.00125", False, [2])
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    assert all(now != then for now, then in zip(state(), saved, strict=True))
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    assert state() == saved and panel.applyButton.enabled


def test_deleting_a_scan_does_not_put_another_in_its_place(panel, phantom):
    nodes = scenes.load_case(phantom)
    scenes.fill_in(panel, nodes)
    slicer.mrmlScene.RemoveNode(nodes["fixedVolume"])
    assert panel.scans.volumes["fixed"].currentNode() is None
    assert panel.whyNot.text == "Choose the inhale scan."


def test_the_demo_button_fills_in_the_panel(panel, monkeypatch):
    loadDemo = panel.logic.loadDemo
    monkeypatch.setattr(panel.logic, "loadDemo", lambda **options: loadDemo(small=True, **options))
    scenes.press(panel, panel.demoButton)
    assert panel.applyButton.enabled
    assert panel.scans.volumes["moving"].currentNode().GetName() == "Phantom exhale"
    assert panel.scans.lungs["fixed"].list.count == 2
    assert slicer.app.layoutManager().pixels("Green").std() > 20
