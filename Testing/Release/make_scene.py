"""The part of make_archive.py that runs in Slicer: saves a scene through the panel, opens it again and reads it."""

import json
from pathlib import Path

import qt
import scene_readings
import slicer

from Testing.Slicer import scenes

panel = slicer.util.getModuleWidget("DISCORegistration")
panel.parent.show()
nodes = scenes.load_case(Path("inputs"))
qt.QFileDialog.getExistingDirectory = lambda *_: "result"
panel.loadButton.click()

scenes.fill_in(panel, nodes)
for picker in panel.scans.lungs.values():
    picker.list.item(0).setCheckState(qt.Qt.Unchecked)
panel.parameters.controls["iterations"].selectAll()
panel.parameters.controls["iterations"].insert("7")
panel.outputs.checkBoxes["keypoints"].checked = False

panel.result.show("scan")
nodes["fixedVolume"].GetDisplayNode().SetAutoWindowLevel(False)
nodes["fixedVolume"].GetDisplayNode().SetWindowLevel(350, 40)
panel.result.show("after")
assert slicer.util.saveScene(str(Path("scene.mrb").absolute()))

slicer.mrmlScene.Clear()
slicer.util.loadScene("scene.mrb")
readings = {"nodes": scene_readings.of_nodes(), "panel": scene_readings.of_panel(panel)}
panel.result.show("scan")
readings["inhale without the overlay"] = scene_readings.look_of(panel.settings.result().fixedVolume)
Path("scene_readings.json").write_text(json.dumps(readings), encoding="utf-8")
