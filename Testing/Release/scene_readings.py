"""What a scene holds. The same code takes a release's readings and today's. Slicer must have been started."""

import hashlib

import numpy as np
import slicer
import vtk

ROLES = (
    *("transform", "warped", "jacobian", "ventilation", "densityVentilation", "prm", "anisotropy", "doubt"),
    *("fixedKeypoints", "movingKeypoints", "figures", "regions", "report", "fixedVolume", "movingVolume"),
)
CYCLE_ROLES = ("sequence", "transforms", "transform", "midposition", "amplitude", "ventilation", "figures", "report")
_PROBES = np.random.RandomState(0).uniform(-20, 20, (20, 3))


def _checksum(content):
    return hashlib.sha256(content).hexdigest()


def look_of(volume):
    display = volume.GetDisplayNode()
    window = [] if volume.IsA("vtkMRMLLabelMapVolumeNode") else [display.GetWindow(), display.GetLevel()]
    colours = display.GetColorNode()
    return {"colours": colours and colours.GetName(), "window": window}


def _of_volume(node):
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    voxels = _checksum(slicer.util.arrayFromVolume(node).tobytes())
    return {"voxels": voxels, "placement": slicer.util.arrayFromVTKMatrix(matrix).tolist(), **look_of(node)}


def _of_table(node):
    rows = range(node.GetNumberOfRows())
    columns = range(node.GetNumberOfColumns())
    return {node.GetColumnName(column): [node.GetCellText(row, column) for row in rows] for column in columns}


def _of_segmentation(node):
    voxels_of = slicer.util.arrayFromSegmentInternalBinaryLabelmap
    return {each: int(np.count_nonzero(voxels_of(node, each))) for each in node.GetSegmentation().GetSegmentIDs()}


_READERS = {
    "vtkMRMLVolumeNode": _of_volume,
    "vtkMRMLGridTransformNode": lambda node: [list(node.GetTransformFromParent().TransformPoint(p)) for p in _PROBES],
    "vtkMRMLMarkupsNode": lambda node: slicer.util.arrayFromMarkupsControlPoints(node).tolist(),
    "vtkMRMLSegmentationNode": _of_segmentation,
    "vtkMRMLTableNode": _of_table,
    "vtkMRMLTextNode": lambda node: _checksum(node.GetText().encode()),
}


def of_nodes():
    return {
        node.GetName(): {"class": node.GetClassName(), "content": read(node)}
        for node_class, read in _READERS.items()
        for node in slicer.util.getNodesByClass(node_class)
    }


def of_result(nodes):
    names = {role: getattr(nodes, role).GetName() for role in ROLES}
    return {"nodes": names, "summary": nodes.summary, "verdict": nodes.verdict, "warnings": nodes.warnings}


def _plain(value):
    return value.GetName() if isinstance(value, slicer.vtkMRMLNode) else value


def of_panel(panel):
    return {
        "arguments": {name: _plain(value) for name, value in panel.settings.arguments().items()},
        "view": panel.settings["view"],
        "result": of_result(panel.settings.result()),
    }


def _of_frames(nodes):
    """What the proxy nodes hold while the breath is played."""
    (browser,) = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    shown, frames = browser.GetSelectedItemNumber(), {}
    for frame in range(browser.GetNumberOfItems()):
        browser.SetSelectedItemNumber(frame)
        frames[nodes.transforms.GetNthIndexValue(frame)] = {
            "scan": _of_volume(nodes.fixedVolume),
            "points": [list(nodes.transform.GetTransformToParent().TransformPoint(p)) for p in _PROBES],
            "verdict": nodes.transform.GetAttribute("DISCORegistration.Verdict"),
        }
    browser.SetSelectedItemNumber(shown)
    return frames


def of_cycle_scene(panel):
    nodes = panel.settings.result()
    facts = ("summary", "verdict", "reasons", "warnings", "reference", "places", "changes")
    return {
        "nodes": of_nodes(),
        "arguments": {name: _plain(value) for name, value in panel.cycle.arguments().items()},
        "view": panel.settings["view"],
        "result": {name: _plain(getattr(nodes, name)) for name in (*CYCLE_ROLES, *facts)},
        "frames": _of_frames(nodes),
    }
