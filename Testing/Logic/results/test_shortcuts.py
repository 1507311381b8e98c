"""What a registration borrows, works ahead or leaves unloaded to save time must not show in its result."""

import subprocess
import sys
import typing

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.geometry.volume import array_of
from DISCOLogic.scan.masks import search

pytestmark = pytest.mark.slow

FAST = disco.Parameters.preset("fast").replace(iterations=1)


def copies(phantom):
    return [getattr(phantom, name)[:, :, :] for name in ("fixed", "moving", "fixed_mask", "moving_mask")]


def shown(result):
    images = result.warped(), result.fixed_mask, result.moving_mask, result.map("prm")
    return [sitk.Hash(image) for image in images], result.summary()["lung_function"]


@pytest.mark.parametrize("region", ["lungs", "chest"])
def test_a_result_stays_as_it_is_when_its_images_are_changed_after_the_call(sliding, region):
    images, parameters = copies(sliding), FAST.replace(region=region)
    result = disco.register(*images, parameters)
    assert list(map(sitk.Hash, images)) == list(map(sitk.Hash, copies(sliding)))
    for image in images:
        image[:, :, :] = 0
    assert np.array_equal(array_of(result.moving_mask), array_of(sliding.moving_mask))
    assert shown(result) == shown(disco.register(*copies(sliding), parameters))


def test_a_doubt_about_an_automatic_mask_reaches_the_verdict(sliding, monkeypatch):
    monkeypatch.setattr(search, "mask_doubts", lambda *_: ["it is odd"])
    summary = disco.register(sliding.fixed, sliding.moving, parameters=FAST).summary()
    assert summary["region"] == "chest" and any("it is odd" in reason for reason in summary["quality"]["reasons"])


def test_the_run_that_compiles_gives_the_same_files_as_later_ones(small_case, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    scans = small_case / "fixed.nii.gz", small_case / "moving.nii.gz"
    for run in ("first", "later"):
        command = [sys.executable, "-m", "DISCOLogic", "register", *scans, "-o", tmp_path / run]
        progress = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert ("compiling" in progress) == (run == "first")
    first, later = ({f.name: f.read_bytes() for f in (tmp_path / run).glob("*.nrrd")} for run in ("first", "later"))
    assert len(first) > 5 and [name for name in first if first[name] != later[name]] == []


def test_the_public_annotations_still_resolve():
    assert typing.get_type_hints(disco.segment)["return"] is sitk.Image
    assert sitk.Image in typing.get_args(typing.get_type_hints(disco.register_cycle)["phases"])
