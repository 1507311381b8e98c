import dataclasses
import json
import shutil

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic import InputError, Parameters
from Testing.Benchmarks import compare, costs, cycles, dirlab, kernels, waiting
from Testing.Benchmarks.__main__ import main
from Testing.Benchmarks.cases import find_cases
from Testing.Benchmarks.costs import refined
from Testing.Benchmarks.methods import Method
from Testing.Benchmarks.peers import CommonGrid
from Testing.Benchmarks.results import Results
from Testing.Benchmarks.scoring import score


@pytest.fixture
def case(small_case):
    (case,) = find_cases(small_case)
    return case


def sampled(motion, scan):
    """A map's displacement on the scan's grid."""
    points = sitk.GetArrayFromImage(
        sitk.PhysicalPointSource(sitk.sitkVectorFloat64, scan.GetSize(), scan.GetOrigin(), scan.GetSpacing())
    )
    field = sitk.GetImageFromArray(motion(points.reshape(-1, 3)).reshape(points.shape) - points, isVector=True)
    field.CopyInformation(scan)
    return field


def test_the_true_motion_scores_perfectly_and_a_shifted_one_by_its_shift(small, case):
    pair = case.load()
    field = sampled(small.fixed_to_moving, pair.fixed[::3, ::3, ::3])
    true = score(pair, field)
    assert true["before_mm"] > 5 and true["p95_mm"] < 0.1 and true["jacobian_error"] < 0.01
    assert true["folded_percent"] == 0 and 0.5 < true["snapped_mm"] < 0.9  # 0.72 for cubes of 1.5 mm
    shifted = score(pair, sitk.Add(field, sampled(lambda points: points + [3, 0, 4], field)))
    assert shifted["mean_mm"] == pytest.approx(5, abs=0.05)


