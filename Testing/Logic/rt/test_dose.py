import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.results.propagation.propagator import guess_kind
from Testing import rt_files as rt
from Testing.input_files import voxels

pytestmark = pytest.mark.slow

DOSE = Path("dose.dcm")
TO_FIXED = ("--to", "fixed", "-o", "out.dcm")


def assert_is_the_ramp(image, mapping=rt.to_moving, share=1.0):
    points = mapping(rt.centres(image))
    within = np.linalg.norm(points, axis=-1) < 45
    assert within.sum() > 50_000 and np.abs(voxels(image) - share * rt.ramp(points))[within].max() < 0.005


@pytest.mark.parametrize("axes", rt.AXES)
@pytest.mark.parametrize("to", ["fixed", "moving"])
def test_a_dose_arrives_on_the_other_scan_however_the_patient_lay(make_pair, axes, to):
    pair, start = make_pair(axes, "feet first"), {"fixed": "moving", "moving": "fixed"}[to]
    rt.write_dose(DOSE, pair.header[start], axes=axes)
    status, printed = pair.run("apply", DOSE, "--to", to, "-o", "out.dcm")
    assert status == 0 and printed.count("warning") == printed.count("beyond the edge")
    dose, scan = rt.read_dose("out.dcm"), getattr(pair, to)
    assert_is_the_ramp(dose, rt.to_moving if to == "fixed" else rt.to_fixed)
    x, y, z = dose.TransformPhysicalPointToIndex(scan.GetOrigin())
    assert np.allclose(rt.centres(dose)[z : z + 36, y : y + 56, x : x + 64], rt.centres(scan), atol=1e-3)
    assert not rt.errors_in("out.dcm")


@pytest.mark.parametrize(
    "layout",
    [
        {"offsets": [0, 10, 20, 30, 35, 40, 42.5, 45, 50, 60, 80, 100]},
        {"offsets": [0, 7.3, 20.1, 33, 47.7, 61, 80, 100]},
        {"offsets": range(100, -1, -5)},
        {"GridFrameOffsetVector": list(range(-50, 51, 5))},
        {"RescaleSlope": 1, "RescaleIntercept": 0},
        {"RescaleSlope": 2.5},
    ],
    ids=["uneven", "irregular", "descending", "z coordinates", "slope of 1", "other slope"],
)
def test_every_layout_of_a_dose_is_read(pair, layout):
    assert_is_the_ramp(disco.load("result").to_fixed(rt.write_dose(DOSE, pair.header["moving"], **layout)))


def test_a_peak_on_an_uneven_plane_keeps_its_height(pair):
    def peak(points):
        return 10.0 * np.isclose(points[..., 2], -7.5)

    rt.write_dose(DOSE, pair.header["moving"], peak, offsets=[0, 10, 20, 30, 40, 42.5, 46.5, 50, 60, 80, 100])
    assert voxels(disco.load("result").to_fixed(DOSE)).max() == pytest.approx(10, abs=0.1)


def write_planes(pair, heights, series):
    for z in heights:
        path = rt.write_dose(
            Path(f"planes/{z}"), pair.header["moving"], lambda p, z=z: rt.ramp(p + (0, 0, z)), offsets=[0]
        )
        dataset = pydicom.dcmread(path)
        dataset.ImagePositionPatient[2], dataset.SeriesInstanceUID = z, series or dataset.SeriesInstanceUID
        dataset.save_as(path)


@pytest.mark.parametrize("series", ["2.25.3", None])
def test_a_dose_in_a_file_for_each_plane_is_stacked_and_not_summed(pair, series):
    write_planes(pair, range(-50, 51, 10), series)
    assert_is_the_ramp(disco.load("result").to_fixed("planes"))


@pytest.mark.parametrize(("lost", "status"), [({0}, 0), ({0, 5}, 2)])
def test_lost_planes_are_noticed(pair, lost, status):
    write_planes(pair, {*range(-50, 51, 5)} - lost, "2.25.3")
    found, printed = pair.run("apply", "planes", *TO_FIXED)
    assert found == status and f"a gap of {5 + 5 * len(lost)} mm" in printed


