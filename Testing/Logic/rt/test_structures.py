from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import rt_files as rt
from Testing.input_files import voxels

STRUCTURES, SEG = Path("structures.dcm"), Path("seg.dcm")
TO_FIXED = ("--to", "fixed", "-o", "out.dcm")
CENTRE, BESIDE = np.array([-9.0, 1, 2]), np.array([24.0, 3, -4])


def ball(points, centre, radius):
    return np.linalg.norm(points - centre, axis=-1) < radius


def hollow_and_beside(points):
    return (ball(points, CENTRE, 20) & ~ball(points, CENTRE, 9)) | ball(points, BESIDE, 8)


@pytest.mark.parametrize("axes", rt.AXES)
@pytest.mark.parametrize("to", ["fixed", "moving"])
@pytest.mark.slow
def test_contours_keep_their_holes_and_islands_however_the_patient_lay(make_pair, axes, to):
    pair, start = make_pair(axes, "prone"), {"fixed": "moving", "moving": "fixed"}[to]
    scan, target = getattr(pair, start), getattr(pair, to)
    contours = [*rt.sphere(scan, CENTRE, 20), *rt.sphere(scan, CENTRE, 9), *rt.sphere(scan, BESIDE, 8)]
    rt.write_structures(STRUCTURES, pair.header[start], {"Shell": contours + contours[:5]})
    status, printed = pair.run("apply", STRUCTURES, "--to", to, "-o", "out.dcm")
    assert status == 0 and "warning" not in printed
    truth = hollow_and_beside((rt.to_moving if to == "fixed" else rt.to_fixed)(rt.centres(target)))
    carried = rt.filled(rt.read_contours("out.dcm")["Shell"], target)
    assert rt.dice(carried, truth) > 0.96 and carried.sum() == pytest.approx(truth.sum(), rel=0.015)
    assert not rt.errors_in("out.dcm")


def test_a_structure_set_keeps_all_but_its_approval(pair):
    line = np.array([[0.0, 0, 0], [5, 5, 5], [9, 0, 12]])
    structures = {
        "Tumör 肺": rt.sphere(pair.moving, CENTRE, 10),
        "Isocentre": [("POINT", line[1:2])],
        "Catheter": [("OPEN_NONPLANAR", line)],
        "Dot": [line[2:]],
        "Not drawn": [],
    }
    types = {"Tumör 肺": "GTV", "Isocentre": "ISOCENTER"}
    source = pydicom.dcmread(
        rt.write_structures(STRUCTURES, pair.header["moving"], structures, types=types, SpecificCharacterSet="GB18030")
    )
    assert pair.run("apply", STRUCTURES, *TO_FIXED)[0] == 0
    written, contours = pydicom.dcmread("out.dcm"), rt.read_contours("out.dcm")

    def details(dataset):
        return (
            [(roi.ROINumber, roi.ROIName) for roi in dataset.StructureSetROISequence],
            {roi.ReferencedROINumber: roi.ROIDisplayColor for roi in dataset.ROIContourSequence},
            {each.ReferencedROINumber: each.RTROIInterpretedType for each in dataset.RTROIObservationsSequence},
        )

    assert details(written) == details(source) and written.ApprovalStatus == "UNAPPROVED"
    for name, points in {"Isocentre": line[1:2], "Catheter": line, "Dot": line[2:]}.items():
        assert np.allclose(contours[name], [rt.to_fixed(points)], atol=0.01)
    assert contours["Not drawn"] == [] and not rt.errors_in("out.dcm")
    heights = {each.SOPInstanceUID: each.ImagePositionPatient[2] for each in pair.slices["fixed"]}
    for contour in written.ROIContourSequence[0].ContourSequence:
        assert heights[contour.ContourImageSequence[0].ReferencedSOPInstanceUID] == contour.ContourData[2]
    assert written.PredecessorStructureSetSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID


