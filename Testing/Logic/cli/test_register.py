import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from DISCOLogic import Parameters, api
from DISCOLogic.cli import main
from DISCOLogic.cli.common.console import Console
from DISCOLogic.cli.common.options import parameters_of
from DISCOLogic.cli.common.summary import print_summary
from DISCOLogic.cli.dispatch import build_parser
from DISCOLogic.runtime.notices import note, warn


@pytest.fixture
def call(small_case, tmp_path):
    scans = [str(small_case / f"{role}.nii.gz") for role in ("fixed", "moving")]
    masks = [f"--{role}-mask={small_case / f'{role}_mask.nii.gz'}" for role in ("fixed", "moving")]
    return ["register", *scans, *masks, "--preset", "fast", "-o", str(tmp_path / "out")]


def test_it_registers_scores_and_sums_up(call, small_case, small_result, tmp_path, capsys):
    landmarks = [f"--{role}-landmarks={small_case / f'{role}_landmarks.txt'}" for role in ("fixed", "moving")]
    assert main([*call, *landmarks, "--progress", "json", "--threads", "1"]) == 0
    printed = capsys.readouterr()
    record = json.loads((tmp_path / "out" / "result.json").read_text())
    error = record["landmarks"]["mean_mm"]
    assert error == pytest.approx(small_result.summary()["landmarks"]["mean_mm"], abs=0.02)
    assert f"mean error {error:.2f} mm" in printed.out and record["quality"]["verdict"] in printed.out.lower()
    assert record["threads"] == 1 and record["inputs"]["fixed"]["path"] is None
    lines = [json.loads(line) for line in printed.err.splitlines()]
    shares = [line["fraction"] for line in lines if "stage" in line]
    assert shares == sorted(shares) and shares[-1] == 1
    assert [line["warning"] for line in lines if "warning" in line] == record["warnings"]