def test_centigray_become_gray(pair):
    rt.write_dose(DOSE, pair.header["moving"], DoseUnits="CGY", DoseGridScaling=1e-4)
    assert "converted to gray" in pair.run("apply", DOSE, *TO_FIXED)[1]
    assert_is_the_ramp(rt.read_dose("out.dcm"))
    assert pydicom.dcmread("out.dcm").DoseUnits == "GY"


def write_beams(pair, folder="beams", numbers=(1, 2, 3), **tags):
    for position, beam in enumerate(numbers):
        rt.write_dose(
            Path(folder, f"{position}.dcm"), pair.header["moving"], lambda p: rt.ramp(p) / 3, beam=beam, **tags
        )


def test_beams_are_summed_once_each_and_listed(pair):
    write_beams(pair, numbers=(1, 2))
    rt.write_dose(Path("beams/3.dcm"), pair.header["moving"], lambda p: rt.ramp(p) / 3, beam=3, offsets=range(0, 97, 4))
    shutil.copy("beams/1.dcm", "beams/copy.dcm")
    status, printed = pair.run("apply", "beams", *TO_FIXED)
    assert status == 0 and "summed" in printed and "different grids" in printed
    assert_is_the_ramp(rt.read_dose("out.dcm"))
    (plan,) = pydicom.dcmread("out.dcm").ReferencedRTPlanSequence
    assert [each.ReferencedBeamNumber for each in plan.ReferencedFractionGroupSequence[0].ReferencedBeamSequence] == [
        1,
        2,
        3,
    ]
    assert plan.ReferencedSOPInstanceUID == rt.PLAN_UID and not rt.errors_in("out.dcm")


def test_a_plans_dose_is_not_added_to_its_beams(pair):
    write_beams(pair, "moving")
    rt.write_dose(Path("moving/total.dcm"), pair.header["moving"])
    status, printed = pair.run("apply", "moving", *TO_FIXED)
    assert status == 0 and "'total.dcm', was taken" in printed
    assert_is_the_ramp(rt.read_dose("out.dcm"))


@pytest.mark.parametrize("total", ["PLAN", "BEAM"])
@pytest.mark.parametrize("share", [0, 0.9])
def test_a_total_beside_its_beams_is_taken_unless_it_is_empty(pair, total, share):
    write_beams(pair)
    path = rt.write_dose(Path("beams/total.dcm"), pair.header["moving"], lambda p: share * rt.ramp(p), beam=1)
    dataset = pydicom.dcmread(path)
    group = dataset.ReferencedRTPlanSequence[0].ReferencedFractionGroupSequence[0]
    group.ReferencedBeamSequence, dataset.DoseSummationType = [rt.item(ReferencedBeamNumber=n) for n in "123"], total
    dataset.save_as(path)
    assert_is_the_ramp(disco.load("result").to_fixed("beams"), share=share or 1)


@pytest.mark.parametrize(("numbers", "summation"), [((1, 2, 3), "BEAM_SESSION"), ([None] * 3, "FRACTION_SESSION")])
def test_the_beams_of_one_session_stay_the_dose_of_one_session(pair, numbers, summation):
    write_beams(pair, numbers=numbers, DoseSummationType="BEAM_SESSION")
    assert "dose of one session" in pair.run("apply", "beams", *TO_FIXED)[1]
    assert_is_the_ramp(rt.read_dose("out.dcm"))
    assert pydicom.dcmread("out.dcm").DoseSummationType == summation


