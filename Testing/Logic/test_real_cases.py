"""The command on real scans, judged by a scorer that shares no code with it."""

import json
import subprocess
import sys

import pytest

import DISCOLogic as disco
from DISCOLogic.cli import main
from Testing.verdicts import run


@pytest.mark.parametrize(
    ("name", "preset", "target_mm"),
    [
        ("followup", "paper", 1.60),
        ("followup", "fast", 1.60),
        ("copd2", "fast", 3.09),
        ("copd4", "default", 1.48),
        ("sim1", "default", 0.43),
    ],
)
def test_the_error_meets_its_target_and_nothing_folds(shared, tmp_path, name, preset, target_mm):
    case, out = shared / "cases" / name, tmp_path / "result"
    arguments = ["register", case / "fixed.nii.gz", case / "moving.nii.gz", "-o", out, "--preset", preset]
    for role in ("fixed", "moving"):
        arguments += [f"--{role}-mask", case / f"{role}_mask.nii.gz"]
        arguments += [f"--{role}-landmarks", case / f"{role}_landmarks.txt"]
    assert main(list(map(str, arguments))) == 0

    score = json.loads(subprocess.check_output([sys.executable, shared / "score.py", case, out]))
    record = json.loads((out / "result.json").read_text(encoding="utf-8"))
    assert score["mean"] <= target_mm
    assert score["folded_percent"] == 0
    assert record["landmarks"]["mean_mm"] == pytest.approx(score["mean"], abs=1e-3)
    assert record["landmarks"]["snapped_mean_mm"] == pytest.approx(score["snapped"], abs=1e-2)
    assert record["jacobian"]["mean"] == pytest.approx(score["jacobian_mean"], abs=1e-2)
    assert record["quality"]["verdict"] != "fail"
    if name == "sim1":
        lungs = record["lung_function"]["total"]
        assert score["jacobian_error"] <= 0.025
        assert lungs["fixed_ml"] * lungs["jacobian_mean"] == pytest.approx(lungs["moving_ml"], rel=0.04)
        assert record["quality"]["verdict"] == "pass"


@pytest.mark.parametrize("trial", ["mirrored", "other patient"])
def test_scans_that_do_not_belong_together_fail(shared, trial):
    quality, _ = run(trial, shared / "cases" / "sim2", shared / "cases" / "sim1", disco.Parameters.preset("fast"))
    assert quality["verdict"] == "fail"
