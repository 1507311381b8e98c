"""Records of earlier releases come out in today's form, and today's come out as they are."""

import copy
import json

import pytest

import DISCOLogic as disco
from DISCOLogic.results.upgrade import upgrade
from Testing import format_one

DEFAULTS = disco.Parameters().to_dict()


def test_an_old_result_gets_a_region_notices_and_todays_parameters():
    stored = {"parameters": {"iterations": 7, "since_removed": 1}, "warnings": ["It has padding."]}
    record = upgrade(before := copy.deepcopy(stored))
    assert before == stored and record["region"] == "lungs"
    assert record["notices"] == [{"code": "other", "severity": "warning", "text": "It has padding."}]
    assert record["parameters"].keys() == DEFAULTS.keys()
    assert [record["parameters"][name] for name in ("iterations", "region", "mass_weight")] == [7, "lungs", 0]


def test_notices_follow_the_warnings_when_another_program_has_added_one():
    note = {"code": "padding", "severity": "note", "text": "It has padding."}
    added, kept = upgrade({"warnings": ["Two patients.", note["text"]], "notices": [note]})["notices"]
    assert (added["severity"], added["text"], kept) == ("warning", "Two patients.", note)


def test_figures_that_need_a_full_exhale_are_voided_for_a_quiet_breath():
    total = {"volume_change_percent": 4.0, "prm_fsad_percent": 60.0, "laa950_inhale_percent": 2.0}
    function = upgrade({"lung_function": {"total": total}})["lung_function"]
    assert (function["prm_basis"], function["breath_depth_percent"]) == ("inhale", 4.0)
    assert (function["total"]["prm_fsad_percent"], function["total"]["laa950_inhale_percent"]) == (None, 2.0)


def test_a_cohorts_chest_gains_the_newer_parameters_and_its_lungs_do_not():
    chest = {name: value for name, value in DEFAULTS.items() if not name.startswith("chest_")}
    assert upgrade({"settings": {"parameters": chest}})["settings"]["parameters"] == DEFAULTS
    lungs = upgrade({"settings": {"parameters": {"iterations": 7}}})
    assert lungs == {"code": "", "settings": {"parameters": {"region": "lungs", "iterations": 7}}}


def test_todays_record_needs_no_upgrade(small_result_folder):
    record = json.loads((small_result_folder / "result.json").read_bytes())
    assert upgrade(record) == record


def test_an_old_folder_is_shown_and_saved_as_it_was(tmp_path):
    result = disco.load(format_one.write(tmp_path / "old"))
    result.save(tmp_path / "again")
    for summary in (result.summary(), disco.load(tmp_path / "again").summary()):
        assert "notices" not in summary and summary["parameters"] == {"iterations": 7, "since_removed": 1}


@pytest.mark.parametrize("damage", [{"parameters": 3}, {"warnings": None}, {"notices": [{}]}, {"lung_function": []}])
def test_a_record_with_a_wrong_kind_of_entry_is_damaged(tmp_path, damage):
    format_one.change_record(folder := format_one.write(tmp_path / "old"), **damage)
    with pytest.raises(disco.InputError, match="result.json is damaged"):
        disco.load(folder)
