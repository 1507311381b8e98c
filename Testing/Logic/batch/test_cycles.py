"""Cycles in a cohort's table. Only one is registered."""

import shutil

import numpy as np
import pytest

import DISCOLogic as disco
from DISCOLogic.batch.cases import read_cases
from DISCOLogic.runtime.notices import collected
from Testing.Logic.batch.support import QUICK, identity, read_summary, unfinished
from Testing.Logic.batch.test_summary import Page

CYCLE_COLUMNS = ["tidal_ml", "cycle_ventilation", "lung_amplitude_mean_mm", "lung_amplitude_p95_mm"]
CYCLE_COLUMNS += ["target_amplitude_mm"]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "cases.csv").write_text(text)
        with collected() as notices:
            return read_cases(tmp_path / "cases.csv"), [notice.text for notice in notices]

    return read


def test_a_table_of_cycles_needs_no_columns_for_scans(read, tmp_path):
    cases, warnings = read("ID;Phases;Reference;Target;Target labels\n1;a;5,0;t.dcm;GTV\n2;b;;;GTV\n")
    folder = tmp_path.resolve()
    assert [(case.files, case.options, case.fault) for case in cases] == [
        ({"phases": folder / "a", "target": folder / "t.dcm"}, {"reference": "5", "target_labels": "GTV"}, ""),
        ({"phases": folder / "b"}, {"reference": "0"}, ""),
    ]
    assert not warnings


def test_a_pair_ignores_the_studys_own_columns_that_are_named_like_a_cycles(read):
    (plain,), _ = read("id,fixed,moving\n1,a,b\n")
    for own, cells in (
        ("phases,reference,target,target,phase", '10,Smith,"upper\nlobe",x,2'),
        ("phases,Phases", "1,2"),
    ):
        assert read(f"id,fixed,moving,{own}\n1,a,b,{cells}\n") == ([plain], [])


def test_a_bad_cycle_carries_its_own_fault(read):
    rows = ["1,,,a,50%,", "2,,,a,-1,", "3,,,a,,m", "4,,,,,", "5,f,,a,,"]
    cases, _ = read("\n".join(["id,fixed,moving,phases,reference,fixed_mask", *rows]))
    causes = ["cannot be '50%'", "cannot be '-1'", 'no "fixed_mask"', 'either "phases"', '"moving" is empty']
    assert all(cause in case.fault for case, cause in zip(cases, causes, strict=True))
    (pair, cycle), _ = read("id,fixed,moving,phases,target,target\n1,a,b,,,\n2,,,a,t,u\n")
    assert not pair.fault and "two columns are named target" in cycle.fault


def test_phases_beside_scans_and_a_misspelt_column_are_pointed_out(read, tmp_path):
    (tmp_path / "4dct").mkdir()
    (pair, _), (misspelt, ignored) = read("id,fixed,moving,phases,refrence\n1,a,b,4dct,\n2,,,4dct,5\n")
    assert not pair.is_cycle and "Line 2" in ignored and "'reference'" in misspelt


def test_results_are_kept_out_of_the_folder_of_phases(tmp_path):
    (tmp_path / "cases.csv").write_text("id,phases\n1,.\n")
    (row,) = disco.run_batch(tmp_path / "cases.csv", tmp_path / "out")
    assert row.status == "failed" and "lies among the phases" in row.reason
    assert list(read_summary(tmp_path / "out")[0])[-7:-2] == CYCLE_COLUMNS


@pytest.fixture(scope="module")
def cohort(three_phases, pairs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycles")
    shutil.copytree(three_phases[1], folder, dirs_exist_ok=True)
    (folder / "empty").mkdir()
    pair = f"pair,{pairs[0]}/fixed.nii.gz,{pairs[0]}/moving.nii.gz,,,"
    rows = ["id,fixed,moving,phases,reference,target", pair, "4d,,,phases,,tumour.nrrd", "none,,,empty,,"]
    (folder / "cases.csv").write_text("\n".join(rows))
    return folder, disco.run_batch(folder / "cases.csv", folder / "out", parameters=QUICK, small_outputs=True)


@pytest.mark.slow
def test_a_cycle_among_pairs_has_its_folder_its_row_and_its_link(cohort, three_phases):
    cases, truth, out = cohort[1], three_phases[0], cohort[0] / "out"
    pair, cycle, none = read_summary(out)
    assert [row["status"] for row in (pair, cycle, none)] == ["done", "done", "failed"]
    assert "0 phase(s)" in none["reason"] and not (out / "none").exists() and not unfinished(out)
    assert pair["mask_dice"] and not cycle["mask_dice"] and not any(pair[name] for name in CYCLE_COLUMNS)
    assert all(list(case.figures)[-5:] == CYCLE_COLUMNS for case in cases)

    stored = disco.load_cycle(out / "4d")
    record = stored.summary()
    path = np.array([truth.position(truth.landmarks, time) for time in (0, 1 / 3, 2 / 3)])
    assert np.linalg.norm(stored.trajectory(truth.landmarks) - path, axis=2).mean() < 0.5
    assert cycle["verdict"] == record["quality"]["verdict"] == "pass"
    assert cycle["verdict_reasons"] == " ".join(record["quality"]["reasons"])
    figures = record["tidal_ml"], record["ventilation"], *record["lung_amplitude_mm"].values()
    assert [float(cycle[name]) for name in CYCLE_COLUMNS] == [*figures, record["target"]["amplitude_mm"]["total"]]
    page = Page(out / "index.html")
    assert ("a", {"href": "4d/report.html"}) in page.tags and (out / "4d" / "report.html").is_file()
    assert {"Tidal volume, ml", f"{record['tidal_ml']:.0f}"} <= set(page.text)


def _rename_a_phase(folder):
    (folder / "phases" / "2.nrrd").rename(folder / "phases" / "7.nrrd")


def _choose_another_reference(folder):
    (folder / "cases.csv").write_text("id,phases,target,reference\n4d,phases,tumour.nrrd,1\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        None,
        _rename_a_phase,
        _choose_another_reference,
        lambda folder: shutil.copy(folder / "phases" / "0.nrrd", folder / "tumour.nrrd"),
        lambda folder: (folder / "out" / "4d" / "phases" / "01" / "displacement.nrrd").unlink(),
    ],
)
def test_a_copied_cycle_is_registered_again_only_after_a_change(change, cohort, tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr("DISCOLogic.batch.job._run_process", lambda job, *_: started.append(job.case.id))
    folder = shutil.copytree(cohort[0], tmp_path / "copy")
    (folder / "cases.csv").write_text("id,phases,target,reference\n4d,phases,tumour.nrrd,0\n")
    before = identity(folder / "out" / "4d" / "phases" / "02")
    if change:
        change(folder)
    (row,) = disco.run_batch(folder / "cases.csv", folder / "out", parameters=QUICK)
    assert started == ["4d"] * bool(change) and row.status == ("failed" if change else "done")
    assert identity(folder / "out" / "4d" / "phases" / "02") == before
