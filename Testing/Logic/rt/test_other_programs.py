"""Structures and doses as other programs write them, and as other programs need them."""

import subprocess
import zlib
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from matplotlib.path import Path as Polygon

import DISCOLogic as disco
from Testing import rt_files as rt
from Testing.input_files import like, voxels
from Testing.phase_files import write_enhanced

pytestmark = pytest.mark.slow

TO_FIXED = ("--to", "fixed", "-o", "out.dcm")
CENTRE = np.zeros(3)


def radii(scan, centre=CENTRE):
    return np.linalg.norm(rt.centres(scan) - centre, axis=-1)


def read_by_plastimatch(path, name, scan):
    subprocess.run(
        ["plastimatch", "convert", "--input", path, "--referenced-ct", scan, "--output-prefix", "masks"],
        check=True,
        capture_output=True,
    )
    return sitk.ReadImage(f"masks/{name}.mha")


def millilitres(mask):
    return np.count_nonzero(voxels(mask)) * np.prod(mask.GetSpacing()) / 1000


@pytest.mark.parametrize("source", ["contours", "image"])
@pytest.mark.extras
def test_plastimatch_reads_a_shell_as_hollow(pair, source):
    expected = 4 / 3 * np.pi * (25**3 - 16**3) / 1000
    if source == "contours":
        shell = [*rt.sphere(pair.moving, CENTRE, 25), *rt.sphere(pair.moving, CENTRE, 16)]
        assert (
            pair.run("apply", rt.write_structures(Path("rs"), pair.header["moving"], {"1": shell}), *TO_FIXED)[0] == 0
        )
        expected *= np.linalg.det(rt.to_fixed(np.eye(3)) - rt.to_fixed(CENTRE))
    else:
        shell = like(pair.fixed, (np.abs(radii(pair.fixed) - 20.5) < 4.5).astype(np.uint8))
        shell.SetMetaData("Segment0_Name", "1")
        disco.load("result").export_image(shell, "out.dcm", on="fixed")
    assert millilitres(read_by_plastimatch("out.dcm", "1", "fixed")) == pytest.approx(expected, rel=0.03)


def test_any_pattern_of_holes_and_islands_is_the_union_of_its_contours(pair):
    mask = np.zeros(pair.fixed.GetSize()[::-1], np.uint8)
    mask[10:13, 4:50, 4:60] = np.random.default_rng(0).random((3, 46, 56)) < [[[0.5]], [[0.7]], [[0.9]]]
    mask[13, 4:50, 4:60] = np.maximum(*np.abs(np.mgrid[-23:23, -28:28])) // 3 % 2  # rings within rings
    disco.load("result").export_image(like(pair.fixed, mask), "out.dcm", on="fixed", kind="labels")
    union, centres = np.zeros_like(mask), rt.centres(pair.fixed)
    for contour in rt.read_contours("out.dcm")["Label 1"]:
        z = np.abs(centres[:, 0, 0, 2] - contour[0, 2]).argmin()
        union[z] += Polygon(contour[:, :2]).contains_points(centres[z, ..., :2].reshape(-1, 2)).reshape(mask.shape[1:])
    assert np.array_equal(union, mask)


