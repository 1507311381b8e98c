"""Whole 4DCTs: a simulated one that an independent scorer judges, and a real one."""

import json
import subprocess
import sys

import numpy as np
import SimpleITK as sitk

import DISCOLogic as disco


def test_a_simulated_breath_meets_its_targets_and_gives_the_true_envelope(shared, tmp_path, command):
    case = shared / "cases" / "cycle1"
    assert command("cycle", *sorted(case.glob("phase_*.nii.gz"), reverse=True), "-o", "cycle")[0] == 0
    score = json.loads(subprocess.check_output([sys.executable, shared / "score_cycle.py", case, tmp_path / "cycle"]))
    most = {"lung": 0.30, "worst_phase": 0.38, "tumour": 0.30, "organ": 0.8, "rib": 0.7, "spine": 0.5}
    assert {name: score[name] for name in most if not score[name] <= most[name]} == {}
    assert disco.load_cycle("cycle").summary()["quality"]["verdict"] == "pass"

    assert command("envelope", "cycle", case / "tumour_00.nii.gz", "-o", "itv.nii.gz")[0] == 0
    found, true = (
        sitk.GetArrayFromImage(sitk.ReadImage(path)) > 0 for path in ("itv.nii.gz", case / "tumour_all_phases.nii.gz")
    )
    assert 2 * (found & true).sum() / (found.sum() + true.sum()) >= 0.96


def test_a_real_4dct_runs_from_its_one_folder_and_breathes_out_and_in_once(shared):
    popi = shared / "files" / "popi"
    cycle = disco.register_cycle(popi / "ten_phases")
    phases = cycle.summary()["phases"]
    assert [each["name"] for each in phases] == [f"{percent}%" for percent in range(0, 100, 10)]
    volumes = [each["lung_ml"] for each in phases]
    is_filling = np.diff(volumes, append=volumes[0]) > 0
    assert np.count_nonzero(is_filling != np.roll(is_filling, 1)) == 2
    assert {each["verdict"] for each in phases} == {"review"}  # its voxels are too coarse for a pass

    inhaled, exhaled = (np.loadtxt(popi / f"{name}_landmarks.txt") for name in ("inhale", "exhale"))
    path = cycle.trajectory(cycle.phases[1].to_fixed(inhaled))
    assert np.linalg.norm(path[6] - exhaled, axis=1).mean() < 2.0
