"""As test_stored.py, for what the first release did not store: the whole chest, cycles and the scans' checksums."""

from pathlib import Path

import pytest

import DISCOLogic as disco
from Testing.Release import archives, readings
from Testing.Release.archives import assert_holds, read_json, without_names

pytestmark = pytest.mark.usefixtures("later_release")

INPUTS = Path("inputs")


def files_in(folder):
    return {file.relative_to(folder) for file in Path(folder).rglob("*")}


@pytest.mark.parametrize("folder", ["chest", "cycle/phases/02"])
def test_a_chest_gives_what_it_gave_and_is_saved_again_with_its_seam(folder):
    disco.load(folder).save("again")
    assert files_in("again") >= files_in(folder)
    then = read_json("readings.json")["chests"][folder]
    assert_holds(readings.of_chest(folder, INPUTS), then)
    assert_holds(readings.of_chest("again", INPUTS), without_names(then))


@pytest.mark.parametrize("folder", ["cycle", "cycle_cohort/009"])
def test_a_cycle_gives_what_it_gave(folder):
    assert_holds(readings.of_cycle(folder, INPUTS), read_json("readings.json")["cycles"][folder])


def test_a_cycle_is_saved_again_with_every_file_and_no_name():
    disco.load_cycle("cycle").save("again")
    assert files_in("again") >= files_in("cycle")
    assert_holds(readings.of_cycle("again", INPUTS), without_names(read_json("readings.json")["cycles"]["cycle"]))
    for report in Path("cycle").rglob("report.html"):
        archives.assert_same_report_without_names(Path("again", report.relative_to("cycle")), report)
    assert not any(b"inputs/" in record.read_bytes() for record in Path("again").rglob("*.json"))


def test_a_cohort_with_a_cycle_resumes_without_registering_and_gets_the_same_summary():
    summary, page = Path("cycle_cohort/summary.csv"), Path("cycle_cohort/index.html")
    rows, written = archives.read_rows(summary), archives.written_times("cycle_cohort")
    summary.unlink()
    page.unlink()

    parameters = disco.load_cycle("cycle_cohort/009").phases[0].parameters
    cases = disco.run_batch("cycle_cohort.csv", "cycle_cohort", parameters=parameters)

    assert written and archives.written_times("cycle_cohort") == written
    assert_holds([readings.of_case(each) for each in cases], read_json("readings.json")["cycle cohort"])
    archives.assert_same_rows(archives.read_rows(summary), rows)
    assert "009/report.html" in page.read_text(encoding="utf-8")


def test_a_result_knows_its_dicom_scans_after_they_have_moved():
    places = {"fixed_dicom": "inputs/dicom", "moving_dicom": "inputs/dicom"}
    disco.load("small_cohort/008").export_transform("registration.dcm", **places)
    assert Path("registration.dcm").is_file()
