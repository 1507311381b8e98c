"""Structures and doses on a cycle that came from one DICOM folder of all phases."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

import DISCOLogic as disco
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.results.data import GRID_KEYS
from DISCOLogic.scan.acquisition.ct import voxel_checksum
from Testing import known_cycles as known
from Testing import rt_files as rt
from Testing.input_files import voxels

pytestmark = pytest.mark.slow

SHIFTS = np.array([(0, 0, 0), (0, 0, -9), (0, 0, -18), (0, 0, -9)])
CENTRE = np.array([5.0, -3, 8])


@pytest.fixture(scope="module")
def study(phantom_cycle, tmp_path_factory):
    """Four phases, whose series are not numbered in the breath's order."""
    folder, scans = tmp_path_factory.mktemp("study"), phantom_cycle.scans[::2]
    shared = {f"{name}UID": uid.generate_uid(None) for name in ("StudyInstance", "FrameOfReference")}
    slices = [
        rt.write_scan(scan, folder / f"ct/{number}", SeriesNumber=number, SeriesDescription=f"{25 * k}%", **shared)
        for k, (scan, number) in enumerate(zip(scans, (3, 1, 4, 2), strict=True))
    ]
    disco.register_cycle(folder / "ct", parameters=disco.Parameters.preset("fast")).save(folder / "cycle")
    return SimpleNamespace(folder=folder, scan=scans[0], slices=slices, headers=[each[0] for each in slices])


@pytest.fixture
def run(study, command):
    """Runs a command on a copy of the cycle, in which everything moves by `SHIFTS`."""
    known.shifted(Path(shutil.copytree(study.folder / "cycle", "cycle")), SHIFTS)
    return lambda name, *arguments: command(name, "cycle", *arguments)


def swept_ball(scan, radius, centre=CENTRE):
    offsets = rt.centres(scan) - centre
    offsets[..., 2] -= offsets[..., 2].clip(-18, 0)
    return np.linalg.norm(offsets, axis=-1) < radius


def write_ball(study, phase, name="rs.dcm", **further):
    structures = {"GTV": rt.sphere(study.scan, CENTRE, 8), **further}
    return rt.write_structures(Path(name), study.headers[phase], structures, types={"GTV": "GTV"})


def test_a_structure_set_gives_a_structure_set(study, run):
    seed = [max(rt.sphere(study.scan, CENTRE, 1.0), key=lambda contour: np.ptp(contour[:, 0]))]
    write_ball(study, 0, Seed=seed, Marker=[("POINT", CENTRE[None])])
    status, printed = run("envelope", "rs.dcm", "-o", "out.dcm")
    assert status == 0 and printed.count("warning") == 1 and "'Marker' have no volume" in printed
    contours, truth = rt.read_contours("out.dcm"), swept_ball(study.scan, 8)
    assert list(contours) == ["GTV_envelope", "Seed_envelope"] and len(contours["Seed_envelope"]) == 13
    envelope = rt.filled(contours["GTV_envelope"], study.scan)
    assert rt.dice(envelope, truth) > 0.98 and not rt.errors_in("out.dcm")
    written, scan = pydicom.dcmread("out.dcm"), study.headers[0]
    (frame,) = written.ReferencedFrameOfReferenceSequence
    assert (written.StudyInstanceUID, frame.FrameOfReferenceUID) == (scan.StudyInstanceUID, scan.FrameOfReferenceUID)
    assert frame.RTReferencedStudySequence[0].RTReferencedSeriesSequence[0].SeriesInstanceUID == scan.SeriesInstanceUID
    assert written.ROIContourSequence[0].ROIDisplayColor == [255, 3, 7]
    as_image = disco.load_cycle("cycle").envelope("rs.dcm", labels="GTV")
    assert rt.dice(voxels(as_image) > 0, truth) > 0.98 and as_image.GetMetaData("Segment0_Name") == "GTV"


