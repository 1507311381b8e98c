"""Scripts/disco.py, and cohorts from Slicer."""

import json

import pytest
import slicer
from DISCORegistrationLib import headless, results

from Testing.Slicer import scenes

SCRIPT = scenes.ROOT / "DISCORegistration" / "Scripts" / "disco.py"


@pytest.mark.slow
def test_the_script_writes_the_result_folder_and_a_scene_bundle(phantom, phantom_result, tmp_path):
    arguments = [*scenes.case_arguments(phantom), "-o", "out", "--scene", "scene.mrb", "--no-analysis"]
    run = scenes.run_host(SCRIPT, "register", *arguments, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "scene.mrb"]
    own, command_line = (json.loads((f / "result.json").read_text()) for f in (tmp_path / "out", phantom_result))
    assert own["landmarks"] == command_line["landmarks"] and "mm" in run.stdout

    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    (result,) = results.inScene()
    error = scenes.landmark_error(result.transform, *(scenes.ras_landmarks(phantom, side) for side in scenes.SIDES))
    assert error == pytest.approx(own["landmarks"]["mean_mm"], abs=1e-3)
    assert result.fixedVolume.GetImageData().GetDimensions() == result.jacobian.GetImageData().GetDimensions()


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        (["register", "absent.nii", "absent.nii", "-o", "out"], "absent.nii"),
        (["register", "a.nii", "b.nii"], "required"),
        (["register", "a.nii", "b.nii", "-o", "out", "--scene", "scene.zip"], "ends in .mrb"),
    ],
)
def test_bad_input_ends_with_status_2_and_a_sentence(arguments, sentence, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert headless.main(arguments) == 2
    error = capsys.readouterr().err
    assert sentence in error and "Traceback" not in error and list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_cohort_runs_from_the_logic_and_from_the_script(logic, phantom, tmp_path):
    table = tmp_path / "cases.csv"
    table.write_text(
        f"id,fixed,moving\n007,{phantom / 'fixed.nii.gz'},{phantom / 'moving.nii.gz'}\nbad,absent.nii,absent.nii\n",
        encoding="utf-8",
    )
    rows = logic.runBatch(table, tmp_path / "out", preset="fast", workers=1)
    assert [(row["id"], row["status"]) for row in rows] == [("007", "done"), ("bad", "failed")]
    assert headless.main(["batch", str(table), "-o", str(tmp_path / "out"), "--preset", "fast"]) == 1
