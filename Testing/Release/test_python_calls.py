"""Programs written against the first release's Python calls. Add to them freely; never adapt them."""

import logging
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing.Release import archives, readings
from Testing.Release.archives import assert_holds, names_in, read_json

pytestmark = pytest.mark.usefixtures("first_release")

SCANS = ("inputs/fixed.nii.gz", "inputs/moving.nii.gz")
MASKS = ("inputs/fixed_mask.nii.gz", "inputs/moving_mask.nii.gz")
QUICK = disco.Parameters.preset("fast").replace(**archives.QUICK)
SMALLEST = {
    *("displacement.nrrd", "result.json", "fixed_mask.nrrd", "moving_mask.nrrd"),
    *("keypoints_fixed.mrk.json", "keypoints_moving.mrk.json"),
}


def landmarks(side):
    return np.loadtxt(f"inputs/{side}_landmarks.txt")


def labels_of(mask):
    return set(np.unique(sitk.GetArrayFromImage(mask))) - {0}


def keys_of(value, path=""):
    """Every key's path. An entry of a list goes by its name."""
    if isinstance(value, list):
        value = {entry.get("name"): entry for entry in value if isinstance(entry, dict)}
    if not isinstance(value, dict):
        return {path}
    return {path}.union(*(keys_of(entry, f"{path}/{key}") for key, entry in value.items()))


def test_the_package_offers_its_names():
    names = {"CaseSummary", "InputError", "Parameters", "Result", "load", "register", "run_batch", "segment"}
    assert {*names, "__version__"} <= set(disco.__all__)
    assert all(callable(getattr(disco, name)) for name in names) and disco.__version__[0].isdigit()


def test_a_registration_gives_every_member_and_writes_every_file_and_key():
    stages = []
    result = disco.register(
        *SCANS,
        *MASKS,
        QUICK,
        lambda stage, fraction: stages.append((stage, fraction)),
        fixed_landmarks=landmarks("fixed"),
        moving_landmarks=landmarks("moving"),
    )
    assert stages and all(isinstance(stage, str) and 0 <= fraction <= 1 for stage, fraction in stages)
    assert isinstance(result, disco.Result) and result.parameters == QUICK
    assert result.timings["total"] > 0 and isinstance(result.warnings, list)

    fixed, moving = map(sitk.ReadImage, SCANS)
    carried = result.to_moving(landmarks("fixed"))
    assert np.linalg.norm(carried - landmarks("moving"), axis=1).mean() < 1
    assert result.to_fixed(carried) == pytest.approx(landmarks("fixed"), abs=1e-3)
    point = landmarks("fixed")[0].tolist()
    assert result.to_moving(point) == pytest.approx(carried[0])
    assert result.transform.TransformPoint(point) == pytest.approx(carried[0], abs=1e-3)
    assert result.displacement.GetNumberOfComponentsPerPixel() == 3
    assert result.fixed_keypoints.shape == result.moving_keypoints.shape and result.fixed_keypoints.shape[1] == 3
    on_fixed = (result.jacobian(), result.warped(), result.fixed_mask, result.to_fixed(moving))
    assert {image.GetSize() for image in on_fixed} == {fixed.GetSize()}
    assert result.moving_mask.GetSize() == result.to_moving(fixed).GetSize() == moving.GetSize()
    assert all(np.nanmax(sitk.GetArrayFromImage(result.map(name=name))) >= 0 for name in readings.MAPS)
    assert "quality" not in result.summary(analysis=False)
    assert result.summary()["quality"]["verdict"] in ("pass", "review", "fail")

    result.save("out")
    assert names_in("out") >= names_in("result")
    released = read_json("result/result.json")
    released["timings"] = {"total": 0}  # the stages are named for people
    assert keys_of(released) - keys_of(read_json("out/result.json")) == set()
    for table in ("regions.csv", "lungs.csv"):
        now, then = (archives.read_rows(Path(folder, table)) for folder in ("out", "result"))
        assert len(now) == len(then) and now[0].keys() >= then[0].keys()


def test_register_takes_images_labels_and_conventions_by_keyword():
    fixed, moving, fixed_mask, moving_mask = map(sitk.ReadImage, (*SCANS, *MASKS))
    for side in ("fixed", "moving"):
        np.savetxt(f"{side}_ras.txt", landmarks(side) * (-1, -1, 1))
    result = disco.register(
        fixed=fixed,
        moving=moving,
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        parameters=QUICK,
        fixed_landmarks="fixed_ras.txt",
        moving_landmarks=Path("moving_ras.txt"),
        landmark_convention="ras",
        mask_labels="1",
        threads=1,
    )
    summary = result.summary(analysis=False)
    assert labels_of(result.fixed_mask) == labels_of(result.moving_mask) == {1}
    assert summary["threads"] == 1
    assert_holds(summary["landmarks"]["before_mm"], read_json("result/result.json")["landmarks"]["before_mm"])


def test_register_takes_series_and_the_labels_of_each_mask():
    choices = {"fixed_series": "insp", "moving_series": "exp", "fixed_labels": [2], "moving_labels": "2"}
    result = disco.register("inputs/dicom", "inputs/dicom", *MASKS, QUICK, **choices)
    assert labels_of(result.fixed_mask) == labels_of(result.moving_mask) == {2}
    assert [result.fixed_mask.GetSize(), result.moving_mask.GetSize()] == [sitk.ReadImage(s).GetSize() for s in SCANS]


