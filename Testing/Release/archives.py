"""Opens the archives that make_archive.py wrote, and compares today's values with a release's."""

import csv
import json
import re
import tarfile
from pathlib import Path

import pytest

RELEASES = sorted(path.name.removesuffix(".tar.xz") for path in Path(__file__).parent.glob("*.tar.xz"))
FIRST_RELEASE = "ac14ef1"
LATER_RELEASES = [release for release in RELEASES if release != FIRST_RELEASE]
QUICK = {"iterations": 3, "levels": 2, "keypoints": 20, "search_radius_mm": 8}
QUICK_FLAGS = ["--preset", "fast", *(word for name, value in QUICK.items() for word in ("--set", f"{name}={value}"))]


def unpack(release, folder):
    with tarfile.open(Path(__file__).with_name(f"{release}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def read_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def without_names(stored):
    """What a release stored or read, as it is once the folder has been saved again."""
    if isinstance(stored, dict):
        return {key: None if key == "path" else without_names(value) for key, value in stored.items()}
    if isinstance(stored, list):
        return list(map(without_names, stored))
    return re.sub(r" '[^']*inputs/[^']*'", "", stored) if isinstance(stored, str) else stored


def assert_same_report_without_names(now, then):
    """Only lines that name an input may differ."""
    name = re.compile(r"\.nii|inputs/")
    lines = [Path(each).read_text(encoding="utf-8").splitlines() for each in (now, then)]
    for new, old in zip(*lines, strict=True):
        assert not name.search(new) and (new == old or name.search(old))


def assert_holds(now, then, where=""):
    """`now` has all that `then` had, up to rounding. Its dictionaries may have gained keys."""
    if isinstance(then, dict):
        assert then.keys() - now.keys() == set(), f"lost from {where}"
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{where}/{index}")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-5, abs=1e-4, nan_ok=True), where
    else:
        assert now == then, where


def assert_same_rows(now, then):
    """Rows of a summary.csv. A failure's reason is for people, and may be reworded."""
    assert [bool(row["reason"]) for row in now] == [bool(row["reason"]) for row in then]
    kept = [{column: cell for column, cell in row.items() if column != "reason"} for row in then]
    assert_holds(now, without_names(kept))


def written_times(cohort):
    """Of every case's files, but for the record that notes where its inputs now lie."""
    files = (file for record in Path(cohort).glob("*/batch.json") for file in record.parent.iterdir())
    return {file: file.stat().st_mtime_ns for file in files if file.name != "batch.json"}
