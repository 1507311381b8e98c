import re

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import known_cycles as known
from Testing.input_files import like, shifted, voxels
from Testing.rt_files import centres

STILL = np.zeros((8, 3))
LEVELS = 60.0 + np.arange(8)
WEIGHTS = np.array([4, 3, 0, 1, 1, 2, 1, 8])
SHUFFLE = [2, 0, 1, 5, 7, 3, 4, 6]


def flat(level):
    dose = sitk.GetImageFromArray(np.full((3, 3, 3), level, np.float32))
    dose.SetOrigin((-400, -400, -400))
    dose.SetSpacing((400, 400, 400))
    return dose


def level_of(dose):
    assert np.ptp(voxels(dose)) < 1e-3
    return float(voxels(dose).max())


def written(names):
    for name, level in zip(names, LEVELS, strict=True):
        sitk.WriteImage(flat(level), name)
    return names


@pytest.mark.parametrize("is_moving", [False, True], ids=["one dose", "one for each phase"])
def test_a_steep_dose_is_gathered_along_the_true_motion(registered_cycle, phantom_cycle, is_moving):
    scan, points = phantom_cycle.scans[0], centres(phantom_cycle.scans[0])
    centre = points[voxels(phantom_cycle.tumour) > 0].mean(0)

    def dose(places, phase):
        """60 Gy in a ball, whose edge falls by up to 6 Gy a mm."""
        distance = np.linalg.norm(places - centre - np.multiply((1, 0, 0), phase * is_moving), axis=-1)
        return 60 / (1 + np.exp((distance - 9) / 2.5))

    doses = [like(scan, dose(points, phase).astype(np.float32)) for phase in range(8 if is_moving else 1)]
    near = (np.linalg.norm(points - centre, axis=-1) < 14) & (voxels(phantom_cycle.lungs) > 0)
    truth = np.average([dose(phantom_cycle.position(points[near], k / 8), k) for k in range(8)], 0, WEIGHTS)
    unregistered = np.average([dose(points[near], k) for k in range(8)], 0, WEIGHTS)
    errors = np.abs(voxels(registered_cycle.accumulate(doses, WEIGHTS))[near] - truth)
    assert errors.mean() < 0.4 and errors.max() < 2 and np.abs(unregistered - truth).mean() > 3


def test_the_weights_are_the_cycles_unless_given(cycle_copy):
    cycle, doses = known.shifted(cycle_copy, STILL), list(map(flat, LEVELS))
    assert level_of(cycle.accumulate(doses)) == pytest.approx(LEVELS.mean())
    assert level_of(cycle.accumulate(doses, WEIGHTS)) == pytest.approx(np.average(LEVELS, weights=WEIGHTS))
    cycle = known.changed(cycle_copy, {0: {"weight": 0.25}, 5: {"weight": 0}})
    assert level_of(cycle.accumulate(doses)) == pytest.approx(np.average(LEVELS, weights=[2, 1, 1, 1, 1, 0, 1, 1]))


def test_a_failed_phase_is_left_out_and_the_rest_make_up_for_it(cycle_copy, command):
    known.changed(cycle_copy, {7: {"verdict": "fail"}})
    doses = written([f"d{k}.nrrd" for k in range(8)])
    status, printed = command("accumulate", cycle_copy, *doses, "-o", "sum.mha", "--weights", *WEIGHTS)
    assert status == 0 and "phase 7 failed" in printed
    assert "Phase 1: 0.250 of the dose 'd1.nrrd'" in printed and "Phase 7: left out" in printed
    assert level_of(sitk.ReadImage("sum.mha")) == pytest.approx(np.average(LEVELS[:7], weights=WEIGHTS[:7]))


def test_the_order_is_asked_for_where_the_phases_were_reordered(cycle_copy):
    cycle = known.changed(cycle_copy, {k: {"given_index": index} for k, index in enumerate(SHUFFLE)})
    doses = list(map(flat, LEVELS))
    for arguments in ((doses,), (doses[0], WEIGHTS)):
        with pytest.raises(disco.InputError, match="2, 0, 1, 5, 7, 3, 4, 6.*--order"):
            cycle.accumulate(*arguments)
    assert level_of(cycle.accumulate(doses[0])) == pytest.approx(60)
    # Only the breath's phase 4 moves, off the dose grid. Its scan was the last one given.
    cycle = known.shifted(cycle_copy, [(0, 0, 2000 * (k == 4)) for k in range(8)])
    for order, position in (("breath", 4), ("given", 7)):
        with pytest.raises(disco.InputError, match=f"dose at index {position} lies outside"):
            cycle.accumulate(doses, order=order)
        others = 1.0 * (np.arange(8) != position)
        assert level_of(cycle.accumulate(doses, others, order=order)) == pytest.approx(np.average(LEVELS, 0, others))