def test_two_scans_are_enough_and_progress_can_cancel():
    def cancel(stage, fraction):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        disco.register(*SCANS, progress=cancel)


def test_bad_input_is_an_input_error_and_a_repair_is_logged(caplog):
    with pytest.raises(disco.InputError, match="absent.nii.gz") as refusal:
        disco.register("absent.nii.gz", SCANS[1])
    assert isinstance(refusal.value, ValueError)
    with caplog.at_level(logging.WARNING, "DISCOLogic"):
        disco.segment(sitk.ReadImage(SCANS[0]) + 1024)
    assert any(record.name.partition(".")[0] == "DISCOLogic" for record in caplog.records)


def test_segment_labels_the_right_lung_1_and_the_left_2():
    found = sitk.GetArrayFromImage(disco.segment(scan="inputs/dicom", series="exp", threads=1))
    truth = sitk.GetArrayFromImage(sitk.ReadImage(MASKS[1]))
    assert all((found[truth == label] == label).mean() > 0.7 for label in (1, 2))


@pytest.mark.parametrize("direction", ["to_fixed", "to_moving"])
def test_carrying_takes_a_kind_and_an_outside_value(direction):
    carry = getattr(disco.load(folder=Path("result")), direction)
    patch = sitk.ReadImage("inputs/dose.nii.gz")

    def values(**options):
        return sitk.GetArrayFromImage(carry(image_or_points=patch, **options))

    assert [values(kind=kind).min() for kind in ("scan", "dose")] == [-1000, 0]
    assert values(outside=-7).min() == -7
    patch = sitk.Cast(patch > 150, sitk.sitkUInt8) * 9
    assert set(np.unique(values(kind="labels"))) == {0, 9}
    assert carry("inputs/fixed_landmarks.txt") == pytest.approx(carry(landmarks("fixed")))


def test_saving_and_exporting_take_their_options():
    result, stages = disco.load("result"), []
    result.save(folder="out", small_outputs=True, progress=lambda stage, fraction: stages.append(stage))
    assert stages and "report.html" in names_in("out") and "warped.nrrd" not in names_in("out")
    result.export_transform(path="transform.h5")
    for again in (lambda: result.save("out"), lambda: result.export_transform("transform.h5")):
        with pytest.raises(disco.InputError):
            again()
    result.export_transform("transform.h5", overwrite=True)
    result.save("out", overwrite=True, analysis=False)
    assert names_in("out") >= {*SMALLEST, "warped.nrrd", "jacobian.nrrd"} and "report.html" not in names_in("out")


def test_every_parameter_takes_every_value_that_it_took():
    for name, values in read_json("readings.json")["allowed values"].items():
        for value in values:
            changed = disco.Parameters.preset("default").replace(**{name: value})
            assert getattr(changed, name) == changed.to_dict()[name] == value
            assert disco.Parameters(**{name: value}) == changed


@pytest.mark.parametrize("preset", ["default", "paper", "fast"])
def test_every_preset_has_every_parameter(preset):
    released = read_json("readings.json")["presets"][preset]
    assert disco.Parameters.preset(name=preset).to_dict().keys() >= released.keys()
    assert {description.name for description in disco.Parameters.describe()} >= released.keys()


def test_run_batch_takes_every_keyword_and_column(scheduler):
    row = {
        "id": "007",
        **{"fixed": "inputs/dicom", "moving": "inputs/dicom", "fixed_series": "insp", "moving_series": "exp"},
        **{"fixed_mask": MASKS[0], "moving_mask": MASKS[1], "fixed_labels": "1", "moving_labels": "1"},
        **{f"{side}_landmarks": f"inputs/{side}_landmarks.txt" for side in ("fixed", "moving")},
    }
    Path("cases.csv").write_text(f"{','.join(row)}\n{','.join(row.values())}\nbad,absent.nii,absent.nii\n")
    options, reports = {"parameters": QUICK, "analysis": False, "small_outputs": True}, []
    done, failed = disco.run_batch(
        table="cases.csv",
        out="cohort",
        scheduler=scheduler,
        threads=1,
        overwrite=True,
        progress=lambda text, fraction: reports.append(fraction),
        **options,
    )
    assert isinstance(done, disco.CaseSummary) and reports[-1] == 1
    assert (done.id, done.status, done.reason, done.version) == ("007", "done", "", disco.__version__)
    assert (failed.status, failed.folder) == ("failed", None) and "absent.nii" in failed.reason
    assert done.figures["landmark_mean_mm"] > 0 and done.figures["prm_fsad_percent"] is None
    assert names_in(done.folder) >= {*SMALLEST, "batch.json"} and "warped.nrrd" not in names_in(done.folder)
    result = disco.load(done.folder)
    assert result.parameters == QUICK and labels_of(result.fixed_mask) == labels_of(result.moving_mask) == {1}
    assert disco.run_batch("cases.csv", "cohort", workers=1, **options)[0] == done
    with pytest.raises(disco.InputError):
        disco.run_batch("absent.csv", "out")
