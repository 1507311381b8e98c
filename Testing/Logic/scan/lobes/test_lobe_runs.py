"""The lobes from the command line, from Python and in a cohort."""

import json
import sys

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.cli import main
from Testing import known_lobes

pytestmark = pytest.mark.usefixtures("lungmask")

FAST = disco.Parameters.preset("fast").replace(region="lungs")


@pytest.fixture(scope="session")
def files(lobed, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("lobed") / f"{side}.nrrd" for side in ("fixed", "moving")]
    for scan, path in zip((lobed.fixed, lobed.moving), paths, strict=True):
        sitk.WriteImage(scan, path)
    return paths


def run(*arguments):
    return main([*map(str, arguments), "--threads=1"])


def millilitres(lobes):
    return np.bincount(lobes.values.ravel())[1:] * lobes.voxel_ml


def test_segment_labels_and_names_the_lobes_within_our_own_lungs(files, lobed, model, tmp_path, capfd):
    assert run("segment", files[0], "-o", tmp_path / "l.seg.nrrd", "--lobes", "--lobe-model", model) == 0
    (line,) = capfd.readouterr().out.splitlines()
    image, truth = sitk.ReadImage(tmp_path / "l.seg.nrrd"), lobed.fixed_lobes.values
    for index, name in enumerate(known_lobes.NAMES):
        assert f"{index + 1} = {name} (" in line
        assert [image.GetMetaData(f"Segment{index}_{key}") for key in ("LabelValue", "Name")] == [f"{index + 1}", name]
    lobes = sitk.GetArrayFromImage(image)
    assert (lobes == truth)[(truth > 0) & (lobes > 0)].mean() > 0.98
    assert np.array_equal(np.array([0, 2, 2, 1, 1, 1])[lobes], sitk.GetArrayFromImage(disco.segment(files[0])))


def test_segment_writes_no_lobes_that_cannot_be_right(files, tmp_path, capfd):
    weights = known_lobes.write_weights(tmp_path / "w.pth", known_lobes.narrow_unet(), (0, 2, 1, 3, 4, 5))
    assert run("segment", files[0], "-o", tmp_path / "l.nrrd", "--lobe-model", weights) == 2
    message = capfd.readouterr().err
    assert "fixed.nrrd" in message and "left upper lobe does not lie above" in message
    assert not (tmp_path / "l.nrrd").exists()


@pytest.mark.parametrize("command", [["segment", "a.nii"], ["register", "a.nii", "b.nii"], ["batch", "cases.csv"]])
def test_without_the_extra_it_exits_with_2_before_it_reads_a_scan(command, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "lungmask.mask", None)
    (tmp_path / "cases.csv").write_text("id,fixed,moving\none,a.nii,b.nii\n")
    assert run(*command, "-o", "out.nrrd", "--lobes") == 2
    message = capfd.readouterr().err
    assert 'pip install ".[lobes]"' in message and "DISCOLogic" not in message
    assert not (tmp_path / "out.nrrd").exists()


@pytest.mark.slow
def test_register_gives_figures_by_lobe_and_changes_no_other(files, lobed, model, tmp_path):
    options = ["--preset=fast", "--region=lungs", "--small-outputs", "--lobe-model", model]
    assert run("register", *files, "-o", tmp_path / "out", *options) == 0
    with_lobes, without = disco.load(tmp_path / "out"), disco.register(*files, parameters=FAST, threads=1)
    assert np.array_equal(*(sitk.GetArrayFromImage(result.displacement) for result in (with_lobes, without)))
    summary, plain = with_lobes.summary(), json.loads(json.dumps(without.summary()))
    for key in ("quality", "jacobian", "masks", "warnings"):
        assert summary[key] == plain[key]
    rows = summary["lung_function"].pop("regions")
    assert summary["lung_function"].items() <= plain["lung_function"].items()

    assert [(row["label"], row["name"]) for row in rows] == list(enumerate(known_lobes.NAMES, 1))
    inhaled, exhaled = millilitres(lobed.fixed_lobes), millilitres(lobed.moving_lobes)
    assert [row["fixed_ml"] for row in rows] == pytest.approx(inhaled, rel=0.05)
    assert [row["moving_ml"] for row in rows] == pytest.approx(exhaled, rel=0.05)
    assert [row["volume_change_percent"] for row in rows] == pytest.approx(100 * (1 - exhaled / inhaled), abs=2.5)
    assert set(summary["inputs"]["fixed_mask"]["lobes"]) == {"lungmask", "weights_sha256"}
    assert "right middle lobe" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_given_mask_is_divided_and_a_scan_whose_lobes_fail_takes_the_others(small, lobed, model, caplog):
    swapped = np.array([0, 2, 1, 3, 4, 5])[lobed.moving_lobes.values]
    scans = lobed.fixed, known_lobes.painted(small.moving, lobed.moving_lobes.with_values(swapped))
    masks, shares = (small.fixed_mask > 0, small.moving_mask), []
    result = disco.register(*scans, *masks, FAST, lambda _, done: shares.append(done), lobe_model=model, threads=1)
    assert "lobes of the moving scan were left out" in caplog.text and shares == sorted(shares) and shares[-1] == 1
    summary = result.summary()
    assert sum("left out" in text or "carried to the other" in text for text in summary["warnings"]) == 2
    assert "lobes" not in summary["inputs"]["moving_mask"]
    assert np.array_equal(*(sitk.GetArrayFromImage(mask) > 0 for mask in (result.fixed_mask, masks[0])))
    rows = summary["lung_function"]["regions"]
    assert [row["name"] for row in rows] == known_lobes.NAMES
    assert [row["moving_ml"] for row in rows] == pytest.approx(millilitres(lobed.moving_lobes), rel=0.05)


@pytest.mark.slow
def test_masks_with_regions_are_kept_and_lobes_that_differ_between_them_get_a_warning(small, lobed, model):
    fixed, moving = lobed.fixed_lobes, lobed.moving_lobes.values.copy()
    top = np.flatnonzero((moving == 4).any(axis=(1, 2)))[-1]
    moving[top - 10 :][moving[top - 10 :] == 4] = 3
    masks = fixed.image(), fixed.with_values(moving).image()
    summary = disco.register(small.fixed, small.moving, *masks, FAST, lobe_model=model, threads=1).summary()
    assert sum("5 regions of its own" in text for text in summary["warnings"]) == 2
    (warning,) = [text for text in summary["warnings"] if "cover different tissue" in text]
    assert "label 4 0." in warning and "Left lung" not in warning


@pytest.mark.slow
def test_a_finished_cohort_is_run_again_for_the_lobes_and_only_once(files, model, tmp_path, monkeypatch):
    known_lobes.narrow_in_child_processes(tmp_path, monkeypatch)
    table, out = tmp_path / "cases.csv", tmp_path / "out"
    table.write_text("id,fixed,moving\none,{},{}\n".format(*files))
    options = ["batch", table, "-o", out, "--preset=fast", "--region=lungs", "--no-analysis", "--small-outputs"]
    written = []
    for lobes in ([], ["--lobe-model", model], ["--lobe-model", model]):
        assert run(*options, *lobes) == 0
        written.append((out / "one/result.json").read_text())
    labels = [list(json.loads(text)["inputs"]["fixed_mask"]["labels"].values()) for text in written]
    assert labels[:2] == [["right lung", "left lung"], known_lobes.NAMES] and written[1] == written[2]
