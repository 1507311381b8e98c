"""Real runs, with real processes to kill."""

import json
import signal

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing.input_files import write_dicom
from Testing.Logic.batch.support import (
    FILES,
    QUICK,
    batch_command,
    case_processes,
    has_ended,
    identity,
    read_summary,
    unfinished,
    wait_for,
    write_table,
)


@pytest.mark.slow
def test_a_cohort_gives_ordinary_results_and_a_bad_row_costs_only_itself(pairs, single_runs, tmp_path):
    table, out = write_table(tmp_path / "cases.csv", {"007": pairs[0], "text": "text"}), tmp_path / "out"
    (tmp_path / "text").mkdir()
    for name in FILES.values():
        (tmp_path / "text" / name).write_text("no scan")
    reports = []
    good, bad = disco.run_batch(table, out, parameters=QUICK, small_outputs=True, progress=lambda *r: reports.append(r))

    assert (good.id, good.status, good.folder, bad.status) == ("007", "done", out.resolve() / "007", "failed")
    assert "fixed.nii.gz' is text, not an image" in bad.reason and not (out / "text").exists()
    assert reports[-1] == ("1 of 2 cases done, 1 failed", 1.0)
    stored, single = disco.load(out / "007"), single_runs[0]
    np.testing.assert_array_equal(*(sitk.GetArrayFromImage(result.displacement) for result in (stored, single)))
    assert (out / "007/report.html").exists() and not (out / "007/warped.nrrd").exists()
    record, (row, _) = json.loads((out / "007/result.json").read_text()), read_summary(out)
    assert row["verdict"] == record["quality"]["verdict"]
    assert float(row["landmark_mean_mm"]) == record["landmarks"]["mean_mm"] < record["landmarks"]["before_mm"]
    assert [name for name in good.figures if not row[name]] == []
    assert not unfinished(out)


@pytest.mark.slow
def test_after_sigkill_the_next_run_finishes_and_redoes_no_finished_case(pairs, tmp_path):
    table, out = write_table(tmp_path / "cases.csv", {"a": pairs[0], "b": pairs[1]}), tmp_path / "out"
    with batch_command(table, out, "--workers", "1") as run:
        wait_for((out / "a").exists)
        (case,) = wait_for(lambda: case_processes(run))
        wait_for(lambda: case.memory_info().rss > 100e6)
        run.kill()
    wait_for(lambda: has_ended(case))
    assert not (out / "b").exists() and not unfinished(out)
    finished = identity(out / "a")

    # Two runs at once: one does the work, and the other waits and finds it done.
    with batch_command(table, out) as first:
        (case,) = wait_for(lambda: case_processes(first))
        case.suspend()
        with batch_command(table, out) as second:
            said = second.stderr.readline()
            case.resume()
            assert "Waiting for another run" in said
            assert first.wait(300) == second.wait(300) == 0
            assert "1 of 2" in first.stderr.read() and "1 of 2" not in second.stderr.read()
    assert identity(out / "a") == finished
    assert [(row["id"], row["status"]) for row in read_summary(out)] == [("a", "done"), ("b", "done")]


@pytest.mark.slow
@pytest.mark.posix
def test_a_killed_case_costs_only_itself(pairs, tmp_path):
    table, out = write_table(tmp_path / "cases.csv", {"a": pairs[0], "b": pairs[1]}), tmp_path / "out"
    with batch_command(table, out, "--workers", "1") as run:
        wait_for(lambda: case_processes(run))[0].send_signal(signal.SIGKILL)
        summary, errors = run.communicate(timeout=300)
    killed, other = read_summary(out)
    assert run.returncode == 1 and "1 done, 1 failed" in summary and "lack of memory" in errors
    assert (killed["status"], other["status"]) == ("failed", "done") and "lack of memory" in killed["reason"]
    assert not (out / "a").exists() and not unfinished(out)


@pytest.mark.posix
def test_ctrl_c_stops_the_cases_and_leaves_a_true_summary(pairs, tmp_path):
    table, out = write_table(tmp_path / "cases.csv", {"a": pairs[0], "b": pairs[1]}), tmp_path / "out"
    with batch_command(table, out, "--workers", "2") as run:
        cases = wait_for(lambda: found if len(found := case_processes(run)) == 2 else None)
        run.send_signal(signal.SIGINT)
        _, errors = run.communicate(timeout=300)
    assert run.returncode == 130 and "Traceback" not in errors
    assert all(map(has_ended, cases)) and not unfinished(out)
    assert [(row["status"], row["reason"][:11]) for row in read_summary(out)] == [("failed", "Not run yet")] * 2


@pytest.mark.slow
def test_no_series_description_reaches_a_cohort_s_folder(small, tmp_path):
    for number in (1, 2):
        tags = {"SeriesNumber": number, "SeriesDescription": f"Dulcinea {number}"}
        write_dicom(small.fixed[:, :, :4], tmp_path / "dicom", prefix=str(number), **tags)
    (tmp_path / "cases.csv").write_text("id,fixed,moving\na,dicom,dicom\n")
    (case,) = disco.run_batch(tmp_path / "cases.csv", tmp_path / "out", parameters=QUICK)
    assert "#2 (number 2, CT, 4 slices)" in case.reason
    assert not [file for file in (tmp_path / "out").rglob("*") if file.is_file() and b"Dulcinea" in file.read_bytes()]
