"""Nodes of the scene, carried to the other scan."""

import numpy as np
import pytest
import qt
import SimpleITK as sitk
import slicer
import vtk
from DISCORegistrationLib import results
from DISCORegistrationLib.sharing import sources

import DISCOLogic as disco
from DISCOLogic import InputError
from DISCORegistration import Cancelled
from Testing.input_files import like, voxels
from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes, sharing

FAILED = {"verdict": "fail", "reasons": []}


def carry(panel, node):
    before = scenes.node_ids()
    panel.carry.source.selector.setCurrentNode(node)
    scenes.press(panel, panel.carry.carryButton)
    added = [slicer.mrmlScene.GetNodeByID(each) for each in scenes.node_ids() - before]
    return next((each for each in added if each.GetClassName() == node.GetClassName()), None)


def by_the_engine(folder, phantom, mask, to):
    scan = sitk.ReadImage(phantom / f"{'moving' if to == 'fixed' else 'fixed'}.nii.gz")
    return voxels(getattr(disco.load(folder), f"to_{to}")(like(scan, mask.astype(np.uint8)), kind="labels")) > 0


def test_overlapping_segments_arrive_with_all_that_describes_them(panel, result, phantom, phantom_result, tmp_path):
    scan = result.fixedVolume
    masks = {"PTV": sharing.ball(scan, 12), "GTV ü": sharing.ball(scan, 6), "Empty": sharing.ball(scan, 0)}
    masks["Node"] = sharing.ball(scan, 5, (-25, 0, 5))
    original, study = sharing.segmentation(scan, masks), sharing.file_under(result.movingVolume)
    assert panel.carry.box.visible and panel.carry.box.collapsed
    carried = carry(panel, original)
    assert panel.carry.source.sides.currentText == "Inhale to exhale" and sharing.parent_of(carried) == study
    assert panel.carry.outcome.text == "Added 'Plan's structures on moving' to the scene."

    sharing.reopen(tmp_path / "scene.mrb")
    carried, target = slicer.util.getNode("Plan's structures on moving"), panel.settings.result().movingVolume
    assert carried.GetSegmentation().GetNumberOfSegments() == 4
    for number, (name, mask) in enumerate(masks.items()):
        segment, entry = carried.GetSegmentation().GetSegment(f"id{number}"), vtk.reference("")
        segment.GetTag(segment.GetTerminologyEntryTagName(), entry)
        assert (segment.GetName(), entry.get()) == (name, sharing.TERMINOLOGY)
        assert segment.GetColor() == pytest.approx((1, 0.2 * number, 0))
        arrived = slicer.util.arrayFromSegmentBinaryLabelmap(carried, f"id{number}", target) > 0
        assert np.array_equal(arrived, by_the_engine(phantom_result, phantom, mask, "moving")), name
        assert arrived.any() == mask.any()


def test_a_surface_under_a_transform_is_taken_where_it_appears(logic, result, phantom, phantom_result):
    sphere = vtk.vtkSphereSource(radius=10, theta_resolution=40, phi_resolution=40)
    sphere.Update()
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetSourceRepresentationToClosedSurface()
    key = node.AddSegmentFromClosedSurfaceRepresentation(sphere.GetOutput(), "Ball")
    node.SetAndObserveTransformNodeID(scenes.linear_transform(turn=30, shift=(25, 0, 0)).GetID())
    carried = logic.carry(result, node, to="fixed")
    arrived = slicer.util.arrayFromSegmentBinaryLabelmap(carried, key, result.fixedVolume) > 0
    expected = by_the_engine(phantom_result, phantom, sharing.ball(result.movingVolume, 10), "fixed")
    assert 2 * (arrived & expected).sum() / (arrived.sum() + expected.sum()) > 0.88
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap")


def test_a_dose_stays_a_dose_with_its_unit_and_its_colours(panel, result):
    dose, study = sharing.dose(result.movingVolume), sharing.file_under(result.fixedVolume)
    dose.SetAttribute("DICOM.instanceUIDs", "1.2.3")
    dose.SetVoxelValueUnits(slicer.vtkCodedEntry(code_value="Gy"))
    dose.GetDisplayNode().SetAndObserveColorNodeID("vtkMRMLColorTableNodeRainbow")
    dose.SetAndObserveTransformNodeID(result.transform.GetID())
    carried = carry(panel, dose)
    inside = sharing.ball(result.fixedVolume, 20)
    expected = sharing.ramp(scenes.carried(result.transform, sharing.centres(result.fixedVolume)[inside]))
    assert slicer.util.arrayFromVolume(carried)[inside] == pytest.approx(expected, abs=1e-3)
    assert carried.GetAttribute("DicomRtImport.DoseVolume") == "1" and not carried.GetAttribute("DICOM.instanceUIDs")
    assert carried.GetVoxelValueUnits().GetCodeValue() == "Gy" and carried.GetParentTransformNode() is None
    assert carried.GetDisplayNode().GetColorNodeID() == "vtkMRMLColorTableNodeRainbow"
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    assert (
        sharing.parent_of(carried) == study and hierarchy.GetItemAttribute(study, "DicomRtImport.DoseUnitName") == "GY"
    )


