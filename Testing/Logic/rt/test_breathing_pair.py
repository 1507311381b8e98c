"""From a real 4DCT's export to DICOM objects, which other programs read back. All share one registration."""

import importlib.util
import json
import shutil
import sys
import warnings

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from filelock import FileLock

import DISCOLogic as disco
from DISCOLogic.cli import main
from Testing import rt_files as rt
from Testing.input_files import like, voxels


def run(*arguments):
    assert main(list(map(str, arguments))) == 0


@pytest.fixture(scope="module")
def scans(shared):
    return {"fixed": shared / "files/breathing_pair/inhale", "moving": shared / "files/breathing_pair/exhale"}


@pytest.fixture(scope="module")
def folder(scans, tmp_path_factory, worker_id):
    """The test processes share it, so that the pair is registered once."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "breathing_pair"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            masks = [f"--{role}-mask={scan / '1-1.dcm'}" for role, scan in scans.items()]
            run("register", *scans.values(), *masks, "--preset", "fast", "-o", folder)
    return folder


@pytest.fixture(scope="module")
def ct(scans):
    return rt.read_series(scans["fixed"])


@pytest.fixture(scope="module")
def transform(folder):
    return sitk.DisplacementFieldTransform(sitk.ReadImage(folder / "displacement.nrrd", sitk.sitkVectorFloat64))


@pytest.fixture(scope="module")
def assert_valid(scans):
    def check(path):
        assert rt.errors_in(path) <= rt.errors_in(scans["fixed"] / "1-060.dcm")

    return check


@pytest.fixture(scope="module")
def doses(shared, scans, tmp_path_factory):
    """The doses of odd_files.py, which also says how each was made."""
    out, specification = (
        tmp_path_factory.mktemp("doses"),
        importlib.util.spec_from_file_location("odd", shared / "odd_files.py"),
    )
    odd = importlib.util.module_from_spec(specification)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.setattr(sys, "dont_write_bytecode", True)
        warnings.simplefilter("ignore")
        specification.loader.exec_module(odd)
        odd.write_dose(out / "dose.dcm")
        odd.write_dose(out / "dose_with_slope.dcm", RescaleSlope=1, RescaleIntercept=0)
        for beam in range(3):
            odd.write_dose(out / f"beams/beam{beam}.dcm", 1 / 3, DoseSummationType="BEAM")
        odd.write_dose(out / "export/dose.dcm")
    for file in scans["moving"].iterdir():
        shutil.copyfile(file, out / "export" / file.name)
    return out


def test_the_structure_sets_are_the_masks(folder, scans, ct):
    record, labels = (
        json.loads((folder / "result.json").read_text()),
        voxels(sitk.ReadImage(folder / "fixed_mask.nrrd")),
    )
    assert record["quality"]["verdict"] != "fail" and any("stray" in each for each in record["warnings"])
    contours = rt.read_contours(scans["fixed"] / "1-1.dcm")
    for label, name in zip(np.unique(labels)[1:], ("RLung_c00", "LLung_c00"), strict=True):
        assert rt.dice(labels == label, rt.filled(contours[name], ct)) > 0.995
    assert not any(word in json.dumps(record) for word in ("lung_p1", "1.2.3.4.5"))


def test_swapped_structure_sets_are_refused(scans):
    with pytest.raises(disco.InputError, match="swapped"):
        disco.register(*scans.values(), scans["moving"] / "1-1.dcm", scans["fixed"] / "1-1.dcm")


def test_the_registration_object_is_the_result(folder, ct, assert_valid, tmp_path):
    run("export", folder, "-o", tmp_path / "reg.dcm")
    indices = np.random.default_rng(0).uniform(0, np.subtract(ct.GetSize(), 1), (5000, 3))
    points = np.array([ct.TransformContinuousIndexToPhysicalPoint(index) for index in indices])
    read_back = rt.read_registration(tmp_path / "reg.dcm")[0]
    errors = [read_back.TransformPoint(point) for point in points] - disco.load(folder).to_moving(points)
    assert np.linalg.norm(errors, axis=1).max() < 0.05
    assert_valid(tmp_path / "reg.dcm")


@pytest.mark.parametrize(("name", "tolerance"), [("ventilation", 0.005), ("warped", 0)])
def test_a_series_is_its_map(folder, assert_valid, tmp_path, name, tolerance):
    run("export", folder, "--map", name, "-o", tmp_path / name)
    found, expected = rt.read_series(tmp_path / name), sitk.ReadImage(folder / f"{name}.nrrd")
    assert rt.maps.Grid.of(found).matches(rt.maps.Grid.of(expected), 0.01)
    assert np.nanmax(np.abs(voxels(found) - voxels(expected))) <= tolerance
    for file in (tmp_path / name).iterdir():
        assert_valid(file)


def test_every_form_of_the_dose_is_simpleitks_resampling(folder, doses, ct, transform, assert_valid, tmp_path):
    expected = voxels(sitk.Resample(rt.read_dose(doses / "dose.dcm"), ct, transform, sitk.sitkLinear, 0))
    assert expected.max() == pytest.approx(32.9, abs=0.1)
    for source in ("dose.dcm", "dose_with_slope.dcm", "beams", "export"):
        output = tmp_path / "dose.dcm"
        run(
            "apply",
            folder,
            doses / source,
            "--to",
            "fixed",
            "-o",
            output,
            "--overwrite",
            *["--kind=dose"] * (source == "export"),
        )
        assert np.abs(voxels(rt.read_dose(output)) - expected).max() < 0.3
        assert_valid(output)


def test_a_difference_of_doses_is_zero_outside_its_grid(folder, doses, tmp_path, capsys):
    stored = sitk.ReadImage(doses / "dose.dcm", sitk.sitkFloat32)
    for dose in (stored, rt.read_dose(doses / "dose.dcm")):
        sitk.WriteImage(100 * (dose - sitk.CyclicShift(dose, [0, 0, 2])), tmp_path / "difference.nrrd")
        run("apply", folder, tmp_path / "difference.nrrd", "--to", "fixed", "-o", tmp_path / "out.nrrd", "--overwrite")
        carried = voxels(sitk.ReadImage(tmp_path / "out.nrrd"))
        assert "as dose" in capsys.readouterr().out and carried.min() < -200 and not carried[:, :20].any()


@pytest.mark.filterwarnings("ignore:.*person name")
def test_structures_agree_with_their_masks(folder, scans, ct, transform, assert_valid, tmp_path):
    least = {"RLung_c50": 0.98, "Tumor_c50": 0.96, "Cord_c50": 0.93}
    source = rt.read_contours(scans["moving"] / "1-1.dcm")
    masks = {name: rt.filled(source[name], ct) for name in least}  # the phases share their grid
    slices = {
        role: [pydicom.dcmread(file, stop_before_pixels=True) for file in scan.glob("1-???.dcm")]
        for role, scan in scans.items()
    }
    for series in slices.values():
        series.sort(key=lambda each: each.ImagePositionPatient[2])
    rt.write_segmentation(tmp_path / "masks.dcm", slices["moving"], masks)
    run("apply", folder, scans["moving"] / "1-1.dcm", "--to", "fixed", "-o", tmp_path / "structures.dcm")
    run("apply", folder, tmp_path / "masks.dcm", "--to", "fixed", "-o", tmp_path / "seg.dcm")
    contours, segments = (
        rt.read_contours(tmp_path / "structures.dcm"),
        rt.read_segments(tmp_path / "seg.dcm", slices["fixed"]),
    )
    assert list(contours) == list(source) and all(contours.values())
    for name, mask in masks.items():
        expected = voxels(sitk.Resample(like(ct, mask.view(np.uint8)), ct, transform, sitk.sitkNearestNeighbor)) > 0
        assert rt.dice(rt.filled(contours[name], ct), expected) >= least[name]
        assert rt.dice(segments[name] > 0, expected) > 0.995
    assert_valid(tmp_path / "structures.dcm")
    assert_valid(tmp_path / "seg.dcm")


def test_another_patients_files_are_refused(folder, shared, tmp_path, capsys):
    status = main(["apply", str(folder), str(shared / "files/planning/dose.dcm"), "--to=fixed", f"-o{tmp_path}/d.dcm"])
    assert status == 2 and "another frame of reference" in capsys.readouterr().err
