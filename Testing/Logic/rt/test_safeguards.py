"""What an export refuses to do: to mix two patients, and to replace what a result was made from."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import rt_files as rt
from Testing.input_files import PATIENT, like, voxels

pytestmark = pytest.mark.slow


def write_inputs(pair):
    rt.write_dose(Path("dose.dcm"), pair.header["moving"])
    sitk.WriteImage(like(pair.fixed, (np.linalg.norm(rt.centres(pair.fixed), axis=-1) < 9).astype("u1")), "ball.nrrd")


@pytest.fixture
def two_patients(pair):
    for each in pair.slices["moving"]:
        each.PatientID = "another"
        each.save_as(each.filename)
    write_inputs(pair)
    return pair


@pytest.mark.parametrize(
    "command",
    [
        "export -o out.dcm",
        "export --map warped -o out",
        "export --image ball.nrrd --on fixed -o out.dcm",
        "apply dose.dcm --to fixed -o out.dcm",
    ],
)
def test_dicom_is_written_across_two_patient_ids_only_when_told(two_patients, command):
    status, printed = two_patients.run(*command.split())
    assert status == 2 and "different patient IDs" in printed and not list(Path().glob("out*"))
    assert two_patients.run(*command.split(), "--same-patient")[0] == 0
    assert pydicom.dcmread([*Path().glob("out.dcm"), *Path().glob("out/*")][0]).PatientID == PATIENT["PatientID"]


def test_two_patient_ids_get_review_and_are_remembered_without_the_other_scan(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rt.write_scan(sitk.Clamp(small.fixed, lowerBound=-1024), Path("fixed"))
    quick = disco.Parameters.preset("fast").replace(region="lungs")
    for patient, verdict in ((PATIENT["PatientID"], "pass"), ("another", "review")):
        moving = sitk.Image(small.moving)
        moving.SetMetaData("0010|0020", patient)
        result = disco.register("fixed", moving, parameters=quick)
        assert result.summary()["quality"]["verdict"] == verdict
        assert any("different patient IDs" in each for each in result.warnings) == (verdict == "review")
    result.save("result")
    with pytest.raises(disco.InputError, match="different patient IDs"):
        disco.load("result").export_map("warped", "out")
    disco.load("result").export_map("warped", "out", same_patient=True)


def test_python_asks_likewise_but_not_where_nothing_crosses(two_patients):
    result = disco.load("result")
    for export in (
        lambda **told: result.export_transform("a.dcm", **told),
        lambda **told: result.export_map("warped", "b", **told),
        lambda **told: result.export_image("ball.nrrd", "c.dcm", on="fixed", **told),
        lambda **told: result.carry_dicom("dose.dcm", "d.dcm", to="fixed", **told),
    ):
        with pytest.raises(disco.InputError, match="different patient IDs"):
            export()
        export(same_patient=True)
    result.export_image("ball.nrrd", "e.dcm", on="fixed", deformed=False)
    assert voxels(result.to_fixed("dose.dcm")).any()


def test_a_file_of_another_patient_id_than_both_scans_is_not_written_under_theirs(pair):
    rt.write_dose(Path("dose.dcm"), pair.header["moving"], PatientID="another")
    status, printed = pair.run("apply", "dose.dcm", "--to", "fixed", "-o", "out.dcm")
    assert status == 2 and "different patient IDs" in printed


def test_overwrite_spares_the_scans_the_inputs_and_the_result(pair):
    write_inputs(pair)
    sitk.WriteImage(pair.moving, "scan.nii.gz")
    other = Path(pair.slices["moving"][3].filename).rename("moving/slice.dcm")
    image = ("--image", "ball.nrrd", "--on", "fixed", "--undeformed")
    for output, options in (("scan.nii.gz", ()), ("result/warped.nrrd", ()), (other, image), ("dose.dcm", ())):
        before = Path(output).read_bytes()
        status, printed = pair.run("export", *options, "-o", output, "--overwrite")
        assert status == 2 and "never replaced" in printed and Path(output).read_bytes() == before
    with pytest.raises(disco.InputError, match="never replaced"):
        disco.load("result").export_transform("result/displacement.nrrd", overwrite=True)
    for output in ["field.nii.gz", "reg.dcm"] * 2:
        assert pair.run("export", "-o", output, "--overwrite")[0] == 0


def test_an_exported_series_that_was_registered_in_turn_is_not_replaced(pair):
    assert pair.run("export", "--map", "warped", "-o", "all/warped")[0] == 0
    scans = {"fixed": pair.fixed, "moving": sitk.Cast(rt.read_series("all/warped"), sitk.sitkInt16)}
    rt.write_result(Path("second"), scans, {"fixed": Path("fixed").absolute(), "moving": Path("all").absolute()})
    with pytest.raises(disco.InputError, match="an input"):
        disco.load("second").export_map("warped", "all/warped", overwrite=True)
