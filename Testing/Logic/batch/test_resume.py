"""What a second run does again. Only the registering process is replaced, by one that notes each call."""

import json
import os
import re
import shutil

import pytest

import DISCOLogic as disco
from DISCOLogic.batch import job
from Testing.Logic.batch.support import read_summary, unfinished

RECORD = {"format_version": 1, "versions": {"DISCOLogic": "1"}, "warnings": []}


class Study:
    def __init__(self, folder):
        self.folder, self.registered, self.code, self.record = folder, [], "first", RECORD

    def __truediv__(self, name):
        return self.folder / name

    def register(self, order, threads, folder, unwanted):
        self.registered.append(order.case.id)
        if order.case.id == "crash":
            (folder / "log.txt").write_text("Its last words.")
            return -11
        (folder / "result").mkdir()
        (folder / "result/result.json").write_text(json.dumps(self.record))
        (folder / "code.txt").write_text(self.code)
        (folder / "result/displacement.nrrd").write_text("field")
        return 0

    def run(self, **options):
        """The ids that were registered."""
        self.registered.clear()
        self.rows = disco.run_batch(self / "cases.csv", self / "out", **options)
        assert not unfinished(self / "out")
        return sorted(self.registered)

    def add_row(self, text):
        (self / "cases.csv").write_text((self / "cases.csv").read_text() + text + "\n")


@pytest.fixture
def study(tmp_path, monkeypatch):
    study = Study(tmp_path / "study")
    (study / "dicom/nested").mkdir(parents=True)
    files = {
        "cases.csv": "id,fixed,moving,fixed_series\na,a.nii,same.nii,\nb,b.mhd,same.nii,\nc,dicom,same.nii,1\n",
        "b.mhd": "ObjectType = Image\nNDims = 3\nDimSize = 1 1 4\nElementType = MET_CHAR\nElementDataFile = b.raw\n",
        **dict.fromkeys(["a.nii", "same.nii", "b.raw", "dicom/nested/1"], "scan"),
    }
    for name, text in files.items():
        (study / name).write_text(text)
    monkeypatch.setattr(job, "_run_process", study.register)
    assert study.run() == ["a", "b", "c"]
    return study


def test_a_finished_cohort_is_neither_registered_nor_read_again(study, monkeypatch):
    summary = read_summary(study / "out")
    monkeypatch.setattr("DISCOLogic.batch.fingerprints._contents", lambda file: pytest.fail(f"{file} was read"))
    assert study.run(workers=2, threads=3) == []
    assert read_summary(study / "out") == summary


