"""What the tests of saving, carrying and exporting put into a scene."""

import json
import shutil

import numpy as np
import slicer
import vtk

PLAN = "1.2.3.44"
TERMINOLOGY = "Segmentation category and type - DICOM master list~SCT^49755003^Abnormal~SCT^4147007^Mass~^^~~^^~^^"


def changed(result, folder, **record):
    """A copy of a result folder, with other values in its record."""
    shutil.copytree(result, folder)
    (folder / "result.json").write_text(json.dumps(json.loads((folder / "result.json").read_text()) | record))
    return folder


def reopen(path):
    assert slicer.util.saveScene(str(path))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(path))


def centres(volume):
    """In RAS, indexed like the voxels."""
    matrix = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    matrix = slicer.util.arrayFromVTKMatrix(matrix)
    indices = np.moveaxis(np.indices(slicer.util.arrayFromVolume(volume).shape)[::-1], 0, -1)
    return indices @ matrix[:3, :3].T + matrix[:3, 3]


def ball(volume, radius, centre=(25, 0, 0)):
    return np.linalg.norm(centres(volume) - centre, axis=-1) < radius


def segmentation(volume, masks):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Plan's structures")
    node.CreateDefaultDisplayNodes()
    node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
    for number, (name, mask) in enumerate(masks.items()):
        key = node.GetSegmentation().AddEmptySegment(f"id{number}", name, (1, 0.2 * number, 0))
        segment = node.GetSegmentation().GetSegment(key)
        segment.SetTag(segment.GetTerminologyEntryTagName(), TERMINOLOGY)
        node.GetSegmentation().SeparateSegmentLabelmap(key)
        if mask.any():
            slicer.util.updateSegmentBinaryLabelmapFromArray(mask.astype(np.uint8), node, key, volume)
    return node


def like(volume, array, name, nodeClass="vtkMRMLScalarVolumeNode"):
    node = slicer.mrmlScene.AddNewNodeByClass(nodeClass, name)
    node.CopyOrientation(volume)
    slicer.util.updateVolumeFromArray(node, array)
    node.CreateDefaultDisplayNodes()
    return node


def ramp(points):
    return 30 + points @ [0.1, 0.05, 0.2]


def dose(volume, unit="GY"):
    """As SlicerRT loads one."""
    node = like(volume, ramp(centres(volume)).astype(np.float32), "RTDOSE")
    node.SetAttribute("DicomRtImport.DoseVolume", "1")
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    study = file_under(node)
    hierarchy.SetItemAttribute(study, "DicomRtImport.DoseUnitName", unit)
    hierarchy.SetItemAttribute(hierarchy.GetItemByDataNode(node), "DICOM.ReferencedInstanceUIDs", PLAN)
    return node


def file_under(node, patient="Doe^Jane"):
    """Put a node into a new study, and return that."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    top = hierarchy.GetSceneItemID()
    study = hierarchy.CreateStudyItem(
        hierarchy.GetItemChildWithName(top, patient) or hierarchy.CreateSubjectItem(top, patient), "Chest"
    )
    hierarchy.SetItemParent(hierarchy.GetItemByDataNode(node) or hierarchy.CreateItem(top, node), study)
    return study


def parent_of(node):
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    return hierarchy.GetItemParent(hierarchy.GetItemByDataNode(node))
