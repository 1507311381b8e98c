"""What the worker is handed for the nodes of a scene."""

import numpy as np
import pytest
import qt
import SimpleITK as sitk
import slicer
import vtk
from DISCORegistrationLib import images, inputs, lungs

from DISCOLogic import InputError
from DISCOLogic.scan.acquisition.ct import read_ct
from Testing.known_lungs import given_lungs, scan_of
from Testing.Slicer import scenes


def written(folder, fixed, moving=None):
    inputs.Files(fixed, moving or inputs.Scan("moving", fixed.volume), folder, None)
    return [sitk.ReadImage(folder / name) for name in ("fixed-scan.nrrd", "fixed-lungs.seg.nrrd")]


def ticked(picker):
    items = map(picker.list.item, range(picker.list.count))
    return [item.text() for item in items if item.checkState() == qt.Qt.Checked]


@pytest.fixture
def chest(shared):
    return slicer.util.loadVolume(shared / "files" / "slicer" / "CTChest4.nrrd")


@pytest.mark.parametrize("name", ["Segmentation", "SegmentationOverlapping"])
def test_the_lungs_are_picked_from_slicers_segmentations(panel, shared, chest, name, tmp_path):
    file = shared / "files" / "slicer" / f"{name}.seg.nrrd"
    panel.scans.volumes["fixed"].setCurrentNode(chest)
    panel.scans.lungs["fixed"].selector.setCurrentNode(slicer.util.loadSegmentation(file))
    assert ticked(panel.scans.lungs["fixed"]) == ["right lung", "left lung"]

    written(tmp_path, panel.settings.scan("fixed"))
    warnings = []
    scan = read_ct(tmp_path / "fixed-scan.nrrd", name="scan")
    mask = given_lungs(tmp_path / "fixed-lungs.seg.nrrd", scan_of(scan), warnings=warnings)
    first_layer = sitk.GetArrayFromImage(sitk.ReadImage(file)).reshape(34, 128, 128, -1)[..., 0]
    assert mask.names == {5: "right lung", 6: "left lung"} and warnings == []
    assert np.array_equal(mask.labels.values, first_layer * np.isin(first_layer, (5, 6)))


def test_the_user_can_change_the_pick_to_an_overlapping_segment(panel, shared, chest, tmp_path):
    file = shared / "files" / "slicer" / "SegmentationOverlapping.seg.nrrd"
    picker = panel.scans.lungs["fixed"]
    panel.scans.volumes["fixed"].setCurrentNode(chest)
    picker.selector.setCurrentNode(slicer.util.loadSegmentation(file))
    picker.list.item(5).setCheckState(qt.Qt.Unchecked)
    picker.list.item(7).setCheckState(qt.Qt.Checked)
    assert ticked(picker) == ["right lung", "overlapping sphere"]
    layers = sitk.GetArrayFromImage(sitk.ReadImage(file))
    mask = sitk.GetArrayFromImage(written(tmp_path, panel.settings.scan("fixed"))[1])
    assert np.array_equal(mask > 0, (layers[..., 0] == 5) | (layers[..., 1] == 1))


def test_terminology_finds_lungs_whatever_they_are_called(shared):
    node = slicer.util.loadSegmentation(shared / "files" / "slicer" / "Segmentation.seg.nrrd")
    for index in range(7):
        node.GetSegmentation().GetNthSegment(index).SetName(f"s{index}")
    assert [part.name for part in lungs.picked(node, None)] == ["s4", "s5"]


def test_a_whole_body_label_map_needs_a_pick_unless_its_colour_table_names_the_lungs(shared):
    node = slicer.util.loadVolume(shared / "files" / "slicer" / "Segmentation.seg.nrrd", {"labelmap": True})
    with pytest.raises(InputError, match="Pick the lungs among 'Label 1'"):
        lungs.picked(node, None)
    assert [part.value for part in lungs.picked(node, [5, 6])] == [5, 6]
    colours = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLColorTableNode")
    colours.SetTypeToUser()
    colours.SetNumberOfColors(8)
    for value in range(8):
        colours.SetColor(value, {5: "Lung_R", 6: "Lung_L", 7: "lung nodule"}.get(value, "bone"), 1, 1, 1)
    node.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    assert [part.value for part in lungs.picked(node, None)] == [5, 6]


def test_segments_of_the_same_name_get_the_same_label_in_both_masks(phantom, tmp_path):
    scan = slicer.util.loadVolume(phantom / "fixed.nii.gz")
    masks = [slicer.util.loadSegmentation(phantom / "fixed_mask.nii.gz") for _ in range(2)]
    for mask, names in zip(masks, (("=1+1", "é\nb"), ("é\nb", "=1+1")), strict=True):
        for index, name in enumerate(names):
            mask.GetSegmentation().GetNthSegment(index).SetName(name)
    _, fixed = written(tmp_path, inputs.Scan("fixed", scan, masks[0]), inputs.Scan("moving", scan, masks[1]))
    assert [fixed.GetMetaData(f"Segment{index}_Name") for index in range(2)] == ["=1+1", "é b"]
    moving = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "moving-lungs.seg.nrrd"))
    assert np.array_equal(moving, np.array([0, 2, 1])[sitk.GetArrayFromImage(fixed)])


