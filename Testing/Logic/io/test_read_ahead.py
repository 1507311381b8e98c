"""A file that was inflated ahead of its reader is read as any other."""

import gzip

import nibabel
import numpy as np
import pytest

from DISCOLogic import InputError
from DISCOLogic.io import read_ahead
from DISCOLogic.io.images.nifti import read_nifti

VOXELS = np.random.default_rng(0).integers(-1000, 1000, (9, 8, 7), np.int16)


def content(byte_order="<"):
    header = nibabel.Nifti1Header(endianness=byte_order)
    return nibabel.Nifti1Image(VOXELS, np.eye(4), header, dtype=np.int16).to_bytes()


FILES = {
    "whole": gzip.compress(content()),
    "big-endian": gzip.compress(content(">")),
    "not compressed": content(),
    "two streams of one length": gzip.compress(content()[:680]) + gzip.compress(content()[680:]),
    "too long": gzip.compress(content() + bytes(100)),
    "too short": gzip.compress(content()[:-2]),
    "cut off": gzip.compress(content())[:-20],
    "wrong checksum": gzip.compress(content())[:-8] + bytes(4) + gzip.compress(content())[-4:],
}


def outcome(path):
    warnings = []
    try:
        return read_nifti(path, "the scan", warnings).values.tolist(), warnings
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("name", FILES)
def test_the_voxels_warnings_and_errors_are_the_same(name, tmp_path):
    (path := tmp_path / "scan.nii.gz").write_bytes(FILES[name])
    with read_ahead.inflating([tmp_path, tmp_path / "absent", str(path)]):
        was_inflated = read_ahead._contents[path].result(timeout=30) is not None
        found = outcome(path)
    assert found == outcome(path)
    assert was_inflated == (name in ("whole", "big-endian", "too long", "too short"))


def test_nothing_is_kept_beyond_the_block(tmp_path):
    (path := tmp_path / "scan.nii.gz").write_bytes(FILES["whole"])
    with read_ahead.inflating([path]):
        read_ahead._contents[path].result(timeout=30)
    assert read_ahead.take_inflated(path) is None
