"""The files that `odd_rt_files.py` writes, as `judge_rt_files.py` judges them."""

import os
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest
import SimpleITK as sitk

from DISCOLogic.cli import main
from Testing.phase_files import assert_phases_are, found

CHECKS = (
    *("control_rs", "control_seg", "control_dose", "missing_slices_rs", "missing_slices_seg", "interpolated_contours"),
    *("own_frame_uid", "fractional_ones", "fractional_mixed", "padded_frames", "deflated_frames"),
    *("missing_dose_planes", "session_beams", "session_beam_alone", "empty_total", "centigray", "other_phase_carried"),
)
CYCLES = {"direction_first": 5, "times_only": 0}
"""Each with the phase of the case that its breath starts with."""


@pytest.fixture(scope="module")
def judge(shared, tmp_path_factory):
    module, path = ModuleType("judge"), shared / "judge_rt_files.py"
    exec(compile(path.read_text(), path, "exec"), vars(module))
    assert set(module.CHECKS) == {*CHECKS, *CYCLES}
    module.INPUTS, module.SCRATCH = tmp_path_factory.mktemp("odd"), tmp_path_factory.mktemp("out")
    module.FAST += ("--region", "lungs", "--set", "iterations=2", "--no-analysis")  # the scans differ by a shift alone
    subprocess.run([sys.executable, "-B", shared / "odd_rt_files.py", module.INPUTS], check=True)
    return module


@pytest.mark.parametrize("name", CHECKS)
def test_the_judge_accepts(judge, name, monkeypatch, capfd):
    def disco(*arguments):
        status = main([*map(os.fspath, arguments), "--progress", "none", "--overwrite"])
        output, messages = capfd.readouterr()
        return judge.Run(status, " ".join(messages.split()), output)

    monkeypatch.chdir(judge.INPUTS)
    monkeypatch.setattr(judge, "disco", disco)  # in this process, which saves starting one for each command
    is_right, seen = judge.CHECKS[name]()
    assert is_right, seen


@pytest.mark.parametrize(("name", "first"), CYCLES.items())
def test_all_phases_are_found_in_their_true_order(judge, shared, name, first):
    """The judge would register the whole cycle to see this."""
    files = [Path(shared, f"cases/cycle1/phase_{(first + step) % 10}0.nii.gz") for step in range(10)]
    phases, warnings = found(judge.INPUTS / name)
    assert_phases_are(phases, [sitk.ReadImage(file)[:, :, ::2] for file in files])
    assert not warnings