@pytest.mark.parametrize(
    ("name", "expected"), [("a.nii", "a"), ("b.raw", "b"), ("dicom/nested/1", "c"), ("same.nii", "abc")]
)
def test_a_changed_input_is_noticed_even_with_its_old_size_and_date(study, name, expected):
    before = (study / name).stat()
    while (study / name).stat().st_ctime_ns == before.st_ctime_ns:  # the file system's clock is coarse
        (study / name).write_text("SCAN")
        os.utime(study / name, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert study.run() == list(expected)
    assert study.run() == []


def test_a_new_slice_and_a_changed_row_are_noticed(study):
    (study / "dicom/2").write_text("scan")
    assert study.run() == ["c"]
    table = (study / "cases.csv").read_text()
    (study / "cases.csv").write_text(table.replace("b.mhd,same.nii", "same.nii,b.mhd").replace(",1\n", ",2\n"))
    assert study.run() == ["b", "c"]


def test_a_copied_cohort_is_still_finished(study, tmp_path):
    study.folder = shutil.copytree(study.folder, tmp_path / "copy")
    assert study.run() == []
    assert [row.status for row in study.rows] == ["done"] * 3


def test_changed_parameters_or_more_outputs_redo_every_case(study):
    every = ["a", "b", "c"]
    assert study.run(small_outputs=True, analysis=False) == []
    assert study.run(small_outputs=True, analysis=False, overwrite=True) == every
    assert study.run(small_outputs=True) == every
    assert study.run() == every
    assert study.run(parameters=disco.Parameters().replace(iterations=7)) == every


def store_as_the_first_release(study, case_ids):
    for case_id in case_ids:
        file = study / f"out/{case_id}/batch.json"
        record = json.loads(file.read_text())
        stored = record["settings"]["parameters"]
        for name in [name for name in stored if name == "region" or name.startswith("chest_")]:
            del stored[name]
        file.write_text(json.dumps(record))


def test_a_cohort_without_a_region_is_kept_for_the_lungs(study, caplog):
    store_as_the_first_release(study, "abc")
    assert study.run(parameters=disco.Parameters(region="lungs", chest_voxel_mm=5)) == []
    assert study.run(parameters=disco.Parameters(region="lungs", iterations=7)) == ["a", "b", "c"]
    assert not caplog.messages


def test_the_chests_parameters_count_only_for_the_chest(study):
    assert study.run(parameters=disco.Parameters(chest_voxel_mm=5)) == ["a", "b", "c"]
    assert study.run(parameters=disco.Parameters(region="lungs")) == ["a", "b", "c"]
    assert study.run(parameters=disco.Parameters(region="lungs", chest_voxel_mm=5)) == []


def test_one_warning_comes_before_cases_are_redone_for_the_chest(study, caplog, monkeypatch):
    def register(*arguments):
        assert caplog.messages
        return study.register(*arguments)

    store_as_the_first_release(study, "ac")
    monkeypatch.setattr(job, "_run_process", register)
    assert study.run() == ["a", "c"]
    assert study.run() == []
    (warning,) = caplog.messages
    assert warning.startswith("2 finished cases") and "--region lungs" in warning


@pytest.mark.parametrize("options", [{"overwrite": True}, {"parameters": disco.Parameters(iterations=7)}])
def test_the_lungs_are_not_suggested_where_they_would_keep_nothing(study, caplog, options):
    store_as_the_first_release(study, "abc")
    assert study.run(**options) == ["a", "b", "c"] and not caplog.messages


@pytest.mark.parametrize("parameters", [{}, None, [1]])
def test_a_record_that_lost_its_parameters_serves_no_region(study, parameters):
    record = json.loads((study / "out/a/batch.json").read_text())
    record["settings"]["parameters"] = parameters
    (study / "out/a/batch.json").write_text(json.dumps(record))
    assert "a" in study.run(parameters=disco.Parameters(region="lungs"))


def test_a_missing_or_damaged_result_is_made_again(study):
    shutil.rmtree(study / "out/a")
    (study / "out/b/displacement.nrrd").write_text("fie")
    (study / "out/c/batch.json").write_text("[")
    assert study.run() == ["a", "b", "c"]


def test_a_case_that_now_fails_keeps_its_old_result_and_says_so(study):
    (study / "a.nii").rename(study / "away")
    assert study.run() == []
    assert study.rows[0].status == "failed" and "a.nii" in study.rows[0].reason and "earlier" in study.rows[0].reason
    (study / "away").rename(study / "a.nii")
    assert study.run() == [] and study.rows[0].status == "done"


@pytest.mark.posix
def test_a_crashed_case_shows_its_log_and_is_tried_again(study, caplog):
    study.add_row("crash,a.nii,same.nii,")
    assert study.run() == study.run() == ["crash"]
    assert [row.status for row in study.rows] == ["done"] * 3 + ["failed"] and "signal 11" in study.rows[3].reason
    assert "Its last words." in caplog.text and "last words" not in stored_text(study / "out")


def stored_text(out):
    return "".join(file.read_text(errors="replace") for file in out.rglob("*") if file.is_file())


def test_no_name_of_a_file_or_folder_is_stored_even_for_a_case_that_fails(study, monkeypatch):
    def register(order, *arguments):
        if order.case.id == "broken":
            raise RuntimeError(f"A library cannot read {order.case.files['fixed'].name}")
        return study.register(order, *arguments)

    monkeypatch.setattr(job, "_run_process", register)
    out, table = study / "Doe's results", study / "Doe' table.csv"
    (out / "taken").mkdir(parents=True)
    (out / "taken/mine.txt").touch()
    (out / ".disco-batch/logs").mkdir(parents=True)
    (out / ".disco-batch/logs/old.txt").write_text("An earlier release could not read Doe.nii.")
    (study / "Doe.nii").write_text("scan")
    rows = [f"{name},Doe.nii,same.nii" for name in ("good", "broken", "taken")]
    table.write_text("\n".join(["id,fixed,moving", *rows, "absent,Jo' Doe/x.nii,same.nii", "long,a.nii,a.nii,a.nii"]))
    cases = disco.run_batch(table, out)
    assert cases[0].status == "done" and all("Doe" in case.reason for case in cases[1:])
    assert "Doe" not in stored_text(out) and 'Check the path in the column "fixed"' in read_summary(out)[3]["reason"]


def test_the_names_in_an_earlier_releases_result_stay_out_of_the_summary(study):
    study.record = RECORD | {"warnings": ["The fixed scan '/data/Doe.nii' has padding."]}
    study.run(overwrite=True)
    assert read_summary(study / "out")[0]["warnings"] == "The fixed scan has padding."
    assert "Doe" not in (study / "out/index.html").read_text(encoding="utf-8")


def test_a_rerun_keeps_the_users_files_and_drops_its_own_old_ones(study):
    (study / "out/a/figures").mkdir()
    for name in ("notes.txt", "figures/1.png", "warped.nrrd"):
        (study / "out/a" / name).write_text(name)
    (study / "a.nii").write_text("another scan")
    assert study.run() == ["a"] and study.run() == []
    assert all((study / "out/a" / name).read_text() == name for name in ("notes.txt", "figures/1.png"))
    assert not (study / "out/a/warped.nrrd").exists()


def test_a_shorter_table_drops_no_finished_case_from_the_summary(study):
    before = {row["id"]: row for row in read_summary(study / "out")}
    (study / "cases.csv").write_text("id,fixed,moving\nb,b.mhd,same.nii\n")
    assert study.run() == [] and [row.id for row in study.rows] == ["b"]
    assert read_summary(study / "out") == [before[name] for name in "bac"]


def with_function(fsad, depth=40.0, **flags):
    total = {"prm_fsad_percent": fsad, "laa950_inhale_percent": 3.0, "volume_change_percent": depth}
    return RECORD | {"lung_function": {"density_valid": True, "total": total, **flags}}


def medians_of_fsad(study):
    page = (study / "out/index.html").read_text(encoding="utf-8")
    return [re.search(r'class="figure">([^<]*)', row)[1] for row in re.findall(r'<tr class="median">.*', page)]


def test_two_versions_with_one_number_get_medians_of_their_own(study):
    study.record = with_function(10.0)
    study.run(overwrite=True)
    study.code, study.record = "second", with_function(30.0)
    study.add_row("d,a.nii,same.nii,\ne,a.nii,same.nii,")
    assert study.run() == ["d", "e"] and medians_of_fsad(study) == ["10.0", "30.0"]
    a, b, c, d, e = (row["method"] for row in read_summary(study / "out"))
    assert a == b == c != d == e
    study.run(overwrite=True)
    assert medians_of_fsad(study) == ["30.0"]


def test_stored_figures_that_do_not_hold_are_empty_and_count_in_no_median(study):
    study.record = with_function(80.0, density_valid=False)
    study.run(overwrite=True)
    for name, depth, fsad in (("inhales", 1.0, 58.0), ("copd", 12.0, 35.0)):
        study.record = with_function(fsad, depth, same_breath=True)
        study.add_row(f"{name},a.nii,same.nii,")
        study.run()
    columns = ("prm_fsad_percent", "laa950_inhale_percent", "breath_depth_percent")
    rows = [[row[name] for name in columns] for row in read_summary(study / "out")[2:]]
    assert rows == [["", "", "40.0"], ["", "3.0", "1.0"], ["35.0", "3.0", "12.0"]]
    assert medians_of_fsad(study) == ["35.0"]


def test_what_a_killed_run_left_is_cleared(study):
    (study / "out/.disco-batch/work/1/2/result").mkdir(parents=True)
    assert study.run() == []
    assert not (study / "out/.disco-batch/work").exists()


@pytest.mark.posix
def test_nothing_of_the_users_is_replaced_and_nothing_is_written_outside(study):
    (study / "out/notes").mkdir()
    (study / "out/notes/mine.txt").write_text("mine")
    (study / "elsewhere").mkdir()
    (study / "out/link").symlink_to(study / "elsewhere")
    for case_id in ("notes", "link", "../escape", "summary.csv"):
        study.add_row(f"{case_id},a.nii,same.nii,")
    assert study.run(overwrite=True) == ["a", "b", "c"]
    assert [row["status"] for row in read_summary(study / "out")] == ["done"] * 3 + ["failed"] * 4
    assert (study / "out/notes/mine.txt").read_text() == "mine"
    assert not list((study / "elsewhere").iterdir()) and not (study / "escape").exists()


def test_a_result_that_holds_an_input_of_its_case_is_not_replaced(study):
    (study / "a.nii").rename(study / "out/a/a.nii")
    (study / "cases.csv").write_text("id,fixed,moving\na,out/a/a.nii,same.nii\n")
    assert study.run(overwrite=True) == [] and "holds an input" in study.rows[0].reason
    assert (study / "out/a/a.nii").exists()


def test_a_result_of_disco_register_is_replaced_only_when_asked(study):
    (study / "out/a/batch.json").unlink()
    assert study.run() == [] and "--overwrite" in study.rows[0].reason
    assert "a" in study.run(overwrite=True)


def test_somebody_elses_summary_is_not_replaced(study):
    (study / "summary.csv").write_text("mine")
    with pytest.raises(disco.InputError, match="summary.csv exists"):
        disco.run_batch(study / "cases.csv", study.folder)
    assert (study / "summary.csv").read_text() == "mine"


def test_duplicate_ids_are_refused_before_anything_is_made(study):
    study.add_row("A,a.nii,same.nii,")
    with pytest.raises(disco.InputError, match="duplicate"):
        disco.run_batch(study / "cases.csv", study / "new")
    assert not (study / "new").exists()