@pytest.mark.parametrize("axes", ["prone", "oblique"])
def test_the_reference_may_lie_any_way(run, axes):
    scan, centre, record = rt.make_scan(axes), np.array([2.0, -3, 9]), Path("cycle/phases/00/result.json")
    header, grid = rt.write_scan(scan, Path("ct"))[0], Volume.of(scan).grid.to_itk()
    content = json.loads(record.read_text())
    content["inputs"]["fixed"] |= dict(
        zip(GRID_KEYS, grid, strict=True), voxel_checksum=voxel_checksum(Volume.of(scan))
    )
    record.write_text(json.dumps(content))
    rt.write_structures(Path("rs.dcm"), header, {"GTV": rt.sphere(scan, centre, 10)})
    for name in ("out.dcm", "out.nrrd"):
        assert run("envelope", "rs.dcm", "-o", name, "--reference-dicom", "ct")[0] == 0
    for envelope in (
        rt.filled(rt.read_contours("out.dcm")["GTV_envelope"], scan),
        voxels(sitk.ReadImage("out.nrrd")) > 0,
    ):
        assert rt.dice(envelope, swept_ball(scan, 10, centre)) > 0.96


def test_a_seg_gives_a_seg(study, run):
    distance = np.linalg.norm(rt.centres(study.scan) - CENTRE, axis=-1)
    rt.write_segmentation(Path("seg.dcm"), study.slices[0], {"GTV": distance < 6, "CTV": distance < 9})
    assert run("envelope", "seg.dcm", "-o", "out.dcm")[0] == 0 and not rt.errors_in("out.dcm")
    segments = rt.read_segments("out.dcm", study.slices[0])
    for name, radius in (("GTV", 6), ("CTV", 9)):
        assert rt.dice(segments[f"{name}_envelope"] > 0, swept_ball(study.scan, radius)) > 0.98


def test_structures_of_another_phase_or_scan_are_refused(study, run):
    dataset = pydicom.dcmread(write_ball(study, 0, "by_image.dcm"))
    image = rt.item(ReferencedSOPInstanceUID=study.headers[1].SOPInstanceUID)
    dataset.ROIContourSequence[0].ContourSequence[0].ContourImageSequence = [image]
    dataset.save_as("by_image.dcm")
    write_ball(study, 2, "by_series.dcm")
    for name, key in (("average.dcm", "SeriesInstanceUID"), ("other.dcm", "FrameOfReferenceUID")):
        header = pydicom.dcmread(study.headers[0].filename)
        header.update({key: uid.generate_uid(None)})
        rt.write_structures(Path(name), header, {"GTV": rt.sphere(study.scan, CENTRE, 8)})
    causes = {"by_image": "phase 25%", "by_series": "phase 50%", "average": "another series", "other": "another frame"}
    for name, cause in causes.items():
        status, printed = run("envelope", f"{name}.dcm", "-o", "out.nrrd")
        assert status == 2 and cause in printed


def test_scans_that_have_moved_are_found_again_and_never_replaced(study, run):
    write_ball(study, 0)
    (study.folder / "ct").rename("moved")
    try:
        status, printed = run("envelope", "rs.dcm", "-o", "out.dcm")
        assert status == 2 and "--reference-dicom" in printed and not Path("out.dcm").exists()
        assert "voxels differ" in run("envelope", "rs.dcm", "-o", "out.dcm", "--reference-dicom", "moved/1")[1]
        status, printed = run("envelope", "rs.dcm", "-o", "out.dcm", "--reference-dicom", "moved/3")
        assert status == 0 and "warning" not in printed
        scan = next(Path("moved/4").iterdir()).rename("moved/4/slice.dcm")
        assert "is an input" in run("envelope", "rs.dcm", "-o", scan, "--overwrite", "--reference-dicom", "moved")[1]
    finally:
        Path("moved").rename(study.folder / "ct")


def write_doses(study, tell=False, **tags):
    """Phase k has the ramp plus k Gy."""
    for k, header in enumerate(study.headers):
        images = [rt.item(ReferencedSOPInstanceUID=header.SOPInstanceUID)] * tell
        own = {"ReferencedImageSequence": images, **(tags if k == 3 else {})}
        rt.write_dose(Path(f"{'abcd'[k]}.dcm"), header, lambda points, k=k: rt.ramp(points) + k, **own)
    return [f"{letter}.dcm" for letter in "abcd"]


def assert_is_the_ramp(path, added):
    dose = rt.read_dose(path)
    inner = (np.abs(rt.centres(dose)) < 28).all(-1)
    assert np.allclose(voxels(dose)[inner], rt.ramp(rt.centres(dose)[inner] + SHIFTS.mean(0)) + added, atol=0.01)
    assert not rt.errors_in(path)


