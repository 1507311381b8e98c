"""Tables as spreadsheets save them, and CSV that is safe to open."""

import csv

import pytest

from DISCOLogic.errors import InputError
from DISCOLogic.io.tables import read_records, write_csv
from Testing.input_files import heard


def read(folder, text, encoding="utf-8"):
    (folder / "cases.csv").write_bytes(text.encode(encoding))
    return read_records(folder / "cases.csv", name="table", required=["id", "fixed_mask"])


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_cells_stay_text_whatever_the_separator_and_encoding(tmp_path, separator, encoding):
    text = 'Cohort, 2024\r\n\r\n ID ~Fixed Mask~\r\n~~\r\n007~"é, a;b.nii"~\r\n1E3\r\n'.replace("~", separator)
    records = read(tmp_path, text, encoding)
    assert records == [(5, {"id": "007", "fixed_mask": "é, a;b.nii"}, ""), (6, {"id": "1E3", "fixed_mask": ""}, "")]


def test_utf_16_without_its_mark_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match="Save it as CSV in UTF-8"):
        read(tmp_path, "id,fixed_mask\n1,a\n", "utf-16-le")


def test_a_row_with_too_many_cells_is_marked_alone(tmp_path):
    first, second = read(tmp_path, "id,fixed_mask\n1,a,b.nii\n2,c.nii\n")
    assert "Line 2" in first.fault and not second.fault


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,mask\n1,a\n", "no column named fixed_mask"),
        ("id,fixed_mask,ID\n", "two columns are named id"),
        ('id,fixed_mask\n1,"a\n2,b\n', "Line 2.*never closed"),
    ],
)
def test_unusable_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_no_text_acts_as_a_formula_and_numbers_stay_numbers(tmp_path):
    cells = ["=1+1", " @a", "-x", "a;=2", "<b>肺</b>", -950.5, float("nan"), None]
    write_csv(tmp_path / "a.csv", ["+h"], [cells])
    rows = list(csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert rows == [["'+h"], ["'=1+1", "' @a", "'-x", "a;'=2", "<b>肺</b>", "-950.5", "", ""]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1251"])
def test_text_that_is_not_unicode_gets_a_warning(tmp_path, encoding):
    with heard() as warnings:
        (row,) = read(tmp_path, "id,fixed_mask\nИванов,a.nii\n", encoding)
    assert (row.cells["id"] != "Иванов") == (encoding == "cp1251") == any("not Unicode" in each for each in warnings)
