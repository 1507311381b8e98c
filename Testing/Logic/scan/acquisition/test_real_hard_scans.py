"""Hard scans that are made from a real one, and judged, by a script that shares no code with the project."""

import subprocess
import sys

import pytest

import DISCOLogic as disco
from DISCOLogic.runtime.notices import NOTE, collected
from DISCOLogic.scan.reading import Source, read_scan

NAMES = (
    "clean", "padded_base", "padded_with_air", "shallow_cut", "round_view", "dim_air", "zero_corners", "lungs_only",
    "soft_exhale", "soft_copy", "one_lung", "rat", "infant", "bulla", "sorting_artefact", "prone",
)  # fmt: skip


@pytest.mark.parametrize("name", NAMES)
def test_the_judge_accepts_the_result(shared, tmp_path, name):
    script, case = [sys.executable, shared / "hard_cases.py"], tmp_path / name
    subprocess.run([*script, "make", tmp_path, name], check=True)
    inputs = {file.name.split(".")[0]: file for file in case.glob("*.nii.gz")}
    disco.register(**inputs).save(tmp_path / "result", small_outputs=True)
    judged = subprocess.run([*script, "judge", case, tmp_path / "result"], capture_output=True, text=True)
    assert judged.returncode == 0, judged.stdout + judged.stderr


@pytest.mark.parametrize(
    ("path", "has_artefact"), [("popi/inhale_dicom", True), ("popi/exhale_coarse.nii.gz", False), ("planning", False)]
)
def test_real_scans_are_calibrated_and_supine_and_only_true_steps_are_found(shared, path, has_artefact):
    with collected() as notices:
        found = read_scan(Source("scan", shared / "files" / path)).examination
    assert all(notice.severity == NOTE for notice in notices)
    assert not found.posture and bool(found.artefacts) == has_artefact