def test_a_missing_beam_is_noticed_from_the_plan(pair):
    write_beams(pair, numbers=(1, 2))
    plan = pydicom.dcmread("beams/0.dcm")
    plan.update({"SOPClassUID": pydicom.uid.RTPlanStorage, "Modality": "RTPLAN", "SOPInstanceUID": rt.PLAN_UID})
    kinds = ("TREATMENT", "TREATMENT", "TREATMENT", "SETUP")
    plan.BeamSequence = [rt.item(BeamNumber=n, TreatmentDeliveryType=kind) for n, kind in enumerate(kinds, 1)]
    plan.save_as("beams/plan.dcm")
    assert "only 2 of its plan's 3 beams" in pair.run("apply", "beams", *TO_FIXED)[1]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"beam": 4, "plan": "2.25.1"}, "different plans"),
        ({"beam": 2}, "one beam twice"),
        ({"beam": 4, "DoseUnits": "RELATIVE"}, "different units"),
        ({"beam": 4, "DoseType": "EFFECTIVE"}, "different types"),
        ({"beam": 4, "FrameOfReferenceUID": "2.25.2"}, "different frames of reference"),
        ({"beam": 4, "DoseSummationType": "FRACTION"}, "not the beams of one plan"),
        ({"beam": 4, "DoseSummationType": "BEAM_SESSION"}, "one session and the whole treatment"),
        ({"beam": 4, "DoseUnits": "RAD"}, "a unit that is not known"),
        ({"beam": 4, "PixelSpacing": [5, 0]}, "voxel size or axes"),
        ({"beam": 4, "Rows": 20}, "more pixels than its header states"),
        ({"beam": 4, "DoseGridScaling": None}, "no DoseGridScaling"),
        ({"beam": 4, "GridFrameOffsetVector": [0, 5]}, "where each of its planes lies"),
        ({"beam": 4, "GridFrameOffsetVector": list(range(7, 108, 5))}, "two different positions"),
    ],
)
def test_doses_that_do_not_make_one_are_refused(pair, other, cause):
    write_beams(pair)
    rt.write_dose(Path("beams/other.dcm"), pair.header["moving"], **other)
    status, printed = pair.run("apply", "beams", *TO_FIXED)
    assert status == 2 and cause in printed and "'beams'" in printed and not Path("out.dcm").exists()


@pytest.mark.parametrize("length", [0, 140, 400, 700, 9000])
def test_a_beam_that_was_cut_short_is_never_left_out(pair, length):
    write_beams(pair)
    Path("beams/1.dcm").write_bytes(Path("beams/1.dcm").read_bytes()[:length])
    status, printed = pair.run("apply", "beams", *TO_FIXED)
    assert status == 2 and "1.dcm" in printed


def test_one_of_two_plans_is_chosen_by_its_series(pair):
    rt.write_dose(Path("moving/a.dcm"), pair.header["moving"], SeriesNumber=5)
    rt.write_dose(Path("moving/b.dcm"), pair.header["moving"], lambda p: rt.ramp(p) / 2, SeriesNumber=6)
    assert "not summed" in pair.run("apply", "moving", *TO_FIXED)[1]
    for kind in (["--kind", "dose"], []):
        assert (
            pair.run("apply", "moving", "--to", "fixed", "-o", "d.nrrd", "--overwrite", "--series", "6", *kind)[0] == 0
        )
        assert_is_the_ramp(sitk.ReadImage("d.nrrd"), share=0.5)


def test_a_scan_is_never_carried_as_the_dose(pair):
    status, printed = pair.run("apply", "moving", "--to", "fixed", "--kind", "dose", "-o", "out.nrrd")
    assert status == 2 and "no RT Dose" in printed
    rt.write_dose(Path("moving/dose"), pair.header["moving"])
    status, printed = pair.run("apply", "moving", "--to", "fixed", "-o", "out.nrrd")
    assert status == 0 and "as scan" in printed and "--kind dose" in printed


def test_units_and_negative_values_are_kept(pair):
    rt.write_dose(DOSE, pair.header["moving"], lambda p: -rt.ramp(p), DoseType="ERROR", DoseUnits="RELATIVE")
    assert "relative units" in pair.run("apply", DOSE, *TO_FIXED)[1]
    assert_is_the_ramp(rt.read_dose("out.dcm"), share=-1)
    assert [pydicom.dcmread("out.dcm").get(key) for key in ("DoseType", "DoseUnits")] == ["ERROR", "RELATIVE"]


@pytest.mark.parametrize("peak", [250, 800, 3000, 500_000])
@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_a_difference_of_doses_is_no_scan(peak, dtype):
    z, y, x = np.ogrid[-30:30, -30:30, -30:30]
    first, second = (1 / (1 + np.exp(np.sqrt((z - shift) ** 2 + y**2 + x**2) - 14)) for shift in (0, 4))
    for difference in (first - second, second / 10 - first):
        assert guess_kind((peak * difference / np.abs(difference).max()).astype(dtype)) == "dose"


def test_scans_with_little_air_or_a_blank_background_are_still_scans(small):
    scan, lungs = voxels(small.fixed), voxels(small.fixed_mask) > 0
    for image in (scan, scan.astype(np.float32), scan * lungs, np.where(lungs | (scan > -500), scan, 0)):
        assert guess_kind(image) == "scan"
