"""The files that `odd_files.py` writes from real scans, each with the result that its description asks for."""

import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.batch.cases import read_cases
from DISCOLogic.cli import main
from Testing import format_one
from Testing.input_files import heard


@pytest.fixture(scope="module")
def odd(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    subprocess.run([sys.executable, "-B", shared / "odd_files.py", folder], check=True)
    return folder


@pytest.fixture
def segment(odd, tmp_path, capfd):
    def segment(name, *options):
        status = main(["segment", str(odd / name), "-o", str(tmp_path / "mask.nrrd"), "--overwrite", *options])
        return None if status else sitk.ReadImage(tmp_path / "mask.nrrd").GetDepth(), capfd.readouterr().err

    return segment


@pytest.fixture
def apply(tmp_path, capfd):
    result, output = format_one.write(tmp_path / "result"), tmp_path / "carried.txt"

    def apply(file):
        status = main(["apply", str(result), str(file), "--to", "moving", "-o", str(output), "--overwrite"])
        return None if status else np.loadtxt(output), capfd.readouterr().err

    return apply


@pytest.mark.parametrize("number", ["3", "3.0"])
def test_series_by_number(segment, number):
    assert segment("series_by_number", "--series", number)[0] == 66


def test_interleaved(segment):
    slices, said = segment("interleaved")
    assert slices is None and "holds 2 series" in said
    assert segment("interleaved", "--series", "#2")[0] == 71


def test_two_slabs(segment):
    assert segment("two_slabs")[0] == 71


def test_empty_end_slices(segment):
    slices, said = segment("empty_end_slices")
    assert slices == 68 and all(f"s{number}.dcm" in said for number in (68, 69, 70))


def test_identifiers(odd, tmp_path):
    scan, quick = odd / "identifiers", disco.Parameters.preset("fast").replace(iterations=2, region="lungs")
    result = disco.register(scan, scan, parameters=quick)
    result.save(tmp_path / "out", small_outputs=True)
    assert "only one series" in " ".join(result.warnings)
    everything = b"".join(file.read_bytes() for file in (tmp_path / "out").iterdir())
    assert not [part for part in (b"1234567 ", b" DOB ", b"02.01.50", b"Placeholder") if part in everything]


def test_short_header(segment):
    assert "longer than its header says" in segment("short_header.mhd")[1]


@pytest.mark.parametrize("name", ["pandas.csv", "pandas_no_index.csv", "zpos.csv", "ras_in_words.csv"])
def test_tables_give_the_right_points(shared, odd, apply, name):
    expected = apply(shared / "cases/followup/fixed_landmarks.txt")[0]
    assert len(expected) == 51
    np.testing.assert_allclose(apply(odd / name)[0], expected, atol=1e-4)


@pytest.mark.parametrize("name", ["unplaced.csv", "unplaced.fcsv"])
def test_unplaced(odd, apply, name):
    points, said = apply(odd / name)
    assert points is None and "Point 52" in said and "has not been placed" in said


def test_own_columns(odd):
    with heard() as warnings:
        (case,) = read_cases(odd / "own_columns.csv")
    assert (case.id, case.fault, list(case.files), warnings) == ("1", "", ["fixed", "moving"], [])