def test_rt_doses_that_tell_their_phases_are_summed_in_that_order_alone(study, run):
    a, b, c, d = write_doses(study, tell=True)
    status, printed = run("accumulate", a, c, b, d, "-o", "out.dcm", "--order", "breath")
    assert status == 2 and "'c.dcm' belongs to phase 50%" in printed
    status, printed = run("accumulate", a, b, c, d, "-o", "out.dcm")
    assert status == 0 and "Phase 50%: 0.250 of the dose 'c.dcm'" in printed
    assert_is_the_ramp("out.dcm", 1.5)
    written = pydicom.dcmread("out.dcm")
    assert len(written.ReferencedInstanceSequence) == 4 and "accumulated" in written.SeriesDescription
    assert written.FrameOfReferenceUID == study.headers[0].FrameOfReferenceUID


def test_a_folder_of_beams_is_one_dose_but_their_files_are_not_phases(study, run):
    for beam in range(1, 5):
        rt.write_dose(Path(f"beams/{beam}.dcm"), study.headers[0], lambda points: rt.ramp(points) / 4, beam=beam)
    status, printed = run("accumulate", *sorted(Path("beams").iterdir()), "-o", "out.dcm", "--order", "breath")
    assert status == 2 and "different beams" in printed
    assert run("accumulate", "beams", "-o", "out.dcm")[0] == 0
    assert_is_the_ramp("out.dcm", 0)


@pytest.mark.parametrize(
    "tags, cause",
    [
        ({"DoseUnits": "RELATIVE"}, "different units"),
        ({"DoseType": "EFFECTIVE"}, "different types"),
        ({"FrameOfReferenceUID": "1.2.3"}, "another frame of reference"),
    ],
)
def test_rt_doses_that_do_not_belong_together_are_refused(study, run, tags, cause):
    status, printed = run("accumulate", *write_doses(study, **tags), "-o", "out.nrrd", "--order", "breath")
    assert status == 2 and cause in printed


def test_dicom_of_another_patient_id_is_written_only_when_told(study, run):
    rt.write_dose(Path("rd.dcm"), study.headers[0], PatientID="another")
    rt.write_structures(
        Path("rs.dcm"), study.headers[0], {"GTV": rt.sphere(study.scan, CENTRE, 4)}, PatientID="another"
    )
    cycle = disco.load_cycle("cycle")
    for name, source, call in (
        ("envelope", "rs.dcm", cycle.export_envelope),
        ("accumulate", "rd.dcm", cycle.export_accumulated),
    ):
        status, printed = run(name, source, "-o", f"{name}.dcm")
        assert status == 2 and "different patient IDs" in printed
        assert run(name, source, "-o", f"{name}.dcm", "--same-patient")[0] == 0
        call(source, f"{name}.dcm", overwrite=True, same_patient=True)


def test_apply_and_export_work_on_a_phase(study, phantom_cycle, command):
    phase, true = study.folder / "cycle/phases/02", phantom_cycle.position
    centre = rt.centres(study.scan)[voxels(phantom_cycle.tumour) > 0].mean(0)
    rt.write_structures(Path("rs.dcm"), study.headers[0], {"GTV": rt.sphere(study.scan, centre, 5)})
    status, printed = command("apply", phase, "rs.dcm", "--to", "moving", "-o", "out.dcm")
    assert status == 0 and "warning" not in printed
    carried = rt.centres(study.scan)[rt.filled(rt.read_contours("out.dcm")["GTV"], study.scan)]
    assert carried.mean(0) == pytest.approx(true(centre[None], 0.5)[0], abs=0.6)

    dose = rt.write_dose(study.folder / "ct/dose.dcm", study.headers[2])
    status, printed = command("apply", phase, dose, "--to", "fixed", "-o", "dose.dcm")
    dose.unlink()
    assert status == 0 and printed.count("warning") == printed.count("beyond the edge")

    assert command("export", phase, "-o", "registration.dcm")[0] == 0
    transform, entry = rt.read_registration("registration.dcm")
    assert transform.TransformPoint(centre) == pytest.approx(true(centre[None], 0.5)[0], abs=0.6)
    assert entry.ReferencedImageSequence[0].ReferencedSOPInstanceUID in {
        each.SOPInstanceUID for each in study.slices[2]
    }
