"""As make_scene.py, for a 4DCT that is registered through the panel."""

import json
from pathlib import Path

import scene_readings
import slicer

from Testing.Slicer import scenes

panel = slicer.util.getModuleWidget("DISCORegistration")
panel.parent.show()
sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", "4DCT")
sequence.SetIndexName("phase")
sequence.SetIndexType(sequence.TextIndex)
first, second, third = sorted(Path("inputs/phases").iterdir())
for value, file in {"70%": first, "Average": "inputs/fixed.nii.gz", "30%": second, "50%": third}.items():
    volume = slicer.util.loadVolume(file)
    sequence.SetDataNodeAtValue(volume, value)
    slicer.mrmlScene.RemoveNode(volume)

panel.scans.volumes["fixed"].setCurrentNode(sequence)
panel.scans.preset.currentText = "fast"
# A scene keeps no seam, so the lungs' far smaller fields will do.
panel.settings["parameters"] = {"region": "lungs", "control_cells": 8}
panel.cycle.reference.currentIndex = 3
panel.cycle.target.setCurrentNode(slicer.util.loadVolume("inputs/target.nii.gz", {"labelmap": True}))
scenes.press(panel, panel.applyButton)
panel.result.show("amplitude")
assert slicer.util.saveScene(str(Path("cycle_scene.mrb").absolute()))

slicer.mrmlScene.Clear()
slicer.util.loadScene("cycle_scene.mrb")
Path("cycle_scene_readings.json").write_text(json.dumps(scene_readings.of_cycle_scene(panel)), encoding="utf-8")
