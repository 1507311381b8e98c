"""Scripts written against the first release's command line. Add to them freely; never adapt them."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic import phantom
from DISCOLogic.cli import main
from Testing.Release import archives, readings
from Testing.Release.archives import assert_holds, names_in, read_json

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("first_release")]

SCANS = "inputs/fixed.nii.gz inputs/moving.nii.gz"
MASKS = "--fixed-mask inputs/fixed_mask.nii.gz --moving-mask inputs/moving_mask.nii.gz"
QUICK = " ".join(archives.QUICK_FLAGS)
SMALLEST = "--no-analysis --small-outputs"


def status_of(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def run(command):
    assert status_of(command) == 0


def setting(parameters):
    return " ".join(f"--set {name}={str(value).lower()}" for name, value in parameters.items())


def voxels(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path))


def labels_in(folder):
    return [np.unique(voxels(f"{folder}/{side}_mask.nrrd")).tolist() for side in ("fixed", "moving")]


def read_by_the_release(name):
    return read_json("readings.json")["results"]["result"][name]


def json_lines(text):
    return [json.loads(line) for line in text.splitlines() if line.startswith("{")]


@pytest.mark.parametrize(
    "program",
    [[sys.executable, "-m", "DISCOLogic"], [Path(sysconfig.get_path("scripts"), "disco")]],
    ids=["module", "script"],
)
def test_the_program_starts_under_both_names(program):
    assert disco.__version__ in subprocess.check_output([*program, "--version"], text=True)


@pytest.mark.parametrize("command", ["register", "apply", "export", "segment", "demo", "batch"])
def test_every_command_has_help(command, capsys):
    run(f"{command} --help")
    assert "--output" in capsys.readouterr().out


def test_register_takes_masks_labels_and_landmarks(capsys):
    for side in ("fixed", "moving"):
        np.savetxt(f"{side}.txt", np.loadtxt(f"inputs/{side}_landmarks.txt") * (-1, -1, 1))
    before_mm = read_json("result/result.json")["landmarks"]["before_mm"]
    run(
        f"register {SCANS} -o result --overwrite {MASKS} --mask-labels 1 {QUICK} {SMALLEST} --threads 1 "
        "--fixed-landmarks fixed.txt --moving-landmarks moving.txt --landmark-convention ras --progress json"
    )
    summary, printed = read_json("result/result.json"), capsys.readouterr()
    assert_holds(summary, {"threads": 1, "landmarks": {"before_mm": before_mm}})
    assert disco.load("result").parameters == disco.Parameters.preset("fast").replace(**archives.QUICK)
    assert labels_in("result") == [[0, 1], [0, 1]]
    assert "quality" not in summary and not names_in("result") & {"report.html", "warped.nrrd"}
    stages = [line for line in json_lines(printed.err) if "stage" in line]
    assert stages and all(0 <= line["fraction"] <= 1 for line in stages) and printed.out


def test_register_takes_series_and_the_labels_of_each_mask():
    run(
        f"register inputs/dicom inputs/dicom --output out --fixed-series insp --moving-series #2 {MASKS} "
        f"--fixed-labels 2 --moving-labels 2-2 {QUICK} --no-analysis"
    )
    assert labels_in("out") == [[0, 2], [0, 2]] and "warped.nrrd" in names_in("out")
    for side in ("fixed", "moving"):
        assert voxels(f"out/{side}_mask.nrrd").shape == voxels(f"inputs/{side}.nii.gz").shape


@pytest.mark.parametrize("preset", ["default", "paper", "fast"])
def test_register_runs_every_preset_with_every_parameter_set(preset):
    values = read_json("readings.json")["presets"][preset] | archives.QUICK
    values["control_cells"] = min(values["control_cells"], 8)
    run(f"register {SCANS} -o out {MASKS} {SMALLEST} --preset {preset} {setting(values)}")
    assert_holds(read_json("out/result.json")["parameters"], values)
    fixed, moving = (np.loadtxt(f"inputs/{side}_landmarks.txt") for side in ("fixed", "moving"))
    assert np.linalg.norm(disco.load("out").to_moving(fixed) - moving, axis=1).mean() < 2


def test_bad_input_and_a_bad_call_end_with_status_2(capsys):
    assert status_of("register absent.nii absent.nii -o out --progress json") == 2
    assert "absent.nii" in json_lines(capsys.readouterr().err)[-1]["error"]
    assert status_of(f"register {SCANS}") == status_of(f"register {SCANS} -o result") == 2


@pytest.mark.parametrize("ending", [".nrrd", ".seg.nrrd", ".nii", ".nii.gz", ".mha"])
def test_apply_and_segment_write_every_image_format(ending):
    run(f"apply result inputs/moving_mask.nii.gz --to fixed -o carried{ending}")
    assert_holds(readings.of_image(sitk.ReadImage(f"carried{ending}")), read_by_the_release("labels to fixed"))
    run(f"segment inputs/fixed.nii.gz -o lungs{ending}")
    assert np.unique(voxels(f"lungs{ending}")).tolist() == [0, 1, 2]


@pytest.mark.parametrize("ending", [".txt", ".csv", ".fcsv", ".mrk.json"])
def test_apply_writes_and_reads_every_point_format(ending):
    run(f"apply result inputs/fixed_landmarks.txt --to moving -o there{ending}")
    run(f"apply result there{ending} --to fixed -o back.txt")
    assert np.loadtxt("back.txt") == pytest.approx(np.loadtxt("inputs/fixed_landmarks.txt"), abs=1e-3)


@pytest.mark.parametrize("convention", ["lps", "ras", "voxel", "dirlab"])
def test_apply_takes_every_landmark_convention(convention):
    points, scan = np.loadtxt("inputs/fixed_landmarks.txt"), sitk.ReadImage("inputs/fixed.nii.gz")
    indices = np.array([scan.TransformPhysicalPointToContinuousIndex(point) for point in points.tolist()])
    numbers = {"lps": points, "ras": points * (-1, -1, 1), "voxel": indices, "dirlab": indices + 1}
    np.savetxt("points.txt", numbers[convention])
    run(f"apply result points.txt --to moving -o carried.txt --landmark-convention {convention}")
    assert np.loadtxt("carried.txt") == pytest.approx(np.array(read_by_the_release("points to moving")), abs=1e-3)


def test_apply_takes_a_kind_an_outside_value_and_a_series():
    again = "--output carried.nrrd --overwrite --threads 1"
    for options, lowest in {"--kind scan": -1000, "--kind dose": 0, "--outside 0.5": 0.5}.items():
        run(f"apply result inputs/dose.nii.gz --to moving {again} {options}")
        assert voxels("carried.nrrd")[0, 0, 0] == lowest
    run(f"apply result inputs/dicom --series exp --to fixed {again} --progress none")
    assert np.abs(voxels("carried.nrrd") - voxels("result/warped.nrrd")).mean() < 1
    run(f"apply result inputs/moving.nii.gz --to fixed {again} --kind labels")
    assert np.isin(voxels("carried.nrrd"), [0, *np.unique(voxels("inputs/moving.nii.gz"))]).all()


def test_export_writes_the_transform():
    run("export result -o transform.h5")
    assert status_of("export result -o transform.h5") == 2
    run("export result --output transform.h5 --overwrite")
    point = np.loadtxt("inputs/fixed_landmarks.txt")[0].tolist()
    assert_holds(sitk.ReadTransform("transform.h5").TransformPoint(point), read_by_the_release("points to moving")[0])


@pytest.mark.parametrize("style", ["auto", "bar", "lines", "json", "none"])
def test_segment_takes_a_series_and_every_style_of_progress(style, capsys):
    Path("lungs.nrrd").touch()
    run(f"segment inputs/dicom --series exp --output lungs.nrrd --overwrite --threads 1 --progress {style}")
    assert voxels("lungs.nrrd").shape == voxels("inputs/moving.nii.gz").shape
    assert bool(capsys.readouterr().err) == (style != "none")


def test_demo_registers_a_phantom_or_writes_its_scans(small, monkeypatch):
    monkeypatch.setattr(phantom, "breathing_phantom", lambda **_: small)
    run("demo --scans-only")
    endings = (".nii.gz", "_mask.nii.gz", "_landmarks.txt")
    assert names_in("disco-demo") >= {side + ending for side in ("fixed", "moving") for ending in endings}
    run("demo --scans-only --output scans")
    assert names_in("scans") == names_in("disco-demo")
    run(f"demo -o result --overwrite {QUICK} {SMALLEST} --threads 1 --progress none")
    summary = read_json("result/result.json")
    assert_holds(summary, {"threads": 1, "parameters": archives.QUICK})
    assert summary["landmarks"]["mean_mm"] < summary["landmarks"]["before_mm"] and "quality" not in summary


def test_batch_registers_again_when_told_to_overwrite():
    stored = setting(disco.load("cohort/007").parameters.to_dict())
    columns = archives.read_rows("cohort/summary.csv")[0].keys()
    options = f"--preset fast {stored} {SMALLEST} --workers 1 --threads 1 --overwrite --progress lines"
    assert status_of(f"batch cohort.csv -o cohort {options}") == 1
    done, failed = archives.read_rows("cohort/summary.csv")
    assert done.keys() >= columns and (done["status"], failed["status"]) == ("done", "failed")
    assert float(done["landmark_mean_mm"]) < 1 and done["verdict"] == ""
    assert "warped.nrrd" not in names_in("cohort/007") and read_json("cohort/007/result.json")["threads"] == 1
    assert status_of("batch absent.csv -o out") == 2


def test_batch_resumes_on_a_scheduler(scheduler):
    stored = setting(disco.load("small_cohort/008").parameters.to_dict())
    written = archives.written_times("small_cohort")
    run(f"batch small_cohort.csv --output small_cohort --scheduler {scheduler} {stored} {SMALLEST}")
    assert archives.written_times("small_cohort") == written
