"""Not even --overwrite replaces what a result was made from, or the result itself."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.cli import main
from Testing.input_files import like, voxels, write_dicom

pytestmark = pytest.mark.slow


@pytest.fixture
def apply(small, small_result_folder, tmp_path, monkeypatch, capsys):
    """Carries the moving mask. The result was made from images in memory, so no path tells what was registered."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small_result_folder, "result")
    sitk.WriteImage(small.moving_mask, "input.nrrd")

    def run(output):
        status = main(["apply", "result", "input.nrrd", "--to", "fixed", "-o", str(output), "--overwrite"])
        return status, capsys.readouterr().err

    return run


def among_other_organs(mask):
    labels = voxels(mask) * 7
    labels[:2, :5, :5] = 3
    return like(mask, labels)


def coarser(mask):
    return sitk.Shrink(mask, (2, 1, 1))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("fixed", sitk.Image),
        ("moving", lambda scan: sitk.DICOMOrient(scan, "RAI")),
        ("fixed_mask", sitk.Image),
        ("moving_mask", among_other_organs),
        ("fixed_mask", coarser),
    ],
)
def test_what_was_registered_is_known_by_its_content(apply, small, name, change):
    sitk.WriteImage(change(getattr(small, name)), "kept.nii.gz")
    before = Path("kept.nii.gz").read_bytes()
    status, printed = apply("kept.nii.gz")
    assert status == 2 and "was registered" in printed and Path("kept.nii.gz").read_bytes() == before


@pytest.mark.parametrize("name", ["displacement.nrrd", "fixed_mask.nrrd", "ventilation.nrrd"])
def test_a_file_of_the_result_folder_is_kept(apply, name):
    before = Path("result", name).read_bytes()
    assert apply(f"result/{name}")[0] == 2 and Path("result", name).read_bytes() == before


def test_a_file_at_a_path_that_an_earlier_release_stored_is_kept(apply):
    Path("scan.nii").write_text("No checksum tells of this.")
    record = json.loads(Path("result/result.json").read_text())
    record["inputs"]["fixed"]["path"] = str(Path("scan.nii").absolute())
    Path("result/result.json").write_text(json.dumps(record))
    assert apply("scan.nii")[0] == 2 and Path("scan.nii").read_text() == "No checksum tells of this."


def test_a_dicom_slice_is_kept_whatever_its_name(apply, small):
    write_dicom(small.fixed, Path("series"))
    kept = next(Path("series").iterdir()).rename("series/slice.nii")
    before = kept.read_bytes()
    assert apply(kept)[0] == 2 and kept.read_bytes() == before


@pytest.mark.parametrize("output", ["carried.nii.gz", "result/carried.nrrd"])
def test_an_earlier_output_is_replaced(apply, output):
    assert apply(output)[0] == 0
    first = Path(output).stat().st_ino
    assert apply(output)[0] == 0 and Path(output).stat().st_ino != first


def test_an_envelope_replaces_no_phase_and_no_map_of_its_cycle(registered_cycle, phantom_cycle, tmp_path):
    registered_cycle.save(tmp_path / "cycle")
    sitk.WriteImage(phantom_cycle.scans[5], tmp_path / "phase.nrrd")
    sitk.WriteImage(sitk.JoinSeries(phantom_cycle.scans[2:4]), tmp_path / "phases.nii")
    cycle = disco.load_cycle(tmp_path / "cycle")
    for name in ("phase.nrrd", "phases.nii", "cycle/amplitude.nrrd", "cycle/phases/03/displacement.nrrd"):
        with pytest.raises(disco.InputError, match="never replaced"):
            cycle.export_envelope(phantom_cycle.tumour, tmp_path / name, overwrite=True)
    assert np.array_equal(voxels(sitk.ReadImage(tmp_path / "phase.nrrd")), voxels(phantom_cycle.scans[5]))


def test_nothing_replaces_another_phase_or_the_target_of_a_cycle(phantom_cycle, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, image in (("phase", phantom_cycle.scans[5]), ("target", phantom_cycle.tumour)):
        sitk.WriteImage(image, f"{name}.nrrd")
    quick = disco.Parameters.preset("fast").replace(region="lungs", iterations=1)
    disco.register_cycle(phantom_cycle.scans[1::2], parameters=quick, target="target.nrrd").save("cycle")
    status = main(["apply", "cycle/phases/01", "target.nrrd", "--to", "moving", "-o", "phase.nrrd", "--overwrite"])
    assert status == 2 and "was registered" in capsys.readouterr().err
    with pytest.raises(disco.InputError, match="never replaced"):
        disco.load_cycle("cycle").export_envelope(phantom_cycle.tumour, "target.nrrd", overwrite=True)
    assert not any(each.summary()["lung_function"]["response_valid"] for each in disco.load_cycle("cycle").phases)


def test_a_table_of_the_users_stays_in_a_result_that_had_no_analysis(small_result_folder, tmp_path):
    result, folder = disco.load(small_result_folder), tmp_path / "result"
    result.save(folder, analysis=False)
    (folder / "regions.csv").write_text("mine")
    result.save(folder, analysis=False, overwrite=True)
    with pytest.raises(disco.InputError, match="in the way"):
        result.save(folder, overwrite=True)
    assert (folder / "regions.csv").read_text() == "mine"


def test_a_cohorts_case_that_is_saved_over_itself_stays_one(small_result_folder, tmp_path):
    folder = shutil.copytree(small_result_folder, tmp_path / "case")
    (folder / "batch.json").write_text(json.dumps({"code": "kept", "output_bytes": {"result.json": 1}}))
    disco.load(folder).save(folder, overwrite=True)
    sizes = {file.name: file.stat().st_size for file in folder.iterdir() if file.name != "batch.json"}
    assert json.loads((folder / "batch.json").read_text()) == {"code": "kept", "output_bytes": sizes}
