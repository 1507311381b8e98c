import json
import re

import pytest

from DISCOLogic import phantom
from DISCOLogic.cli import main

QUICKLY = ["--preset", "fast", "--no-analysis", "--small-outputs"]


@pytest.fixture
def with_small_phantom(small, monkeypatch):
    monkeypatch.setattr(phantom, "breathing_phantom", lambda **_: small)


@pytest.mark.slow
def test_a_deep_breath_ends_below_1_mm_and_the_error_outside_the_lungs_is_shown(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path / "demo"), "--preset", "fast", "--small-outputs"]) == 0
    record = json.loads((tmp_path / "demo/result.json").read_text(encoding="utf-8"))
    landmarks = record["landmarks"]
    assert record["quality"]["verdict"] == "pass"
    assert landmarks["before_mm"] > 10 and landmarks["mean_mm"] < 1
    printed = capsys.readouterr()
    assert f"{landmarks['mean_mm']:.2f} mm" in printed.out and "warning" not in printed.err
    rows = re.findall(r"^(\w+) +mean error (\S+) mm, from (\S+) mm before$", printed.out, re.MULTILINE)
    after, before = ({row[0]: float(row[column]) for row in rows} for column in (1, 2))
    assert before["Spine"] == 0 and 1 < before["Ribs"] < 5 and before["Organs"] > 20
    assert after["Spine"] < 0.5 and after["Ribs"] < 1 and after["Organs"] < 2


def test_without_an_output_each_run_takes_a_new_folder(with_small_phantom, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--scans-only"]) == main(["demo", "--scans-only"]) == 0
    assert sorted(path.parent.name for path in tmp_path.glob("*/fixed.nii.gz")) == ["disco-demo", "disco-demo-2"]


@pytest.mark.parametrize("options", [[], ["--scans-only"]])
def test_other_files_are_never_replaced(with_small_phantom, tmp_path, options):
    (tmp_path / "fixed.nii.gz").write_text("a patient's scan")
    assert main(["demo", "-o", str(tmp_path), "--overwrite", *options]) == 2
    assert (tmp_path / "fixed.nii.gz").read_text() == "a patient's scan"
