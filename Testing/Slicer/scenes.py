"""What the tests do with a scene. Slicer must have been started."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import slicer
import vtk

ROOT = Path(__file__).resolve().parents[2]
SIDES = ("fixed", "moving")
FLIP = np.array([-1.0, -1.0, 1.0])


def run_python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


def run_host(*arguments, **options):
    return run_python(ROOT / "Testing" / "Slicer" / "host.py", *arguments, **options)


def case_arguments(case):
    """The arguments of `disco register` for a folder that is laid out like a case."""
    arguments = [case / "fixed.nii.gz", case / "moving.nii.gz", "--preset", "fast"]
    for side in SIDES:
        arguments += [f"--{side}-mask", case / f"{side}_mask.nii.gz"]
        arguments += [f"--{side}-landmarks", case / f"{side}_landmarks.txt"]
    return arguments


def disco_register(case, output, *options):
    run = run_python("-m", "DISCOLogic", "register", *case_arguments(case), "-o", output, *options, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    return output


def ras_landmarks(case, side):
    return np.loadtxt(case / f"{side}_landmarks.txt") * FLIP


def load_case(case):
    """The inhale lungs come as a segmentation and the exhale lungs as a label map."""
    nodes = {f"{side}Volume": slicer.util.loadVolume(case / f"{side}.nii.gz") for side in SIDES}
    nodes["fixedSegmentation"] = slicer.util.loadSegmentation(case / "fixed_mask.nii.gz")
    nodes["movingSegmentation"] = slicer.util.loadVolume(case / "moving_mask.nii.gz", {"labelmap": True})
    for side in SIDES:
        markups = nodes[f"{side}Landmarks"] = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", side[0])
        slicer.util.updateMarkupsControlPointsFromArray(markups, ras_landmarks(case, side))
    return nodes


def fill_in(panel, nodes):
    for side in SIDES:
        panel.scans.volumes[side].setCurrentNode(nodes[f"{side}Volume"])
        panel.scans.lungs[side].selector.setCurrentNode(nodes.get(f"{side}Segmentation"))
        panel.landmarks.selectors[side].setCurrentNode(nodes.get(f"{side}Landmarks"))
    panel.scans.preset.currentText = "fast"


def wait_until(condition, seconds=900):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        slicer.app.processEvents()
        time.sleep(0.01)


def press(panel, button):
    """Press a button, and let Slicer's event loop run until the panel is idle."""
    assert button.enabled, panel.whyNot.text
    button.click()
    wait_until(lambda: panel.runner.job is None)


def carried(transform_node, points):
    return np.array([transform_node.GetTransformFromParent().TransformPoint(point) for point in points])


def landmark_error(transform_node, fixed, moving):
    return np.linalg.norm(carried(transform_node, fixed) - moving, axis=1).mean()


def linear_transform(*, turn=0.0, shift=(0, 0, 0), shear=0.0):
    transform = vtk.vtkTransform()
    transform.Translate(shift)
    transform.RotateZ(turn)
    transform.Concatenate([1, 0, 0, 0, 0, 1, shear, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(transform.GetMatrix())
    return node


def node_ids():
    slicer.mrmlScene.GetSubjectHierarchyNode()  # The desktop always has one, and the core makes it on demand.
    return {node.GetID() for node in slicer.mrmlScene.GetNodes()}


def temporary_files():
    return os.listdir(slicer.app.temporaryPath)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def file_under(node, patient, study):
    """Put a node where Slicer's DICOM importer would put it in the Data module."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(node) or hierarchy.CreateItem(hierarchy.GetSceneItemID(), node)
    series = f"{study}.{item}"
    hierarchy.SetItemUID(item, slicer.vtkMRMLSubjectHierarchyConstants.GetDICOMUIDName(), series)
    slicer.vtkSlicerSubjectHierarchyModuleLogic.InsertDicomSeriesInHierarchy(hierarchy, patient, study, series)