def test_each_region_is_scored_by_its_own_landmarks(case, tmp_path):
    rows = "region x y z x y z", "rib 0 0 0 3 4 0", "spine 1 2 3 1 2 3", "rib 5 5 5 5 5 6"
    (shutil.copytree(case.folder, tmp_path / "case") / "regions.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    pair = find_cases(tmp_path)[0].load()
    assert score(pair, sampled(lambda points: points, pair.fixed[::3, ::3, ::3]))["region_mm"] == {"rib": 3, "spine": 0}


def test_the_chest_is_timed_against_the_lungs_by_medians(case, tmp_path, monkeypatch):
    runs = {"lungs": [10.0, 90.0, 8.0] * 2, "chest": [14.0, 1.0, 15.0, 12.0, 13.0, 11.0]}

    def run(region):
        seconds = runs[region].pop(0)
        return {"seconds": seconds, "process_seconds": seconds, "peak_gb": seconds / 10}

    monkeypatch.setattr(costs, "warm_up", lambda: None)
    monkeypatch.setattr(costs, "measure", lambda method, *_: run(method.parameters().region))
    monkeypatch.setattr(costs, "_register", lambda *words: run(words[words.index("--region") + 1]))
    costs.chest_cost(results := Results(tmp_path), [case], "default", 1, 3)
    assert "| disco.register | 10.00 | 14.00 | 1.40 | 9.00 | 1.50 |" in results.text
    assert "| The command | 10.00 | 12.00 | 1.20 | 9.00 | 1.30 |" in results.text


def test_a_cycle_is_timed_against_its_first_and_middle_phase(tmp_path, monkeypatch):
    runs = {"register 0 3": [90.0, 10.0, 9.0], "cycle 0 1 2 3 4 5": [40.0, 45.0, 1.0], "cycle 0 2 4": [25.0] * 3}

    def run(words, preset, threads):
        seconds = runs[" ".join(words)].pop(0)
        return {"process_seconds": seconds, "peak_gb": seconds / 10}

    monkeypatch.setattr(cycles, "warm_up", lambda: None)
    monkeypatch.setattr(cycles, "_timed", run)
    cycles.cycle_cost(results := Results(tmp_path), list(range(6)), "default", 1, 3)
    assert "| disco cycle | 6 | 40.00 | 4.00 | 4.50 |" in results.text
    assert "| disco cycle | 3 | 25.00 | 2.50 | 2.50 |" in results.text


def test_the_wait_is_held_to_both_targets_by_medians_of_warm_runs(case, tmp_path, monkeypatch):
    (tmp_path / "old" / "DISCOLogic").mkdir(parents=True)
    seconds, peer_seconds = {}, [500.0, 40.0, 1.0]

    def run(wait, case, source):
        times = [99.0, 1.0, 6.4, 7.0] if source.name == "old" else [99.0, 4.0, 9.0, 3.0]
        taken = seconds.setdefault((wait, source), times).pop(0)
        return {"seconds": taken, "peak_gb": taken / 10, "folder_mb": 80.0, "stage_seconds": {"A": 2.5, "total": 2.5}}

    def run_peer(method, case, threads):
        return {"case": case.name, "method": waiting.PEER, "seconds": peer_seconds.pop(), "loading_seconds": 2.0}

    monkeypatch.setattr(waiting, "_run", run)
    monkeypatch.setattr(waiting, "measure", run_peer)
    monkeypatch.setattr(Method, "_check", lambda method: None)
    waiting.waiting_times(results := Results(tmp_path), [case], str(tmp_path / "old"), True, 3)
    assert "| disco register, default | 4.00 | 6.40 | 1.60 | 1.5: met | 10.00 | 8: met | 0.90 | 80 |" in results.text
    assert "| disco register, fast | 4.00 | 6.40 | 1.60 | 1.7: MISSED | 10.00 | 14: MISSED |" in results.text
    assert "| Start, exit and the rest | 1.50 | 1.50 | 1.50 | 1.50 | 3.90 |" in results.text


@pytest.mark.posix
def test_the_release_is_timed_on_its_own_code(tmp_path):
    (tmp_path / "DISCOLogic").mkdir()
    (tmp_path / "DISCOLogic" / "__init__.py").write_text("print('the release')")
    figures, printed = waiting._python(tmp_path, "-c", "import DISCOLogic")
    assert printed.strip() == b"the release" and figures["seconds"] > 0 and figures["peak_gb"] > 0


def test_a_release_that_cannot_be_found_is_refused(case, tmp_path, capsys):
    assert main(["wait", str(case.folder), "-o", str(tmp_path), "--no-peer", "--release", "no-such-commit"]) == 2
    assert "neither a commit" in capsys.readouterr().err


def test_a_map_that_mirrors_one_lung_is_folded_there(case):
    pair = case.load()
    labels = sitk.GetArrayFromImage(pair.fixed_mask)
    field = sampled(lambda points: np.column_stack([np.abs(points[:, 0]), points[:, 1:]]), pair.fixed)
    assert score(pair, field)["folded_percent"] == pytest.approx(100 * np.mean(labels[labels > 0] == 1), abs=1)


def test_a_peers_shifts_are_carried_back_to_the_scans(case):
    pair, stretch, offset = case.load(), np.array([0.9, 0.8, 0.7]), np.array([30.0, -20.0, 1000.0])
    moved = {"moving": sitk.Image(pair.fixed), "moving_mask": sitk.Image(pair.fixed_mask)}
    for image in moved.values():
        image.SetSpacing(stretch * image.GetSpacing())
        image.SetOrigin(stretch * image.GetOrigin() + offset)
    truth = stretch * (pair.fixed_landmarks + [2, 4, -6]) + offset
    pair = dataclasses.replace(pair, **moved, moving_landmarks=truth, true_jacobian=np.full(len(truth), stretch.prod()))
    grid = CommonGrid(pair, 2.0, blank_outside_lungs=True)
    np.testing.assert_allclose(grid.moving, grid.fixed, atol=0.1)
    figures = score(pair, grid.displacement(np.broadcast_to([1, 2, -3], (*grid.fixed.shape, 3))))
    assert figures["mean_mm"] < 1e-3 and figures["jacobian_error"] < 1e-3


@pytest.mark.slow
def test_a_variant_is_measured_and_written(case, tmp_path, capsys):
    assert main(["compare", str(case.folder), "-o", str(tmp_path), "--methods", "quick=fast:iterations=5"]) == 0
    (row,) = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert row["parameters"] == Parameters.preset("fast").replace(iterations=5).to_dict()
    assert row["mean_mm"] < row["before_mm"] / 4 and row["folded_percent"] == 0 and row["jacobian_error"] < 0.2
    assert 0 < sum(row["stage_seconds"].values()) <= row["seconds"] + 0.1 and 0.05 < row["peak_gb"] < 2
    assert f"| case | quick | {row['before_mm']:.2f} | {row['mean_mm']:.2f} |" in capsys.readouterr().out
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("quickest", "no method 'quickest'"),
        ("a=fast:no_such=1", "'no_such'"),
        ("a=fast:iterations=many", "cannot be 'many'"),
        ("a=elastix:levels=2", "only iterations"),
    ],
)
def test_a_faulty_method_is_refused_before_any_run(text, cause):
    with pytest.raises(InputError, match=cause):
        Method.parse(text)


