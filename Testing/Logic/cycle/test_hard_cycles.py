import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.cli.dispatch import main
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom import breathing_cycle
from DISCOLogic.results.cycle.verdict import judge_cycle

SLAB = slice(24, 36)


def cycle_from_files(folder, scans, *options):
    """`scans` has each phase under its percentage."""
    for percent, scan in scans.items():
        sitk.WriteImage(scan, folder / f"ct_{percent:g}%.mha")
    files = sorted(map(str, folder.glob("*.mha")), reverse=True)
    assert main(["cycle", *files, "-o", str(folder / "out"), "--preset", "fast", *options]) == 0
    return disco.load_cycle(folder / "out")


def errors(cycle, phantom, points, reference_time=0.0):
    times = [each["time"] for each in cycle.summary()["phases"]]
    found = cycle.trajectory(phantom.position(points, reference_time))
    return np.linalg.norm(found - [phantom.position(points, time) for time in times], axis=2)


@pytest.fixture(scope="module")
def flawed(phantom_cycle, tmp_path_factory):
    """Phase 50% has a slab from the inhale, phase 87.5% is missing, and phase 25% has a grid of its own."""
    scans = {100 * k / 8: scan for k, scan in enumerate(phantom_cycle.scans[:7])}
    scans[50] = sitk.Image(scans[50])
    scans[50][:, :, SLAB] = scans[0][:, :, SLAB]
    size, origin = (np.array(scans[25].GetSize()) / (1.2, 1.2, 1)).astype(int), np.add(scans[25].GetOrigin(), 0.7)
    scans[25] = sitk.Resample(
        scans[25],
        size.tolist(),
        sitk.Transform(),
        sitk.sitkBSpline,
        origin,
        (1.8, 1.8, 1.5),
        defaultPixelValue=-1000,
        useNearestNeighborExtrapolator=True,
    )
    return cycle_from_files(tmp_path_factory.mktemp("flawed"), scans)


@pytest.mark.slow
def test_a_sorting_artefact_is_named_and_spoils_nothing(phantom_cycle, flawed, registered_cycle):
    record = flawed.summary()
    assert [each["verdict"] for each in record["phases"]] == ["pass"] * 4 + ["review"] + ["pass"] * 2
    assert record["quality"]["verdict"] == "review" and "artefact in phase 50%" in record["quality"]["reasons"][0]
    scan = Volume.of(phantom_cycle.scans[0])
    low, high = scan.grid.origin[0] + 1.5 * np.array([SLAB.start, SLAB.stop])
    ((first, last),) = record["phases"][4]["artefacts_mm"]
    assert low - 7 < first < low and high - 1 < last < high + 7
    points = Volume.of(phantom_cycle.lungs).points(23)[:, ::-1]
    in_slab = points[(points[:, 2] > low) & (points[:, 2] < high - 4)]
    assert np.linalg.norm(phantom_cycle.position(in_slab, 0.5) - in_slab, axis=1).mean() > 3
    assert errors(flawed, phantom_cycle, in_slab).mean(1).max() < 0.5
    mid, sound = (Volume.of(each.midposition()).values.astype(float) for each in (flawed, registered_cycle))
    by_slice = np.abs(mid - sound).mean((1, 2))
    assert by_slice[SLAB].max() < 1.5 * max(by_slice[SLAB.start - 6], by_slice[SLAB.stop + 6])


@pytest.mark.slow
def test_a_missing_phase_is_named_and_its_time_shared_out(flawed):
    assert any("no phase 87.5%" in warning for warning in flawed.warnings)
    record = flawed.summary()
    assert [each["weight"] for each in record["phases"]] == [0.1875, *[0.125] * 5, 0.1875]
    assert any("missing beside phase 0%, the fullest" in reason for reason in record["quality"]["reasons"])


@pytest.mark.slow
def test_a_phase_on_a_grid_of_its_own_is_registered_as_well(phantom_cycle, flawed):
    assert errors(flawed, phantom_cycle, phantom_cycle.landmarks)[2].mean() < 0.25
    assert flawed.phases[2].moving_mask.GetSpacing() == pytest.approx((1.8, 1.8, 1.5))


@pytest.mark.slow
def test_phases_that_lack_the_bases_lead_no_other_and_have_no_artefact(phantom_cycle, tmp_path):
    """Phase 25% ends above them, and phase 62.5% is padded there, which leaves it the smallest lungs."""
    scans = {100 * k / 8: scan for k, scan in enumerate(phantom_cycle.scans)}
    scans[25], scans[62.5] = scans[25][:, :, SLAB.start :], sitk.Image(scans[62.5])
    scans[62.5][:, :, : SLAB.start + 4] = -1024
    cycle = cycle_from_files(tmp_path, scans, "--region", "lungs")
    assert [each["artefacts_mm"] for each in cycle.summary()["phases"]] == [[]] * 8
    assert any("phases 25% and 62.5%" in warning and "cuts off" in warning for warning in cycle.warnings)
    points = Volume.of(phantom_cycle.lungs).points(23)[:, ::-1]
    unscanned = points[phantom_cycle.position(points, 0.25)[:, 2] < scans[25].GetOrigin()[2]]
    by_phase = errors(cycle, phantom_cycle, unscanned).mean(1)
    assert by_phase[[2, 5]].max() < np.delete(by_phase, [2, 5]).max() < 0.75  # half a voxel


@pytest.mark.slow
def test_a_phase_of_another_patient_fails_alone_and_is_left_out(phantom_cycle, tmp_path, capsys):
    """Its lungs differ most from the reference's, which lies in the middle of the breath."""
    scans = {25 * k: scan for k, scan in enumerate(phantom_cycle.scans[::2])}
    scans[62.5] = breathing_cycle(phases=2, scale=0.37, seed=5).scans[1]
    cycle = cycle_from_files(tmp_path, scans, "--reference", "1")
    record = cycle.summary()
    assert [each["verdict"] for each in record["phases"]] == ["pass", "pass", "pass", "fail", "pass"]
    assert record["quality"]["verdict"] == "review" and "phase 62.5% failed" in " ".join(
        capsys.readouterr().out.split()
    )
    assert (record["phases"][3]["weight"], record["fullest"], record["emptiest"]) == (0, 0, 2)
    by_phase = errors(cycle, phantom_cycle, phantom_cycle.landmarks, 0.25).mean(1)
    assert np.isnan(by_phase[3]) and np.nanmax(by_phase) < 0.3
    assert record["lung_amplitude_mm"]["p95"] < 7
    reports = [next(tmp_path.glob(f"*/phases/0{k}/report.html")).read_text(encoding="utf-8") for k in (2, 3)]
    assert ['aria-label="Coronal slice"' in each for each in reports] == [False, True]  # a slider to leaf through


@pytest.mark.parametrize(
    ("verdicts", "verdict", "reason"),
    [
        ("pass pass pass pass", "pass", "no sign"),
        ("pass review pass pass", "review", "With phase 1 as the moving scan"),
        ("pass fail fail fail", "fail", "choose another reference"),
        ("pass fail fail pass pass", "fail", "phases 1 and 2 failed"),
    ],
)
def test_the_verdict_on_a_cycle(verdicts, verdict, reason):
    phases = [
        {"name": str(k), "time": k / len(verdicts.split()), "verdict": each, "reasons": ["Why."], "artefacts_mm": []}
        for k, each in enumerate(verdicts.split())
    ]
    quality = judge_cycle(phases, 0, (0, 2))
    assert quality["verdict"] == verdict and reason in quality["reasons"][0]
