"""Damaged files give a result or an InputError that names them, and nothing else. Seeded."""

import os
import random

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from DISCOLogic.errors import InputError
from DISCOLogic.io.points.files import parse_points
from DISCOLogic.io.points.landmarks import write_points
from DISCOLogic.io.tables import read_records
from DISCOLogic.scan.acquisition.ct import read_ct
from Testing.input_files import read_points, segmentation, voxels, write_dicom
from Testing.known_lungs import given_lungs, scan_of

ROUNDS = int(os.environ.get("DISCO_FUZZ_ROUNDS", 100))
SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\xff\n\r\t ,;."-#e09[]{}'),
    b"nan",
    b"1e999",
    b"null",
    b"9" * 25,
    "²".encode(),
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fuzz(path, read, *, within=None, resize=True, name=None):
    """Damage the file's first `within` bytes again and again, and return what could still be read."""
    chance, clean, outcomes = random.Random(path.name), path.read_bytes(), []
    for _ in range(ROUNDS):
        content = bytearray(clean)
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(within or len(clean))
            splinter = chance.choice([*SPLINTERS, chance.randbytes(1), chance.randbytes(4), b""])
            content[start : start + (chance.randint(0, 4) if resize else len(splinter))] = splinter
        path.write_bytes(content[: chance.randrange(len(clean))] if chance.random() < 0.1 else content)
        try:
            outcomes.append(read())
        except InputError as error:
            assert (name or path.name) in str(error)
    assert 0 < len(outcomes) < ROUNDS
    return outcomes


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a.fcsv", "a.mrk.json", "elastix.txt"])
def test_damaged_point_lists(tmp_path, name):
    path = tmp_path / name
    write_points(path, np.random.default_rng(0).uniform(-200, 200, (4, 3)))
    if name == "elastix.txt":
        path.write_text("point\n4\n" + path.read_text())
    for points in fuzz(path, lambda: read_points(path, name="points")):
        assert points.shape[1] == 3 and np.isfinite(points).all()


def test_damaged_tables(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text('id,fixed\n007,"a, b.nii"\n8,c.nii\n')
    for records in fuzz(path, lambda: read_records(path, name="table", required=["id", "fixed"])):
        assert all({"id", "fixed"} <= set(record.cells) for record in records)


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha", "dicom"])
def test_damaged_scan_headers(small, tmp_path, name):
    scan, source = small.fixed[::6, ::6, ::16], tmp_path / name
    if name == "dicom":
        path = write_dicom(scan, source)[0]
    else:
        sitk.WriteImage(scan, path := source)
    header = path.stat().st_size - 2 * scan.GetNumberOfPixels() // (scan.GetDepth() if name == "dicom" else 1)
    options = {"within": header, "resize": name in ("a.nrrd", "a.mha"), "name": name}
    for image in fuzz(path, lambda: read_ct(source, name="scan").image(), **options):
        direction = np.reshape(image.GetDirection(), (3, 3))
        np.testing.assert_allclose(direction @ direction.T, np.eye(3), atol=1e-9)


def test_damaged_segmentation_headers(small, tmp_path):
    scan, lungs, path = small.fixed[::3, ::3, ::3], voxels(small.fixed_mask)[::3, ::3, ::3], tmp_path / "a.seg.nrrd"
    sitk.WriteImage(segmentation(scan, [("right lung", 0, 1, lungs == 1), ("left lung", 1, 1, lungs == 2)]), path)
    within = path.read_bytes().index(b"\n\n")
    read = scan_of(scan)
    for mask in fuzz(path, lambda: given_lungs(path, read, warnings=[]), within=within):
        assert mask.labels.values.shape == lungs.shape and mask.labels.values.any()


@given(
    points=st.lists(st.tuples(*[st.floats(-2000, 2000)] * 3), min_size=1, max_size=5),
    layout=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    spelling=st.sampled_from([".0f", ".3f", "+.1f", ".6e", "g"]),
    header=st.sampled_from(["", "x y z", "X Y Z", "Title\n\nx y z"]),
)
def test_any_points_survive_any_spreadsheet(points, layout, spelling, header):
    separator, mark = layout
    cells = [[format(value, spelling) for value in point] for point in points]
    lines = [header.replace(" ", separator), *(separator.join(row).replace(".", mark) for row in cells)]
    assert np.array_equal(parse_points("\n".join(lines), "the points").points, np.array(cells, dtype=float))