@pytest.mark.parametrize("drawn", [{"step": 2}, {"shift": 0.7}, {"axes": "oblique"}], ids=str)
def test_contours_need_not_lie_on_every_slice_or_on_any(pair, drawn):
    planes = rt.make_scan(drawn.get("axes", "supine"))
    contours = rt.sphere(planes, CENTRE, 20, step=drawn.get("step", 1), shift=drawn.get("shift", 0))
    rt.write_structures(STRUCTURES, pair.header["moving"], {"Ball": contours})
    truth = ball(rt.to_moving(rt.centres(pair.fixed)), CENTRE, 20)
    assert pair.run("apply", STRUCTURES, *TO_FIXED)[0] == 0
    assert rt.dice(rt.filled(rt.read_contours("out.dcm")["Ball"], pair.fixed), truth) > 0.95
    assert rt.dice(voxels(disco.load("result").to_fixed(STRUCTURES)) > 0, truth) > 0.94


def test_two_parts_of_a_structure_are_not_joined(pair):
    upper, lower = (rt.sphere(pair.moving, np.array([0.0, 0, z]), 5.5) for z in (7, -7))
    rt.write_structures(STRUCTURES, pair.header["moving"], {"Nodes": upper + lower})
    pair.run("apply", STRUCTURES, *TO_FIXED)
    heights = rt.to_moving(np.concatenate(rt.read_contours("out.dcm")["Nodes"]))[:, 2]
    assert np.abs(heights).min() > 0.95 and heights.min() < -10 and heights.max() > 10


def test_a_structure_thinner_than_the_slices_is_not_lost(pair):
    thin = rt.make_scan(size=(64, 56, 280), spacing=(1.25, 1.5, 0.25))
    centre = rt.to_moving(np.array([2.0, 3, 0]))  # midway between two fixed slices
    structures = {"Clip": rt.sphere(thin, centre, 0.6), "Far": rt.sphere(thin, np.array([0, 0, -34.0]), 1)}
    rt.write_structures(STRUCTURES, pair.header["moving"], structures)
    printed = pair.run("apply", STRUCTURES, *TO_FIXED)[1]
    assert "'Clip' fell between two slices" in printed and "'Far' meet no slice" in printed
    (clip,) = rt.read_contours("out.dcm")["Clip"]
    assert np.allclose(np.abs(clip.mean(axis=0)), (2, 3, 1), atol=0.1)


def test_a_structure_set_becomes_a_segmentation_with_layers(pair):
    structures = {"Outer": rt.sphere(pair.moving, CENTRE, 20), "Inner": rt.sphere(pair.moving, CENTRE, 9)}
    rt.write_structures(STRUCTURES, pair.header["moving"], {**structures, "Point": [("POINT", [CENTRE])]})
    status, printed = pair.run("apply", STRUCTURES, "--to", "fixed", "-o", "out.seg.nrrd")
    assert status == 0 and "'Point' have no volume" in printed
    image, points = sitk.ReadImage("out.seg.nrrd"), rt.to_moving(rt.centres(pair.fixed))
    for position, (name, radius) in enumerate({"Outer": 20, "Inner": 9}.items()):
        field = {key: image.GetMetaData(f"Segment{position}_{key}") for key in ("Name", "Layer", "LabelValue", "Color")}
        inside = voxels(image)[..., int(field["Layer"])] == int(field["LabelValue"])
        assert field["Name"] == name and field["Color"].startswith("1 0.01")
        assert rt.dice(inside, ball(points, CENTRE, radius)) > 0.9


@pytest.mark.parametrize("share", [0.03, 0.3, 0.9, 0.995])
def test_a_structure_set_that_was_cut_short_is_refused(pair, share):
    rt.write_structures(STRUCTURES, pair.header["moving"], {"Ball": rt.sphere(pair.moving, CENTRE, 9)})
    STRUCTURES.write_bytes(STRUCTURES.read_bytes()[: int(share * STRUCTURES.stat().st_size) - 31])
    status, printed = pair.run("apply", STRUCTURES, *TO_FIXED)
    assert status == 2 and "'structures.dcm' is damaged" in printed