def test_a_segmentation_of_surfaces_is_filled_and_left_as_it_was(phantom, tmp_path):
    ball = vtk.vtkSphereSource(radius=20, theta_resolution=60, phi_resolution=60)
    ball.Update()
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetSourceRepresentationToClosedSurface()
    node.AddSegmentFromClosedSurfaceRepresentation(ball.GetOutput(), "lung")
    _, mask = written(tmp_path, inputs.Scan("fixed", slicer.util.loadVolume(phantom / "fixed.nii.gz"), node))
    volume = np.count_nonzero(sitk.GetArrayFromImage(mask)) * np.prod(mask.GetSpacing())
    assert volume == pytest.approx(4 / 3 * np.pi * 20**3, rel=0.03)
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap")


def bend():
    corners = np.array(np.meshgrid(*[(-300.0, 300.0)] * 3)).reshape(3, -1).T
    sources, targets = vtk.vtkPoints(), vtk.vtkPoints()
    for source, target in [*zip(corners, corners, strict=True), ((0, 0, 0), (15, -10, 20))]:
        sources.InsertNextPoint(source)
        targets.InsertNextPoint(target)
    spline = vtk.vtkThinPlateSplineTransform(source_landmarks=sources, target_landmarks=targets)
    spline.SetBasisToR()
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode")
    node.SetAndObserveTransformFromParent(spline)
    return node


@pytest.mark.parametrize(
    "make_parent",
    [lambda: scenes.linear_transform(turn=25, shift=(5, 60, 7)), lambda: scenes.linear_transform(shear=0.3), bend],
    ids=["turned", "sheared", "bent"],
)
def test_scan_mask_and_landmarks_are_written_where_they_appear(make_parent, tmp_path):
    k, j, i = np.indices((20, 30, 40))
    ramp = (i + 2 * j + 3 * k).astype(np.float32)
    grid = np.array([[-2, 0, 0, 30], [0, 1.5, 0, -20], [0, 0, 3, -10], [0, 0, 0, 1]])
    scan = slicer.util.addVolumeFromArray(ramp, grid)
    mask = slicer.util.addVolumeFromArray((1 + (i >= 20)).astype(np.uint8), grid, "", "vtkMRMLLabelMapVolumeNode")
    indices = np.array([[5, 5, 5, 1], [30, 20, 10, 1], [17, 25, 15, 1]])
    points = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    slicer.util.updateMarkupsControlPointsFromArray(points, (indices @ grid.T)[:, :3])
    parent = make_parent()
    for node in (scan, mask, points):
        node.SetAndObserveTransformNodeID(parent.GetID())

    image, labels = written(tmp_path, inputs.Scan("fixed", scan, mask, None, points))
    appear = slicer.util.arrayFromMarkupsControlPoints(points, world=True) * scenes.FLIP
    assert np.loadtxt(tmp_path / "fixed-landmarks.txt") == pytest.approx(appear, abs=1e-3)
    assert [image.EvaluateAtPhysicalPoint(point) for point in appear] == pytest.approx(indices @ [1, 2, 3, 0], abs=0.05)
    assert [labels[labels.TransformPhysicalPointToIndex(point)] for point in appear] == [1, 2, 1]
    direction = np.reshape(image.GetDirection(), (3, 3))
    assert direction @ direction.T == pytest.approx(np.eye(3), abs=1e-6)


def test_resampling_under_a_shear_invents_no_label_and_puts_air_around_the_scan():
    stripes = np.indices((10, 12, 14))[1] % 2
    shear = scenes.linear_transform(shear=0.3).GetTransformToParent()
    labels = images.placed(images.Volume((1 + 8 * stripes).astype(np.uint8), np.eye(4)), shear, labels=True).array
    scan = images.placed(images.Volume((500 * stripes - 1000).astype(np.int16), np.eye(4)), shear, labels=False).array
    assert set(np.unique(labels)) == {0, 1, 9} and (scan[labels == 0] == -1000).all()


def test_a_landmark_that_has_not_been_placed_is_refused(tmp_path):
    scan = slicer.util.addVolumeFromArray(np.zeros((4, 4, 4), np.int16))
    points = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    slicer.util.updateMarkupsControlPointsFromArray(points, np.eye(3))
    points.UnsetNthControlPointPosition(1)
    with pytest.raises(InputError, match="have not been placed"):
        written(tmp_path, inputs.Scan("fixed", scan, None, None, points))