def test_the_exhale_scan_arrives_as_the_warped_scan_in_its_own_colours(panel, result):
    panel.result.show("before")
    carried = carry(panel, result.movingVolume)
    assert np.array_equal(slicer.util.arrayFromVolume(carried), slicer.util.arrayFromVolume(result.warped))
    assert carried.GetDisplayNode().GetColorNodeID() == "vtkMRMLColorTableNodeGrey"


def test_points_keep_their_labels_and_meet_their_partners(logic, result, phantom):
    points = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", "Clips")
    slicer.util.updateMarkupsControlPointsFromArray(points, scenes.ras_landmarks(phantom, "moving") - (0, 40, 0))
    points.SetAndObserveTransformNodeID(scenes.linear_transform(shift=(0, 40, 0)).GetID())
    points.SetNthControlPointLabel(1, "Carina")
    points.UnsetNthControlPointPosition(0)
    sharing.file_under(points, "Roe^Rex")
    sharing.file_under(result.movingVolume)
    carried = logic.carry(result, points, to="fixed")
    errors = slicer.util.arrayFromMarkupsControlPoints(carried)[1:] - scenes.ras_landmarks(phantom, "fixed")[1:]
    assert np.linalg.norm(errors, axis=1).mean() < 0.5
    assert carried.GetNthControlPointLabel(1) == "Carina" and carried.GetName() == "Clips on fixed"
    assert carried.GetNthControlPointPositionStatus(0) == carried.PositionUndefined
    assert (
        carried.GetAttribute("DISCORegistration.Warnings") == "'Clips' belongs to another patient than the exhale scan."
    )


def test_a_failed_result_of_the_lungs_asks_warns_and_marks(panel, load, phantom_result, dialogs, tmp_path):
    result = load(sharing.changed(phantom_result, tmp_path / "result", region="lungs", quality=FAILED))
    spine = 7 * sharing.ball(result.movingVolume, 5, (0, -30, 0)).astype(np.uint8)
    labels = sharing.like(result.movingVolume, spine, "Spine", "vtkMRMLLabelMapVolumeNode")
    assert carry(panel, labels) is None and "Choose the scan that 'Spine' belongs to" in panel.carry.outcome.text
    panel.carry.source.sides.currentText = "Exhale to inhale"
    dialogs.answers.append(qt.QMessageBox.Cancel)
    assert carry(panel, labels) is None and "Carry it all the same?" in dialogs.shown[-1]
    carried = carry(panel, labels)
    assert carried.GetName() == "FAILED Spine on fixed" and set(slicer.util.arrayFromVolume(carried).flat) == {0, 7}
    assert "label 7 of the image 'Spine' lies largely outside them" in panel.carry.outcome.text
    assert "verdict is FAIL" in panel.carry.outcome.text
    with pytest.raises(InputError, match="carried by a registration that failed"):
        panel.logic.exportNode(load(phantom_result), carried, tmp_path / "spine.dcm")


@pytest.mark.usefixtures("first_release")
def test_a_scene_of_the_first_release_knows_its_lungs_from_its_maps(logic):
    slicer.util.loadScene("scene.mrb")
    (result,) = results.inScene()
    lung = slicer.util.arrayFromMarkupsControlPoints(result.movingKeypoints)[0]
    corner = sharing.centres(result.movingVolume)[2, 2, 2]
    masks = {name: sharing.ball(result.movingVolume, 3, at) for name, at in (("Nodule", lung), ("Rib", corner))}
    carried = logic.carry(result, sharing.segmentation(result.movingVolume, masks), to="fixed")
    warnings = carried.GetAttribute("DISCORegistration.Warnings")
    assert "and segment 'Rib' of the image" in warnings and "Nodule" not in warnings


def test_what_cannot_be_carried_is_refused_and_adds_no_node(logic, result):
    empty = sharing.segmentation(result.movingVolume, {"Empty": sharing.ball(result.movingVolume, 0)})
    points = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    before = scenes.node_ids()
    for node, to, cause in (
        (None, "fixed", "Choose a segmentation"),
        (result.transform, "fixed", "Choose a segmentation"),
        (result.movingVolume, "inhale", "no scan 'inhale'"),
        (result.movingVolume, "moving", "'moving' belongs to the exhale scan"),
        (result.ventilation, "moving", "stand-in value outside the lungs"),
        (empty, "fixed", "is empty"),
        (points, "fixed", "has no points"),
    ):
        with pytest.raises(InputError, match=cause):
            logic.carry(result, node, to=to)
    points.AddControlPoint(0, 0, 0)
    job = logic.carry(result, points, to="fixed", wait=False)
    slicer.mrmlScene.RemoveNode(points)
    with pytest.raises(Cancelled):
        job.wait()
    assert scenes.node_ids() < before


def test_a_dose_is_taken_to_belong_to_the_scan_of_its_study(panel, result):
    dose = sharing.dose(result.movingVolume)
    sharing.file_under(result.fixedVolume)
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    hierarchy.SetItemParent(hierarchy.GetItemByDataNode(dose), sharing.file_under(result.movingVolume))
    panel.carry.source.selector.setCurrentNode(dose)
    assert panel.carry.source.sides.currentText == "Exhale to inhale"
    (warning,) = sources.checkSide(dose, result, "fixed")
    assert "'RTDOSE' seems to belong to the exhale scan" in warning