def test_every_exported_structure_has_a_type(pair):
    types = {"GTV_1": "GTV", "itv": "CTV", "PTV 60": "PTV", "Body": "EXTERNAL", "Lungs-GTV": "ORGAN"}
    labels = like(pair.fixed, np.where(radii(pair.fixed) < 25, radii(pair.fixed) // 5 + 1, 0).astype(np.uint8))
    for position, name in enumerate(types):
        labels.SetMetaData(f"Segment{position}_Name", name)
        labels.SetMetaData(f"Segment{position}_LabelValue", str(position + 1))
    disco.load("result").export_image(labels, "image.dcm", on="fixed")
    untyped = {"PTV": rt.sphere(pair.moving, CENTRE, 9), "Clip": [("POINT", [CENTRE])]}
    rt.write_structures(Path("rs"), pair.header["moving"], untyped, types=dict.fromkeys(untyped, ""))
    pair.run("apply", "rs", *TO_FIXED)
    for file, expected in {"image.dcm": [*types.values()], "out.dcm": ["PTV", "MARKER"]}.items():
        assert [each.RTROIInterpretedType for each in pydicom.dcmread(file).RTROIObservationsSequence] == expected


@pytest.mark.parametrize("kind", ["rs", "seg"])
def test_a_structure_spans_slices_that_its_scan_lacks_but_not_those_that_it_left_empty(pair, kind):
    lost, empty = [8, 12, 13, 14, 15, 16, 17], 24
    for index in lost:
        Path(pair.slices["moving"][index].filename).unlink()
    rt.forget_checksums()
    Path("result/warped.nrrd").unlink()
    kept = [index for index in range(36) if index not in lost]
    mask = np.linalg.norm(rt.centres(pair.moving)[..., :2], axis=-1) < 12
    mask[:5] = mask[30:] = mask[empty] = False
    ring = max(rt.sphere(pair.moving, CENTRE, 12), key=lambda contour: np.ptp(contour[:, 0]))
    contours = [ring * (1, 1, 0) + (0, 0, 2 * index - 35) for index in kept if mask[index].any()]
    rt.write_structures(Path("rs"), pair.header["moving"], {"Rod": contours})
    rt.write_segmentation(Path("seg"), [pair.slices["moving"][index] for index in kept], {"Rod": mask[kept]})
    carried = voxels(disco.load("result").to_fixed(kind)) > 0
    points = rt.to_moving(rt.centres(pair.fixed))
    slices, is_core = np.rint((points[..., 2] + 35) / 2), np.linalg.norm(points[..., :2], axis=-1) < 9
    assert carried[is_core & np.isin(slices, lost)].all() and not carried[np.isin(slices, (4, empty, 30))].any()


@pytest.mark.parametrize("form", ["bytes", "words", "deflated", "unknown"])
def test_the_frames_of_a_segmentation_are_read_however_they_were_packed(pair, form):
    mask = radii(pair.moving) < 15
    dataset = pydicom.dcmread(rt.write_segmentation(Path("seg"), pair.slices["moving"], {"Ball": mask}))
    expected = voxels(disco.load("result").to_fixed("seg"))
    frames = [np.packbits(frame[:51, :59], bitorder="little").tobytes() for frame in dataset.pixel_array]
    dataset.Rows, dataset.Columns = 51, 59
    dataset.PixelData = b"".join(frame + b"\0" * (form == "words") for frame in frames)
    if form in ("deflated", "unknown"):
        dataset.PixelData = pydicom.encaps.encapsulate([zlib.compress(frame)[2:-4] for frame in frames])
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGBaseline8Bit  # whose UID has the same padded length
    dataset.save_as("seg", implicit_vr=dataset.file_meta.TransferSyntaxUID.is_implicit_VR)
    syntax = b"1.2.840.10008.1.2.8.1\0" if form == "deflated" else b"1.2.840.10008.1.2.9.1\0"
    Path("seg").write_bytes(Path("seg").read_bytes().replace(pydicom.uid.JPEGBaseline8Bit.encode(), syntax))
    if form == "unknown":
        assert "compression (1.2.840.10008.1.2.9.1) is not supported" in pair.run("apply", "seg", *TO_FIXED)[1]
    else:
        assert np.array_equal(voxels(disco.load("result").to_fixed("seg")), expected)


def test_a_structure_set_that_names_only_the_series_of_another_frame_says_so(pair):
    pair.header["moving"].FrameOfReferenceUID = "2.25.9"
    rt.write_structures(Path("rs"), pair.header["moving"], {"Ball": rt.sphere(pair.moving, CENTRE, 9)})
    status, printed = pair.run("apply", "rs", *TO_FIXED)
    assert status == 2 and "though it refers to that series" in printed


def test_phases_in_one_series_are_told_apart_by_the_images_that_a_file_names(make_pair):
    pair = make_pair(FrameOfReferenceUID="2.25.9", SeriesInstanceUID="2.25.8")
    for role, slices in pair.slices.items():
        rt.write_segmentation(Path(f"{role}.dcm"), slices, {"Ball": radii(pair.fixed) < 9})
    status, printed = pair.run("apply", "fixed.dcm", *TO_FIXED)
    assert status == 2 and "was made on the fixed scan" in printed
    status, printed = pair.run("apply", "moving.dcm", *TO_FIXED)
    assert status == 0 and "warning" not in printed


def test_phases_in_one_file_are_told_apart_by_the_frames_that_a_file_names(pair):
    file = write_enhanced(Path("ct"), [pair.fixed, pair.moving], [0, 50], FrameOfReferenceUID="2.25.9")
    rt.write_result(Path("phases"), {"fixed": pair.fixed, "moving": pair.moving}, dict.fromkeys(pair.slices, file))
    scan = pydicom.dcmread(file)
    dataset = pydicom.dcmread(rt.write_structures(Path("rs"), scan, {"Ball": rt.sphere(pair.moving, CENTRE, 9)}))
    for contour in dataset.ROIContourSequence[0].ContourSequence:
        frame = round(contour.ContourData[2]) + 35 + 2  # the phases alternate, and frames count from 1
        image = rt.item(ReferencedSOPInstanceUID=scan.SOPInstanceUID, ReferencedFrameNumber=frame)
        contour.ContourImageSequence = [image]
    dataset.save_as("rs")
    assert voxels(disco.load("phases").to_fixed("rs")).any()
    with pytest.raises(disco.InputError, match="was made on the moving scan"):
        disco.load("phases").to_moving("rs")