def test_the_names_of_doses_confirm_or_contradict_their_order(cycle_copy, command):
    numbered = sorted(written([f"dose{k}.nrrd" for k in range(5, 13)]))
    status, printed = command("accumulate", cycle_copy, *numbered, "-o", "sum.nrrd")
    assert status == 2 and "do not rise" in printed
    known.changed(cycle_copy, {k: {"name": f"{10 * k}%", "given_index": index} for k, index in enumerate(SHUFFLE)})
    names = written([f"dose_{k}0.nrrd" for k in range(8)])
    status, printed = command("accumulate", cycle_copy, *names[1:], names[0], "-o", "sum.nrrd", "--order", "breath")
    assert status == 2 and "'dose_10.nrrd' belongs to phase 10%" in printed
    assert command("accumulate", cycle_copy, *names, "-o", "sum.nrrd")[0] == 0


def test_tissue_that_leaves_the_dose_grid_gets_a_warning(cycle_copy, phantom_cycle, caplog):
    cycle, scan = known.shifted(cycle_copy, [(0, 0, 0)] * 6 + [(0, 0, 6)] * 2), phantom_cycle.scans[0]
    block = like(scan, np.full(voxels(scan).shape, 40, np.float32))[30:50, 30:50, 30:50]
    padded = cycle.accumulate(sitk.ConstantPad(block, [6] * 3, [6] * 3))
    assert "dose grid" not in caplog.text
    assert np.allclose(voxels(cycle.accumulate(block)), voxels(padded), atol=0.01)
    assert f"{2 * 4 * 20**2 * 1.5**3 / 1000:.3g} ml of irradiated tissue lie beyond the dose grid" in caplog.text


@pytest.mark.parametrize(
    "doses, changes, warning",
    [
        ([flat(60)] * 7 + [flat(6)], {}, "each is the whole treatment's dose"),
        (flat(np.nan), {}, "27 voxels that are not numbers"),
        (flat(60), {"region": "lungs"}, "Only the lungs were registered"),
        (flat(60), {"phases": {2: {"name": "50% Ex"}}}, "does not tell how long"),
    ],
)
def test_doubtful_input_gets_a_warning(cycle_copy, caplog, doses, changes, warning):
    assert np.isfinite(voxels(known.changed(cycle_copy, **changes).accumulate(doses))).all()
    assert warning in caplog.text


def test_bad_input_is_refused(registered_cycle, phantom_cycle, tmp_path):
    dose = flat(60)
    for arguments, cause in (
        (([dose] * 7,), "7 doses, and the cycle has 8"),
        (([],), "0 doses"),
        (([dose] * 7 + [flat(5900)],), "in centigray and in gray"),
        ((phantom_cycle.scans[0],), "looks like a scan"),
        ((shifted(dose, 5000),), "lies outside"),
        ((np.ones((3, 3, 3)),), "is a ndarray"),
        ((tmp_path / "none.nrrd",), "Cannot find"),
        ((dose, [0] * 8), "weights are 0"),
        *(((dose, weights), "8 numbers") for weights in ([1] * 7, [-1] + [1] * 7, [np.nan] * 8, "even")),
    ):
        with pytest.raises(disco.InputError, match=cause):
            registered_cycle.accumulate(*arguments)
    with pytest.raises(disco.InputError, match="no RT Dose"):
        registered_cycle.export_accumulated(dose, tmp_path / "sum.dcm")


def test_dose_beyond_the_reference_is_not_dropped_in_silence(registered_cycle, phantom_cycle, caplog):
    scan = phantom_cycle.scans[0]
    dose = like(scan, np.ones(voxels(scan).shape, np.float32))
    registered_cycle.accumulate(dose)
    assert "of the integral" not in caplog.text
    registered_cycle.accumulate(shifted(dose, (0, 0, scan.GetDepth() * scan.GetSpacing()[2] / 4)))
    assert re.search("2[3-7]% of the integral", caplog.text)