def test_speed_and_memory_are_ratios_to_the_peer_on_the_same_case(tmp_path):
    rows = [
        {"case": "a", "method": "fast", "peer": False, "seconds": 10.0, "peak_gb": 1.0, "errors_mm": [3, 1]},
        {"case": "a", "method": "other", "peer": True, "seconds": 80.0, "peak_gb": 4.0, "errors_mm": [2, 2]},
        {"case": "b", "method": "fast", "peer": False, "seconds": 5.0, "peak_gb": 1.0, "errors_mm": [2, 4]},
    ]
    lines = compare.comparison(rows).splitlines()
    assert lines[2].endswith("| 8.00 | 0.25 |") and lines[4].endswith("| 1.00 |  |  |")
    (pooled,) = compare.draw_curves(rows, tmp_path / "curves.png").axes[-1].lines
    assert pooled.get_xydata().tolist() == [[0, 0], [1, 25], [2, 50], [3, 75], [4, 100]]


def test_the_sweep_multiplies_one_parameter_at_a_time(case, tmp_path, monkeypatch):
    paper, tried = Parameters.preset("paper").to_dict(), []

    def measure(method, case, threads):
        tried.append(
            {name: value / paper[name] for name, value in method.parameters().to_dict().items() if value != paper[name]}
        )
        return {"case": case.name, "method": method.name, "mean_mm": float(len(tried))}

    monkeypatch.setattr(compare, "measure", measure)
    compare.sweep(results := Results(tmp_path), [case], "paper", compare.SWEPT, [0, 2], 1)
    assert tried == [{}, *({name: pytest.approx(100)} for name in compare.SWEPT)]
    assert "| × 1e0 | 1.00 | 1.00 | 1.00 | 1.00 |\n| × 1e2 | 2.00 | 3.00 | 4.00 | 5.00 |" in results.text


def test_refining_keeps_the_lungs_in_their_place(small):
    finer = refined(small.fixed_mask, [2, 2, 3], labels=True)
    shapes = [sitk.LabelShapeStatisticsImageFilter() for _ in range(2)]
    for shape, mask in zip(shapes, (small.fixed_mask, finer), strict=True):
        shape.Execute(mask)
    assert shapes[1].GetNumberOfPixels(1) == 12 * shapes[0].GetNumberOfPixels(1)
    assert shapes[1].GetCentroid(1) == pytest.approx(shapes[0].GetCentroid(1), abs=1e-6)


def test_dirlabs_raw_files_give_the_same_case(shared, tmp_path):
    (clean,) = find_cases(shared / "cases", ["copd2"])
    pair, folder = clean.load(), tmp_path / "raw" / "copd2"
    folder.mkdir(parents=True)
    for role, breath in (("fixed", "i"), ("moving", "e")):
        scan, mask = (sitk.GetArrayFromImage(getattr(pair, name)) for name in (role, f"{role}_mask"))
        (scan + 1024).astype("<i2").tofile(folder / f"copd2_{breath}BHCT.img")
        mask.astype("u1").tofile(folder / f"copd2_{breath}BHCT_mask.img")
        shutil.copy(clean.folder / f"copd2_300_{breath}BH_xyz_r1.txt", folder)

    (raw,) = find_cases(tmp_path / "raw")
    found = raw.load()
    for image, expected in zip(found.images, pair.images, strict=True):
        np.testing.assert_array_equal(sitk.GetArrayViewFromImage(image), sitk.GetArrayViewFromImage(expected))
        assert image.IsSameImageGeometryAs(expected, 1e-5)
    np.testing.assert_allclose(found.fixed_landmarks, pair.fixed_landmarks, atol=1e-3)
    np.testing.assert_allclose(found.moving_landmarks, pair.moving_landmarks, atol=1e-3)

    (folder / "copd2_iBHCT.img").write_bytes(b"cut short")
    with pytest.raises(InputError, match="copd2_iBHCT.img"):
        dirlab.read(folder, 2, "i")


def test_a_case_without_masks_is_segmented(case, tmp_path):
    shutil.copytree(case.folder, tmp_path / "bare", ignore=shutil.ignore_patterns("*_mask.*"))
    masks = [found.load().moving_mask for found in (case, *find_cases(tmp_path))]
    true, found = (sitk.GetArrayFromImage(mask) > 0 for mask in masks)
    assert 2 * np.sum(true & found) / (true.sum() + found.sum()) > 0.9


@pytest.mark.slow
def test_each_of_the_largest_kernels_is_met_in_a_registration_and_put_back(case, tmp_path):
    before = [getattr(each.module, each.name) for each in kernels.KERNELS]
    kernels.against_limits(results := Results(tmp_path), [case], "fast")
    assert [row["method"] for row in results.rows] == [each.title for each in kernels.KERNELS]
    assert all(row["work"] > 1e6 for row in results.rows)
    assert before == [getattr(each.module, each.name) for each in kernels.KERNELS]
