import json
import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.analysis import findings
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.results import computed
from DISCOLogic.runtime import parallel
from DISCOLogic.workflows import pair
from Testing import known_maps as maps

FAST = disco.Parameters.preset("fast")
SMALL_FILES = {
    *("result.json", "displacement.nrrd", "chest_parts.nrrd", "fixed_mask.nrrd", "moving_mask.nrrd"),
    *("keypoints_fixed.mrk.json", "keypoints_moving.mrk.json"),
}


def names(folder):
    return {file.name for file in folder.iterdir()}


@pytest.fixture(scope="module")
def transform(small_result_folder):
    """As an outside program reads it."""
    field = sitk.ReadImage(small_result_folder / "displacement.nrrd", sitk.sitkVectorFloat64)
    return sitk.DisplacementFieldTransform(field)


@pytest.fixture(scope="module")
def record(small_result_folder):
    return json.loads((small_result_folder / "result.json").read_text())


def test_the_folder_has_its_documented_files(small_result_folder, record):
    images = {"jacobian.nrrd", "warped.nrrd", "ventilation.nrrd", "prm.nrrd"}
    assert names(small_result_folder) >= SMALL_FILES | images | {"regions.csv", "report.html"}
    assert record["format_version"] == 1 and record["preset"] == "fast" and record["parameters"] == FAST.to_dict()
    assert record["quality"]["verdict"] == "pass"
    assert record["timings"].pop("total") == pytest.approx(sum(record["timings"].values()), abs=0.01)


def test_simpleitk_reproduces_the_warped_scan(small, small_result, small_result_folder, transform):
    expected = sitk.Resample(small.moving, small.fixed, transform, sitk.sitkLinear, -1000, sitk.sitkFloat32)
    warped = sitk.ReadImage(small_result_folder / "warped.nrrd")
    assert np.allclose(maps.voxel_centres(Grid.of(warped)), maps.voxel_centres(Grid.of(small.fixed)))
    inside = maps.array(expected) > -900
    assert np.mean(np.abs(maps.array(warped) - maps.array(expected))[inside] > 0.6) < 1e-4
    assert np.array_equal(maps.array(small_result.warped()), maps.array(warped))