def test_contours_without_a_structure_draw_a_warning(pair):
    dataset = pydicom.dcmread(
        rt.write_structures(STRUCTURES, pair.header["moving"], {"Ball": rt.sphere(pair.moving, CENTRE, 9)})
    )
    dataset.ROIContourSequence[0].ReferencedROINumber = 99
    dataset.save_as(STRUCTURES)
    assert "contours that belong to no structure" in pair.run("apply", STRUCTURES, *TO_FIXED)[1]


def test_contours_in_crossing_planes_are_refused(pair):
    contours = rt.sphere(pair.moving, CENTRE, 9) + rt.sphere(rt.make_scan("oblique"), CENTRE, 9)
    status, printed = pair.run(
        "apply", rt.write_structures(STRUCTURES, pair.header["moving"], {"Ball": contours}), *TO_FIXED
    )
    assert status == 2 and "'Ball' do not lie in parallel planes" in printed


def test_what_lies_outside_registered_lungs_is_named(make_pair):
    pair = make_pair(record={"region": "lungs"})
    lungs = ball(rt.centres(pair.moving), CENTRE, 15).astype(np.uint8)
    sitk.WriteImage(rt.input_files.like(pair.moving, lungs), "result/moving_mask.nrrd")
    structures = {"Tumour": rt.sphere(pair.moving, CENTRE, 6), "Rib": rt.sphere(pair.moving, BESIDE, 6)}
    printed = pair.run("apply", rt.write_structures(STRUCTURES, pair.header["moving"], structures), *TO_FIXED)[1]
    assert "Only the lungs were registered, and 'Rib' of" in printed


@pytest.mark.parametrize("axes", ["supine", "feet first", "oblique"])
@pytest.mark.parametrize(("kind", "overlap"), [("BINARY", 0), ("BINARY", 1), ("FRACTIONAL", 1), ("LABELMAP", 0)])
@pytest.mark.slow
def test_a_segmentation_is_carried_as_its_masks_are(make_pair, axes, kind, overlap):
    pair = make_pair(axes, "prone")
    points = rt.centres(pair.moving)
    masks = {
        "Shell": hollow_and_beside(points),
        "Core": ball(points, CENTRE, 12 if overlap else 7),
        "Two": ball(points, (20, 20, 20), 4) | ball(points, (20, 20, -12), 4),
    }
    if kind == "FRACTIONAL":
        masks = {name: mask * np.where(points[..., 0] > 0, 0.6, 1.0) for name, mask in masks.items()}
    source = pydicom.dcmread(rt.write_segmentation(SEG, pair.slices["moving"], masks, kind))
    status, printed = pair.run("apply", SEG, *TO_FIXED)
    assert status == 0 and "warning" not in printed
    carried, written = rt.read_segments("out.dcm", pair.slices["fixed"]), pydicom.dcmread("out.dcm")
    transform = disco.load("result").transform
    assert list(carried) == list(masks) and written.SegmentationType == kind
    for name, mask in masks.items():
        image = rt.input_files.like(pair.moving, mask.astype(np.float32))
        expected = voxels(sitk.Resample(image, pair.fixed, transform, sitk.sitkNearestNeighbor))
        assert np.count_nonzero(np.abs(carried[name] - expected) > 0.01) <= 0.005 * np.count_nonzero(expected) + 1
    for keyword in ("RecommendedDisplayCIELabValue", "SegmentedPropertyTypeCodeSequence"):
        assert written.SegmentSequence[-1][keyword] == source.SegmentSequence[-1][keyword]
    if kind != "LABELMAP":  # which is newer than Debian's dciodvfy
        assert not rt.errors_in("out.dcm")
