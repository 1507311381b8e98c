import ntpath
import posixpath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from DISCOLogic import InputError
from DISCOLogic.batch import ids
from DISCOLogic.batch.cases import read_cases


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "cases.csv").write_bytes(text.encode(encoding))
        return read_cases(tmp_path / "cases.csv")

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,fixed,moving,fixed_mask\n007,in é.nii,ex.nii,m.nii\n1e3,a,b,\n", "utf-8"),
        ("ID;Fixed;MOVING;Fixed Mask\r\n007; in é.nii ;ex.nii;m.nii\r\n;;;\r\n1e3;a;b;\r\n", "utf-8-sig"),
        ("My study\n\nmoving\tage\tid\tfixed\tFixedMask\nex.nii\t61\t007\tin é.nii\tm.nii\nb\t70\t1e3\ta\n", "utf-16"),
        ('sep=,\n"id","fixed","moving","fixed-mask"\n"007","in é.nii","ex.nii","m.nii"\n1e3,a,b', "cp1252"),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(text, encoding, read, tmp_path):
    folder = tmp_path.resolve()
    assert [(case.id, case.files, case.fault) for case in read(text, encoding)] == [
        ("007", {"fixed": folder / "in é.nii", "moving": folder / "ex.nii", "fixed_mask": folder / "m.nii"}, ""),
        ("1e3", {"fixed": folder / "a", "moving": folder / "b"}, ""),
    ]


def test_paths_written_on_another_system_are_found(read, tmp_path):
    (tmp_path / "scans").mkdir()
    for name in ("a.nii", "e\u0301.nii"):
        (tmp_path / "scans" / name).touch()
    (case,) = read("id,fixed,moving\n1,scans\\a.nii,scans/\u00e9.nii\n")
    assert case.files["fixed"].is_file() and case.files["moving"].is_file()


@pytest.mark.parametrize("other", ["café", "CAFÉ", "cafe\u0301", " café "])
def test_ids_that_would_share_a_folder_are_refused(other, read):
    with pytest.raises(InputError, match="Lines 2 and 4 .* duplicate id 'café'"):
        read(f"id,fixed,moving\ncafé,a,b\ntea,a,b\n{other},a,b\n")


def test_a_bad_row_carries_its_own_fault(read):
    cases = read("id,fixed,moving\n,a,b\n,a,b\n../up,a,b\nshort,a\nlong,a,b,c\ngood,a,b\n")
    causes = ["id is empty", "id is empty", "cannot name a folder", '"moving" is empty', "more cells"]
    for line, (case, cause) in enumerate(zip(cases, causes, strict=False), 2):
        assert cause in case.fault and f"Line {line}" in case.fault
    assert (cases[-1].id, cases[-1].fault) == ("good", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,fixed\n1,a\n", "moving"),
        ("id,fixed,moving\n", "no case"),
        ('id,fixed,moving\n1,a,"b\n2,a,b\n', "quote"),
        ('id,fixed,moving,note\n1,a,b,"tall\n2,a,b,\n', "quote"),
    ],
)
def test_a_table_that_leaves_the_cohort_in_doubt_is_refused(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_misspelt_column_is_pointed_out_and_the_studys_own_are_not(read, caplog):
    (case,) = read("id,fixed,moving,fixed_msk,age,fev1,fixed_series\n1,a,b,m,60,2.1,3\n")
    (warning,) = caplog.messages
    assert "'fixed_msk'" in warning and "'fixed_mask'" in warning
    assert case.options == {"fixed_series": "3"}


@pytest.mark.parametrize(
    "case_id",
    ["..", ".", "../x", "/x", "a/b", "a\\b", "C:x", ".disco-batch", "Summary.CSV", "ındex.html", "INDEX~1.HTM"]
    + ["nul", "COM1.txt", "a.", "a?", "a\0", "a\u202e", "é" * 101],
)
def test_an_unsafe_id_is_refused(case_id):
    assert ids.fault_of(case_id)


@pytest.mark.parametrize("case_id", ["007", "1.2.840.1", "Müller 2", "患者", "=1+1", "a#b%20", "console", "summary"])
def test_an_unusual_id_is_accepted(case_id):
    assert not ids.fault_of(case_id)


@given(st.text("./\\: aC~1", max_size=5))
def test_no_accepted_id_leaves_the_output_on_any_system(case_id):
    for system, out in ((posixpath, "/out"), (ntpath, "D:\\out")):
        assert ids.fault_of(case_id) or system.split(system.normpath(system.join(out, case_id))) == (out, case_id)


def test_the_study_s_own_columns_may_have_any_names(read):
    (case,) = read("ID#,id,Fixed (%),fixed,moving,FEV1,FEV1 %,date,date,%,\n9,1,40,a,b,2.1,60,2020,2021,3,4\n")
    assert (case.id, case.files["fixed"].name, case.fault) == ("1", "a", "")


def test_two_spellings_of_one_known_column_are_refused(read):
    with pytest.raises(InputError, match="two columns are named fixed_mask"):
        read("id,fixed,moving,fixed_mask,FixedMask\n1,a,b,c,d\n")