def test_the_landmark_figures_are_those_of_the_stored_field(small, record, transform):
    mapped = np.array([transform.TransformPoint(point) for point in small.fixed_landmarks])
    grid = small.moving
    snapped = np.array([grid.TransformIndexToPhysicalPoint(grid.TransformPhysicalPointToIndex(p)) for p in mapped])
    before, after, rounded = np.linalg.norm([small.fixed_landmarks, mapped, snapped] - small.moving_landmarks, axis=2)
    expected = {"count": len(after), "before_mm": before.mean(), "mean_mm": after.mean(), "max_mm": after.max()}
    expected |= {"p95_mm": np.percentile(after, 95), "snapped_mean_mm": rounded.mean()}
    assert {name: record["landmarks"][name] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert after.mean() < before.mean() / 5


def test_the_jacobian_figures_are_those_of_the_stored_field(small, small_result_folder, record, transform):
    lungs = maps.array(small.fixed_mask) > 0
    points = maps.voxel_centres(Grid.of(small.fixed))[lungs.ravel()][::23]
    ends = [[[transform.TransformPoint(p + s * step) for step in 1.5 * np.eye(3)] for s in (1, -1)] for p in points]
    jacobians = np.linalg.det(np.subtract(*np.swapaxes(ends, 0, 1)) / 3)
    expected = {"mean": jacobians.mean(), "sd": jacobians.std(), "folded_percent": 0}
    assert {name: record["jacobian"][name] for name in expected} == pytest.approx(expected, abs=0.004)
    stored = maps.array(sitk.ReadImage(small_result_folder / "jacobian.nrrd"))[lungs][::23]
    assert np.median(np.abs(stored - jacobians)) < 0.01


def test_the_lungs_alone_have_the_jacobian_that_itk_finds_at_the_nodes(small):
    parameters = FAST.replace(region="lungs", iterations=3, keypoint_weight=0)
    result = disco.register(small.fixed, small.moving, small.fixed_mask, small.moving_mask, parameters)
    at_nodes = sitk.DisplacementFieldJacobianDeterminant(result.transform.GetDisplacementField())  # right along LPS
    stored, lungs = result.jacobian(), maps.array(small.fixed_mask) > 0
    assert np.allclose(maps.array(stored)[lungs], maps.array(sitk.Resample(at_nodes, stored))[lungs], atol=1e-4)


def test_points_carried_there_and_back_return(small, small_result):
    points = maps.voxel_centres(Grid.of(small.fixed))[::7]
    assert np.abs(small_result.to_fixed(small_result.to_moving(points)) - points).max() < 0.01


def test_a_loaded_result_equals_the_one_that_was_saved(small_result, small_result_folder):
    loaded = disco.load(small_result_folder)
    assert isinstance(loaded, disco.Result) and loaded.parameters == small_result.parameters
    assert {**loaded.summary(), "timings": 0} == {**small_result.summary(), "timings": 0}
    assert len(loaded.fixed_keypoints) > 0
    assert np.allclose(loaded.moving_keypoints, small_result.moving_keypoints, atol=1e-5)
    for image_of in (lambda each: each.fixed_mask, lambda each: each.map("prm"), lambda each: each.jacobian()):
        assert np.allclose(maps.array(image_of(loaded)), maps.array(image_of(small_result)), atol=1e-5)


def test_outputs_can_be_left_out(small, small_result, tmp_path):
    small_result.save(tmp_path / "plain", analysis=False)
    assert names(tmp_path / "plain") == SMALL_FILES | {"jacobian.nrrd", "warped.nrrd"}
    assert "quality" not in disco.load(tmp_path / "plain").summary()
    small_result.save(tmp_path / "small", small_outputs=True)
    assert names(tmp_path / "small") == SMALL_FILES | {"regions.csv", "lungs.csv", "report.html"}
    loaded = disco.load(tmp_path / "small")
    assert np.array_equal(maps.array(loaded.to_fixed(small.moving)), maps.array(small_result.warped()))
    with pytest.raises(disco.InputError, match="has no warped.nrrd"):
        loaded.warped()


def test_registering_does_no_more_than_asked_and_ignores_landmarks(small, small_result, monkeypatch):
    for module, name in (
        (findings, "analyse"),
        (computed, "jacobian_statistics"),
        (computed, "warp"),
    ):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("nobody asked for this"))
    images = (small.fixed, small.moving, small.fixed_mask, small.moving_mask)
    hashes, itk_threads = list(map(sitk.Hash, images)), sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    reports = []

    def progress(stage, done):
        reports.append((done, parallel.thread_count(), sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()))

    result = disco.register(*images, FAST, progress, threads=1)
    shares, *threads = np.transpose(reports)
    assert shares[0] == 0 and shares[-1] == 1 and (np.diff(shares) >= 0).all()
    assert np.all(np.equal(threads, 1)) and sitk.ProcessObject.GetGlobalDefaultNumberOfThreads() == itk_threads
    assert np.array_equal(maps.array(result.displacement), maps.array(small_result.displacement))
    assert list(map(sitk.Hash, images)) == hashes


def test_a_missing_mask_is_segmented(small):
    result = disco.register(small.fixed, small.moving, small.fixed_mask, parameters=FAST.replace(keypoint_weight=0))
    record = result.summary(analysis=False)
    assert record["inputs"]["moving_mask"]["automatic"] and not record["inputs"]["fixed_mask"]["automatic"]
    assert record["preset"] is None and result.fixed_keypoints.shape == (0, 3)
    assert np.array_equal(maps.array(result.moving_mask), maps.array(disco.segment(small.moving)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed_landmarks": np.zeros((3, 3))}, "no moving landmarks"),
        ({"fixed_landmarks": np.zeros((3, 3)), "moving_landmarks": np.zeros((2, 3))}, "differ in length"),
        ({"fixed_labels": [1]}, "no such mask"),
        ({"mask_labels": [1]}, "no mask"),
        ({"parameters": "fast"}, "Parameters.preset"),
        ({"threads": 0}, "threads"),
        ({"fixed_mask": np.zeros((3, 3, 3))}, "fixed mask is a ndarray"),
    ],
)
def test_a_bad_call_is_refused_before_the_work(small, monkeypatch, options, message):
    monkeypatch.setattr(pair, "solve", lambda *_: pytest.fail("the registration began"))
    with pytest.raises(disco.InputError, match=message):
        disco.register(small.fixed, small.moving, **options)


def test_the_package_and_the_help_load_no_heavy_library():
    script = (
        "import sys, DISCOLogic, DISCOLogic.cli.dispatch as dispatch; dispatch.build_parser().format_help();"
        "print(*{'numpy', 'numba', 'SimpleITK', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