def test_options_reach_the_engine_and_the_folder(call, tmp_path, capsys):
    changes = ["--set", "keypoint_weight=0", "--set", "iterations=2"]
    assert (
        main([*call, *changes, "--mask-labels", "1,2", "--moving-labels", "1-2", "--no-analysis", "--small-outputs"])
        == 0
    )
    result = api.load(tmp_path / "out")
    assert result.parameters == Parameters.preset("fast").replace(keypoint_weight=0, iterations=2)
    assert result.fixed_keypoints.shape == (0, 3) and not (tmp_path / "out" / "warped.nrrd").exists()
    assert "not checked" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--set", "iteratoins=3"], "'iteratoins'. Did you mean 'iterations'"),
        (["--set", "iterations=many"], "'iterations' cannot be 'many'"),
        (["--set", "iterations"], "NAME=VALUE"),
        (["--region", "lungs", "--set", "region=chest"], "--region lungs contradicts --set region=chest"),
        (["--moving-mask", "nowhere.nii"], "nowhere.nii"),
        (["--fixed-labels", "9"], "no label '9'"),
        (["--fixed-landmarks", "only.txt"], "only.txt"),
    ],
)
def test_bad_input_gets_status_two_and_a_sentence(call, tmp_path, capsys, extra, message):
    assert main([*call, *extra, "--progress", "none"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and len(printed.err.splitlines()) == 1 and not printed.out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", ["0", "two"])
def test_threads_must_be_a_whole_number_of_one_or_more(call, capsys, count):
    with pytest.raises(SystemExit) as ending:
        main([*call, "--threads", count])
    assert ending.value.code == 2 and "not a whole number of 1 or more" in capsys.readouterr().err


def test_an_existing_output_is_refused_before_anything_is_read(call, small_result_folder, monkeypatch, capsys):
    monkeypatch.setattr(api, "register", lambda *_, **__: pytest.fail("the work began"))
    assert main([*call, "-o", str(small_result_folder)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    own_mask = str(small_result_folder / "fixed_mask.nrrd")
    assert main([*call, "-o", str(small_result_folder), "--overwrite", "--fixed-mask", own_mask]) == 2
    assert "holds the input" in capsys.readouterr().err


@pytest.mark.parametrize("error", [MemoryError(), OSError(28, "No space left on device", "out"), KeyError("a bug")])
def test_any_other_failure_gets_status_one(call, monkeypatch, capsys, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(api, "register", fail)
    assert main([*call, "--progress", "json"]) == 1
    printed = capsys.readouterr().err
    assert json.loads(printed.splitlines()[-1])["error"]
    assert ("Traceback" in printed) == isinstance(error, KeyError)


def test_the_help_lists_every_parameter(capsys):
    with pytest.raises(SystemExit) as ending:
        main(["register", "--help"])
    printed = capsys.readouterr().out
    assert ending.value.code == 0 and all(f"{each.name} = " in printed for each in Parameters.describe())


def test_a_fail_is_the_last_and_loudest_thing_shown(small_result, capsys):
    print_summary({**small_result.summary(), "quality": {"verdict": "fail", "reasons": ["Because."]}}, Path("out"))
    rule, verdict, _, reason = capsys.readouterr().out.splitlines()[-4:]
    assert set(rule) == {"!"} and "FAIL" in verdict and "Because." in reason


def test_the_bar_shows_the_stage_and_a_warning_cannot_steer_the_terminal(capsys):
    with Console("bar") as console:
        console.progress("Matching keypoints", 0.42)
        console.warning("A segment is named \x1b[2J.")
    printed = capsys.readouterr().err
    assert "42%" in printed and "Matching keypoints" in printed and "named ?[2J." in printed


STUCK_WHILE_SAVING = """
import hashlib
from DISCOLogic import cli
from DISCOLogic.results import result

def stuck(*_):
    print("stuck", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # like a long call into ITK, it does not return for a signal

result.Result._write_displacement = stuck
cli.program()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("number", "start", "awaited"),
    [(signal.SIGINT, ["-m", "DISCOLogic"], "Reading"), (signal.SIGTERM, ["-c", STUCK_WHILE_SAVING], "stuck")],
    ids=["Ctrl-C while working", "SIGTERM while stuck in a library"],
)
def test_a_signal_ends_the_run_and_leaves_nothing(call, small_result, tmp_path, number, start, awaited):
    command = [sys.executable, *start, *call, "--no-analysis"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            assert any(awaited in line for line in process.stdout)
            process.send_signal(number)
            assert process.wait(120) == 130
            assert "Traceback" not in process.stdout.read()
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["register a b", "demo", "batch cases.csv"])
@pytest.mark.parametrize(
    ("options", "region"),
    [
        ("", "chest"),
        ("--preset paper", "lungs"),
        ("--region lungs", "lungs"),
        ("--region chest --preset paper", "chest"),
        ("--set region=lungs", "lungs"),
        ("--region lungs --set region=Lungs", "lungs"),
    ],
)
def test_the_region_is_the_presets_unless_it_is_given(command, options, region):
    assert parameters_of(build_parser().parse_args(f"{command} -o out {options}".split())).region == region


@pytest.mark.parametrize(("region", "words"), [("chest", "the whole chest"), ("lungs", "only the lungs")])
def test_the_summary_names_the_region_that_was_registered(small_result, capsys, region, words):
    print_summary({**small_result.summary(analysis=False), "region": region}, Path("out"))
    assert f"Region      {words}" in capsys.readouterr().out


def test_a_routine_note_is_told_from_a_warning_but_for_programs(capsys):
    for style in ("lines", "json"):
        with Console(style):
            note("padding", "It has padding.")
            warn("cut_off", "It is cut off.")
    for_people, for_programs = (
        ["note: It has padding.", "warning: It is cut off."],
        ["It has padding.", "It is cut off."],
    )
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == for_people and [json.loads(line)["warning"] for line in lines[2:]] == for_programs
