import gc
import json
import shutil
import tempfile

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.distance import pdist

import DISCOLogic as disco
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom import breathing_cycle
from DISCOLogic.results.cycle.verdict import time_weights
from DISCOLogic.workflows.cycle.maps import median_of_best

FAST = disco.Parameters.preset("fast")
TIMES = np.arange(8) / 8
pytestmark = pytest.mark.slow


def true_paths(phantom, points):
    return np.array([phantom.position(points, time) for time in TIMES])


def at(image, points):
    return Volume.of(image).linear_at(points[:, ::-1].copy())


@pytest.fixture(scope="module")
def saved(registered_cycle, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycle") / "out"
    registered_cycle.save(folder)
    return folder


def test_points_follow_their_loops(phantom_cycle, registered_cycle):
    truth, found = (
        true_paths(phantom_cycle, phantom_cycle.landmarks),
        registered_cycle.trajectory(phantom_cycle.landmarks),
    )
    assert np.linalg.norm(found - truth, axis=2).mean(1).max() < 0.25
    assert np.array_equal(found[0], phantom_cycle.landmarks)
    width, true_width = (np.linalg.norm(paths[2] - paths[6], axis=1).mean() for paths in (found, truth))
    assert true_width > 0.4 and width == pytest.approx(true_width, rel=0.15)
    assert registered_cycle.trajectory(phantom_cycle.landmarks[0]).shape == (8, 3)


def test_a_sound_cycle_passes_with_no_warning(registered_cycle):
    record = registered_cycle.summary()
    assert record["quality"]["verdict"] == "pass" and record["region"] == "chest" and not record["warnings"]
    assert [(each["verdict"], each["weight"]) for each in record["phases"]] == [("pass", 0.125)] * 8


def test_the_volumes_and_the_ventilation_are_true(phantom_cycle, registered_cycle):
    points = Volume.of(phantom_cycle.lungs).points(37)[:, ::-1]
    steps = [true_paths(phantom_cycle, points + d) - true_paths(phantom_cycle, points - d) for d in 0.01 * np.eye(3)]
    jacobians, record = np.linalg.det(np.stack(steps, -1) / 0.02), registered_cycle.summary()
    volumes = np.array([each["lung_ml"] for each in record["phases"]])
    assert volumes / volumes[0] == pytest.approx(jacobians.mean(1), abs=0.015)
    assert (record["fullest"], record["emptiest"]) == (0, jacobians.mean(1).argmin())
    truth, found = 1 / jacobians[record["emptiest"]] - 1, at(registered_cycle.ventilation(), points)
    inner = at(sitk.Cast(sitk.BinaryErode(phantom_cycle.lungs > 0, (2, 2, 2)), sitk.sitkFloat32), points) > 0.99
    thirds = np.array_split(np.flatnonzero(inner), 3)
    assert [found[third].mean() for third in thirds] == pytest.approx(
        [truth[third].mean() for third in thirds], abs=0.025
    )
    assert record["ventilation"] == pytest.approx(1 / jacobians[record["emptiest"]].mean() - 1, abs=0.02)


def test_the_amplitude_is_the_span_of_each_path(phantom_cycle, registered_cycle):
    truth = [pdist(path).max() for path in true_paths(phantom_cycle, phantom_cycle.landmarks).swapaxes(0, 1)]
    amplitude = registered_cycle.amplitude()
    assert np.abs(at(amplitude, phantom_cycle.landmarks) - truth).mean() < 0.2
    assert amplitude[0, 0, 0] == 0 and amplitude.GetSize() == phantom_cycle.scans[0].GetSize()


def test_the_target_s_path_is_true(phantom_cycle, registered_cycle):
    truth = true_paths(phantom_cycle, Volume.of(phantom_cycle.tumour).points()[:, ::-1]).mean(1)
    target = registered_cycle.summary()["target"]
    assert np.abs(target["path_mm"] - truth).max() < 0.35
    spans = [target["amplitude_mm"][axis] for axis in ("left_right", "front_back", "head_foot")]
    assert spans == pytest.approx(np.ptp(truth, axis=0), abs=0.35)


def test_the_midposition_scan_is_sharper_than_the_average_and_less_noisy_than_a_phase(phantom_cycle, registered_cycle):
    mid = Volume.of(registered_cycle.midposition())
    phases = np.array([Volume.of(scan).values for scan in phantom_cycle.scans], np.float32)
    average = mid.with_values(phases.mean(0))
    tumour = Volume.of(phantom_cycle.tumour).points()[:, ::-1]
    centre = true_paths(phantom_cycle, tumour).mean((0, 1))

    def lower_and_upper_edge(scan):
        """The heights at which a line through the tumour crosses 20% and 80% of its contrast."""
        heights = np.linspace(0, 11, 221)
        profiles = (scan.linear_at(centre[::-1] + np.outer(sign * heights, (1, 0, 0))) for sign in (-1, 1))
        return np.array([[heights[np.argmax(profile < hu)] for hu in (-150, -680)] for profile in profiles])

    edges, blurred = lower_and_upper_edge(mid), lower_and_upper_edge(average)
    assert np.ptp(edges, axis=1).mean() < 0.6 * np.ptp(blurred, axis=1).mean()
    assert edges[0].mean() == pytest.approx(edges[1].mean(), abs=0.8)  # so it lies at the mean position

    clean = np.array([Volume.of(scan).values for scan in breathing_cycle(phases=2, scale=0.4, noise_hu=0).scans])
    flat = (ndimage.maximum_filter(clean, (2, 7, 7, 7)) == ndimage.minimum_filter(clean, (2, 7, 7, 7))).all(0)
    flat &= clean[0] > -200
    assert (mid.values - clean[0])[flat].std() < 0.4 * (phases[0] - clean[0])[flat].std()


def test_the_median_takes_only_the_best_ranked_values():
    random = np.random.default_rng(0)
    values, ranks = random.integers(-1000, 1000, (7, 200), np.int16), random.integers(0, 3, (7, 200), np.uint8)
    expected = [np.rint(np.median(column[rank == rank.max()])) for column, rank in zip(values.T, ranks.T, strict=True)]
    assert median_of_best(values, ranks).tolist() == expected


def test_a_phase_takes_over_half_the_time_of_a_neighbour_that_is_left_out():
    assert time_weights([0, 0.25, 0.5, 0.75], [True, True, True, False]).tolist() == [0.375, 0.25, 0.375, 0]


def test_the_folder_has_an_ordinary_result_for_each_phase(phantom_cycle, registered_cycle, saved):
    files = {"amplitude.nrrd", "cycle.json", "midposition.nrrd", "phases", "report.html", "ventilation.nrrd"}
    assert {file.name for file in saved.iterdir()} == files
    assert sorted(folder.name for folder in (saved / "phases").iterdir()) == [f"0{k}" for k in range(8)]
    assert json.loads((saved / "cycle.json").read_text())["format_version"] == 1
    assert disco.load_cycle(saved).summary() == registered_cycle.summary()
    field = sitk.ReadImage(saved / "phases/03/displacement.nrrd", sitk.sitkVectorFloat64)
    by_itk, point = sitk.DisplacementFieldTransform(field), phantom_cycle.landmarks[0]
    assert by_itk.TransformPoint(point) == pytest.approx(registered_cycle.trajectory(point)[3], abs=1e-4)
    assert disco.load(saved / "phases/03").summary()["jacobian"]["folded_percent"] == 0
    assert (saved / "phases/03/report.html").exists() and not (saved / "phases/03/warped.nrrd").exists()
    with pytest.raises(disco.InputError, match="to_fixed"):
        registered_cycle.phases[3].warped()


def test_only_a_cycle_is_replaced_and_only_when_asked(registered_cycle, saved, tmp_path):
    cycle = disco.load_cycle(shutil.copytree(saved, tmp_path / "again"))
    with pytest.raises(disco.InputError, match="exists already"):
        cycle.save(tmp_path / "again")
    cycle.save(tmp_path / "again", overwrite=True)
    assert cycle.phases[-1].region == "chest"
    with pytest.raises(disco.InputError, match="is not a cycle folder"):
        cycle.save(tmp_path / "again/phases/02", overwrite=True)
    with pytest.raises(disco.InputError, match="is not a result folder"):
        cycle.phases[1].save(tmp_path / "again", overwrite=True)
    cycle.phases[1].save(tmp_path / "again/mine")
    registered_cycle.save(tmp_path / "again", overwrite=True)
    assert disco.load(tmp_path / "again/mine").region == "chest"


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 2}, "Update DIS-CO"), ({"phases": [{}]}, "damaged"), ({"reference": 8}, "damaged")],
)
def test_a_newer_or_damaged_record_is_refused(registered_cycle, tmp_path, change, cause):
    (tmp_path / "cycle.json").write_text(json.dumps(registered_cycle.summary() | change))
    with pytest.raises(disco.InputError, match=cause):
        disco.load_cycle(tmp_path)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"reference": 50}, "not its percentage"),
        ({"reference": -1}, "from 0 to 7"),
        ({"target_labels": 1}, "no target"),
    ],
)
def test_a_wrong_call_is_refused(phantom_cycle, keywords, cause):
    with pytest.raises(disco.InputError, match=cause):
        disco.register_cycle(phantom_cycle.scans, **keywords)


def test_a_target_among_several_must_be_picked(phantom_cycle):
    with pytest.raises(disco.InputError, match="holds 1, 2. Pick the target"):
        disco.register_cycle(phantom_cycle.scans, parameters=FAST, target=phantom_cycle.lungs)


def test_a_run_that_is_stopped_leaves_nothing_behind(phantom_cycle, tmp_path, monkeypatch):
    def stop(stage, done):
        if stage.startswith("Registering"):
            raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        disco.register_cycle(phantom_cycle.scans[::2], parameters=FAST, progress=stop)
    assert not any(tmp_path.iterdir())


def test_the_number_of_threads_does_not_matter_and_the_folder_lasts_as_long_as_a_phase(
    phantom_cycle, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    lungs_alone = FAST.replace(region="lungs")
    phases = [disco.register_cycle(phantom_cycle.scans[::2], 0, lungs_alone, threads=n).phases[3] for n in (1, 4)]
    gc.collect()
    assert np.array_equal(*(sitk.GetArrayFromImage(phase.displacement) for phase in phases))
    assert phases[0].region == "lungs" and phases[0].fixed_mask.GetSize() == phantom_cycle.scans[0].GetSize()
    del phases
    gc.collect()
    assert not any(tmp_path.iterdir())
