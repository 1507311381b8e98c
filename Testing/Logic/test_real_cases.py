"""The command on real scans, judged by a scorer that shares no code with it."""

import json
import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.stats import spearmanr

import DISCOLogic as disco
from DISCOLogic.analysis.findings import analyse
from DISCOLogic.cli import main
from DISCOLogic.geometry.grid import to_xyz, to_zyx
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.segmentation.sides import RIGHT
from DISCOLogic.transform.sliding import SEAM
from Testing.Benchmarks.cases import find_cases
from Testing.known_lungs import Registration, with_error
from Testing.verdicts import mirrored, run


@pytest.mark.parametrize(
    ("name", "preset", "target_mm"),
    [
        ("followup", "paper", 1.60),
        ("copd4", "paper", 2.44),
        ("followup", "fast", 1.60),
        ("copd2", "fast", 3.09),
        ("sim1", "fast", 0.70),
        ("followup", "default", 1.40),
        ("copd4", "default", 1.48),
        ("sim1", "default", 0.43),
    ],
)
def test_the_error_meets_its_target_under_a_pass_and_nothing_folds(shared, tmp_path, name, preset, target_mm):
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
    assert record["quality"]["verdict"] == "pass"
    assert "line_search" not in [level["stopped_by"] for level in record["optimiser"]]
    if name == "sim1":
        lungs = record["lung_function"]["total"]
        assert score["jacobian_error"] <= 0.025
        assert lungs["fixed_ml"] * lungs["jacobian_mean"] == pytest.approx(lungs["moving_ml"], rel=0.04)


def worst_return_from_the_seam_mm(field):
    seam = Volume(field.parts == SEAM, field.grid).points() + (0.5, 0.4, 0.3)
    return np.abs(field.inverse().map_points(field.map_points(seam)) - seam).max()


def test_the_seam_is_one_to_one_with_the_exhale_as_the_fixed_scan(shared):
    case = shared / "cases" / "thorax1"
    result = disco.register(case / "moving.nii.gz", case / "fixed.nii.gz", parameters=disco.Parameters.preset("fast"))
    assert worst_return_from_the_seam_mm(result._alignment.field) < 0.01


def test_a_sliding_chest_meets_its_targets_on_both_sides_and_a_wrong_spine_would_not_pass(shared, tmp_path):
    case, out = shared / "cases" / "thorax1", tmp_path / "result"
    result = disco.register(case / "fixed.nii.gz", case / "moving.nii.gz")
    result.save(out)
    score = json.loads(subprocess.check_output([sys.executable, shared / "score.py", case, out]))
    most = {"mean": 0.35, "pleura": 0.55, "spine": 1.0, "rib": 1.5, "wall": 1.8, "organ": 1.0, "folded_percent": 0}
    most |= {"jacobian_error": 0.020, "pleura_jacobian_error": 0.030, "defect_jacobian_error": 0.025}
    assert {name: score[name] for name in most if not score[name] <= most[name]} == {}
    assert result.summary()["quality"]["verdict"] == "pass"

    assert worst_return_from_the_seam_mm(result._alignment.field) < 0.01

    spine = np.median(find_cases(case)[0].regions()["spine"][:, :3], axis=0)
    wrong = analyse(*with_error(Registration.of(result), spine, (20, 25, 20), (0, 0, 10))).quality
    assert [check.name for check in wrong.checks if check.verdict != "pass"] == ["bone_alignment"]
    assert wrong.verdict == "review"


def test_a_real_breath_meets_its_targets_for_bones_organs_markers_and_ventilation(shared, tmp_path):
    pair, out = shared / "files" / "breathing_pair", tmp_path / "result"
    assert main(["register", str(pair / "inhale"), str(pair / "exhale"), "-o", str(out)]) == 0
    record = json.loads((out / "result.json").read_text(encoding="utf-8"))
    score = json.loads(subprocess.check_output([sys.executable, shared / "score_pair.py", out]))
    least = {"bone_dice": 0.86, "Cord_dice": 0.945, "Tumor_dice": 0.905, "Heart_dice": 0.93, "RLung_dice": 0.975}
    most = {"markers_mm": 0.8, "lung_difference_hu": 43, "other_difference_hu": 32, "body_folded_percent": 0.01}
    assert {name: score[name] for name in least if not score[name] >= least[name]} == {}
    assert {name: score[name] for name in most if not score[name] <= most[name]} == {}
    assert record["quality"]["verdict"] == "pass"

    forwards = disco.load(out)
    backwards = disco.register(pair / "exhale", pair / "inhale", parameters=disco.Parameters(region="lungs"))
    for summary in (record, backwards.summary()):
        right = next(lung for lung in summary["lung_function"]["lungs"] if lung["name"] == "Right lung")
        assert right["volume_change_ml"] == pytest.approx(304, abs=40)
    lungs = Volume.of(sitk.ReadImage(out / "fixed_mask.nrrd"))
    inhaled = lungs.with_values(lungs.values == RIGHT).points(11)
    exhaled = to_zyx(forwards.to_moving(to_xyz(inhaled)))
    maps = [Volume.of(result.map("ventilation")) for result in (forwards, backwards)]
    assert spearmanr(maps[0].linear_at(inhaled), maps[1].linear_at(exhaled)).statistic >= 0.95


@pytest.mark.parametrize("trial", ["mirrored", "other patient"])
def test_scans_that_do_not_belong_together_fail(shared, trial):
    quality, _ = run(trial, shared / "cases" / "sim2", shared / "cases" / "sim1", disco.Parameters.preset("fast"))
    assert quality["verdict"] == "fail"


def test_on_coarse_voxels_a_mirrored_pair_still_fails(shared):
    """The sound pairs of this 4DCT get a review in the test of its cycle."""
    phases = shared / "files" / "popi" / "ten_phases"
    inhale, exhale = (
        sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(phases / n))) for n in ("00", "40")
    )
    result = disco.register(inhale, mirrored(exhale), parameters=disco.Parameters(region="lungs"))
    assert result.summary()["quality"]["verdict"] == "fail"
