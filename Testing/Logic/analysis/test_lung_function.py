import csv
import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic.analysis.common import legend
from DISCOLogic.analysis.common.density_bands import median_3x3
from DISCOLogic.analysis.findings import analyse
from DISCOLogic.analysis.function.maps import anisotropy, density_ventilation
from DISCOLogic.geometry.grid import Grid, to_zyx
from DISCOLogic.phantom import breathing_phantom
from DISCOLogic.results.computed import write_analysis
from Testing.known_lungs import edited, millilitres, registration_of, texts_of
from Testing.known_maps import DIRECTIONS, affine, array, centred_grid, field_of, image_on, lies_on, voxel_centres

SHARES = ("prm_normal_percent", "prm_fsad_percent", "prm_emphysema_percent")


@pytest.fixture(scope="module")
def sick():
    return breathing_phantom(scale=0.45, trapped_air_share=0.3, emphysema_share=0.15, noise_hu=(8, 12))


@pytest.fixture(scope="module")
def analysis(sick):
    return analyse(*registration_of(sick))


@pytest.fixture(scope="module")
def swapped(sick):
    return analyse(*registration_of(sick, swapped=True))


def at(image, points):
    return np.array([image.EvaluateAtPhysicalPoint(point) for point in points])


def test_known_regions_of_disease_give_their_shares():
    """Boxes without vessels or blurred edges, so that the shares are exact: 20% emphysema, 30% trapped air."""
    inhale = np.repeat([-980, -900, -860], [8, 12, 20])[:, None, None] + np.zeros((40, 30, 30))
    exhale = np.repeat([-970, -880, -720], [8, 12, 20])[:, None, None] + np.zeros((40, 30, 30))
    noise = np.random.default_rng(0).normal(0, 6, (2, 40, 30, 30))
    grids = [Grid(np.zeros(3), np.array([dz, 2.0, 2.0]), (40, 30, 30)) for dz in (3.0, 2.25)]

    class Boxes:
        fixed, moving = (
            image_on(g, hu.astype(np.int16)) for g, hu in zip(grids, noise + (inhale, exhale), strict=True)
        )
        fixed_mask, moving_mask = (image_on(grid, np.ones(grid.shape, np.uint8)) for grid in grids)

    for swap, factor in ((False, 0.75), (True, 1 / 0.75)):
        found = analyse(*registration_of(Boxes, swapped=swap, motion=lambda p, z=factor: p * (1, 1, z))).table.total
        assert [found[key] for key in SHARES] == pytest.approx([50, 30, 20], abs=0.01)
        assert (found["laa950_inhale_percent"], found["laa856_exhale_percent"]) == pytest.approx((20, 50), abs=0.01)
        assert found["perc15_inhale_hu"] == pytest.approx(-976, abs=1)  # the third quartile of the emphysema's noise
        assert found["volume_change_percent"] == pytest.approx(25) and found["ventilation_mean"] == 0.333


def test_the_breathing_phantom_gives_its_classes_away_from_vessels_and_walls(sick, analysis):
    truth, found = array(sick.tissue_classes), array(analysis.map("prm").image())
    clear = (ndimage.maximum_filter(array(sick.fixed), 3) < -800) & (truth > 0)
    for kind in (1, 2, 3):
        assert np.mean(found[clear & (truth == kind)] == kind) > 0.95
    assert not found[truth == 0].any()
    exhaled_ml = np.bincount(found[truth > 0], sick.jacobian_at(voxel_centres(Grid.of(sick.fixed))[truth.ravel() > 0]))
    counted = 100 * exhaled_ml[1:4] / exhaled_ml[1:].sum()
    assert [analysis.table.total[key] for key in SHARES] == pytest.approx(counted, abs=0.05)
    assert np.abs(counted - 100 * np.bincount(found.ravel())[1:4] / np.count_nonzero(found)).max() > 0.5
    assert analysis.table.total["prm_excluded_percent"] == pytest.approx(
        100 * exhaled_ml[0] / exhaled_ml.sum(), abs=0.05
    )
    assert analysis.record()["lung_function"]["prm_basis"] == "exhale"


def test_the_figures_do_not_depend_on_which_scan_is_fixed(analysis, swapped):
    assert analysis.fixed_is_inhale and not swapped.fixed_is_inhale
    assert any("takes that scan as the inhale" in warning for warning in texts_of(swapped))
    for usual, other in zip(analysis.table.regions, swapped.table.regions, strict=True):
        assert (usual["fixed_ml"], usual["moving_ml"]) == (other["moving_ml"], other["fixed_ml"])
        assert usual["jacobian_mean"] * other["jacobian_mean"] == pytest.approx(1, abs=0.005)
        for key in ("volume_change_ml", "ventilation_mean", "ventilation_share_percent"):
            assert usual[key] == pytest.approx(other[key], rel=0.02)
        assert [usual[key] for key in SHARES] == pytest.approx([other[key] for key in SHARES], abs=0.7)
        for key in ("laa950_inhale_percent", "laa856_exhale_percent", "perc15_inhale_hu", "perc15_exhale_hu"):
            assert usual[key] == other[key]


def test_the_maps_follow_the_known_motion_whichever_scan_is_fixed(sick, analysis, swapped):
    truth = 1 / sick.true_jacobian - 1
    steps = 0.5 * np.eye(3)
    slopes = [
        sick.fixed_to_moving(sick.fixed_landmarks + s) - sick.fixed_to_moving(sick.fixed_landmarks - s) for s in steps
    ]
    stretches = np.linalg.svd(np.stack(slopes, axis=2), compute_uv=False)
    index = np.hypot(*(stretches[:, :2] / stretches[:, 1:] - 1).T)
    for found, points in ((analysis, sick.fixed_landmarks), (swapped, sick.moving_landmarks)):
        assert np.abs(at(found.map("ventilation").image(), points) - truth).mean() < 0.01
        assert np.abs(at(found.map("anisotropy").image(), points) - index).mean() < 0.015
    from_density = at(analysis.map("density_ventilation").image(), sick.fixed_landmarks)
    assert (
        np.median(np.abs(from_density - at(swapped.map("density_ventilation").image(), sick.moving_landmarks))) < 0.04
    )


def test_density_ventilation_of_evenly_denser_lungs_is_the_formulas(small):
    """The exhale has the same anatomy in 0.6 of the volume, and -750 HU for the inhale's -850."""
    lung = array(small.fixed_mask) > 0
    around = np.where(ndimage.binary_dilation(lung, iterations=6), 40, array(small.fixed))
    scans = [edited(small.fixed, lambda _, value=value: np.where(lung, value, around)) for value in (-850, -750)]
    mask = sitk.Image(small.fixed_mask)
    for image in (scans[1], mask):
        image.SetSpacing(np.multiply(image.GetSpacing(), (1, 1, 0.6)).tolist())
        image.SetOrigin(np.multiply(image.GetOrigin(), (1, 1, 0.6)).tolist())
    found = analyse(
        *registration_of(small, fixed=scans[0], moving=scans[1], moving_mask=mask, motion=lambda p: p * (1, 1, 0.6))
    )
    assert density_ventilation(np.array(-850), np.array(-750)) == pytest.approx(0.889, abs=1e-3)
    assert np.median(at(found.map("density_ventilation").image(), small.fixed_landmarks)) == pytest.approx(
        0.889, abs=0.02
    )
    assert found.density_valid


def test_volumes_agree_with_the_masks_and_the_jacobian(sick, analysis):
    for row in analysis.table.regions:
        assert row["fixed_ml"] == pytest.approx(millilitres(sick.fixed_mask, row["label"]), abs=0.06)
        assert row["moving_ml"] == pytest.approx(millilitres(sick.moving_mask, row["label"]), abs=0.06)
        assert row["fixed_ml"] * row["jacobian_mean"] == pytest.approx(row["moving_ml"], rel=0.01)
    truth = sick.jacobian_at(voxel_centres(Grid.of(sick.fixed))[array(sick.fixed_mask).ravel() > 0])
    figures = [analysis.table.total[f"jacobian_{key}"] for key in ("mean", "sd", "q1", "q99")]
    assert figures == pytest.approx([truth.mean(), truth.std(), *np.percentile(truth, (1, 99))], abs=0.005)
    assert sum(row["ventilation_share_percent"] for row in analysis.table.regions) == pytest.approx(100, abs=0.02)


def test_the_way_a_scan_is_stored_changes_nothing(sick, analysis):
    codes = {"fixed": "RAI", "moving": "SLA"}
    stored = {name: sitk.DICOMOrient(getattr(sick, name), codes[name.split("_")[0]]) for name in
              ("fixed", "moving", "fixed_mask", "moving_mask")}  # fmt: skip
    found = analyse(*registration_of(sick, **stored))
    assert found.table.total == pytest.approx(analysis.table.total, abs=0.05)
    assert lies_on(found.map("prm").image(), Grid.of(stored["fixed"]))


def test_an_oblique_patient_has_the_same_figures(sick, analysis):
    turn = DIRECTIONS["oblique"]
    turned = {name: sitk.Image(getattr(sick, name)) for name in ("moving", "moving_mask")}
    for image in turned.values():
        image.SetDirection(turn.ravel().tolist())
        image.SetOrigin((turn @ image.GetOrigin() + 1000).tolist())
    found = analyse(*registration_of(sick, motion=lambda p: sick.fixed_to_moving(p) @ turn.T + 1000, **turned))
    for key in ("moving_ml", "jacobian_mean", "volume_change_ml", "prm_fsad_percent"):
        assert found.table.total[key] == pytest.approx(analysis.table.total[key], rel=0.005)
    assert found.quality.verdict == "pass"


def test_scans_at_the_same_breath_have_no_ventilation_and_no_air_trapping(small, analysis):
    found = analyse(*registration_of(small, moving=small.fixed, moving_mask=small.fixed_mask, motion=lambda p: p))
    assert found.breath.is_same_breath and found.fixed_is_inhale and found.quality.verdict == "pass"
    assert any("same breath" in warning and "ventilation" in warning for warning in texts_of(found))
    assert found.table.total["ventilation_share_percent"] is None
    assert found.table.total["prm_fsad_percent"] is None and found.table.total["laa950_inhale_percent"] is not None
    assert not analysis.breath.is_same_breath and not texts_of(analysis)


@pytest.mark.parametrize(
    ("depth", "is_phase", "has_response", "warning"),
    [(8, False, False, "quiet"), (12, False, True, "shallow"), (12, True, False, "quiet"), (25, False, True, None)],
)
def test_only_the_response_map_needs_a_full_exhale(sick, depth, is_phase, has_response, warning):
    shrink, exhale = np.cbrt(1 - depth / 100), {"moving": sick.fixed, "moving_mask": sick.fixed_mask}
    for name, image in exhale.items():
        exhale[name] = image = sitk.Image(image)
        image.SetOrigin((shrink * np.array(image.GetOrigin())).tolist())
        image.SetSpacing((shrink * np.array(image.GetSpacing())).tolist())
    found = analyse(*registration_of(sick, motion=lambda p: shrink * p, is_of_cycle=is_phase, **exhale))
    function = found.record()["lung_function"]
    assert function["breath_depth_percent"] == pytest.approx(depth, abs=0.1) and not function["same_breath"]
    assert function["total"]["ventilation_mean"] == pytest.approx(depth / (100 - depth), abs=0.002)
    assert function["response_valid"] == has_response == found.map("prm").computed().values.any()
    for row in (function["total"], *function["lungs"], *function["regions"]):
        assert all((row[name] is not None) == has_response for name in (*SHARES, "laa856_exhale_percent"))
        assert row["laa950_inhale_percent"] is not None
    assert [warning in text and "ventilation" not in text for text in texts_of(found)] == [True] * bool(warning)


def test_thresholded_scans_say_that_density_means_nothing(small):
    scans = {
        name: edited(getattr(small, name), lambda hu: np.where(hu > -600, 0, -900)) for name in ("fixed", "moving")
    }
    found = analyse(*registration_of(small, **scans))
    assert not found.density_valid and any("thresholded" in warning for warning in texts_of(found))
    assert {check.name: check.verdict for check in found.quality.checks}["tissue_mass"] == "skipped"
    assert found.quality.verdict == "pass"


@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_lung_that_one_scan_cuts_off_is_not_counted(sick, role):
    first = np.flatnonzero(array(sick.fixed_mask).any(axis=(1, 2)))[0] + 40
    cut = {name: getattr(sick, name)[:, :, int(first) :] for name in (role, f"{role}_mask")}
    found = analyse(*registration_of(sick, **cut))
    assert found.fixed_is_inhale and found.quality.verdict == "pass" and found.masks.dice > 0.97
    points = voxel_centres(Grid.of(sick.fixed))[array(sick.fixed_mask).ravel() > 0]
    seen = Grid.of(cut[role]).contains(to_zyx(points if role == "fixed" else sick.fixed_to_moving(points)))
    assert seen.mean() < 0.8
    change = (1 - sick.jacobian_at(points[seen])).sum() * np.prod(sick.fixed.GetSpacing()) / 1000
    assert found.table.total["volume_change_ml"] == pytest.approx(change, rel=0.01)
    assert found.table.total["covered_percent"] == pytest.approx(100 if role == "fixed" else 100 * seen.mean(), abs=0.3)
    assert found.table.regions[0]["ventilation_share_percent"] is None
    other = "moving" if role == "fixed" else "fixed"
    assert any(f"of the {other} scan's lung lies outside the {role} scan" in warning for warning in texts_of(found))


def test_saving_writes_the_listed_files(sick, analysis, tmp_path):
    write_analysis(tmp_path, analysis, small_outputs=True)
    assert {path.name for path in tmp_path.iterdir()} == {"regions.csv", "lungs.csv"}
    write_analysis(tmp_path, analysis, small_outputs=False)
    assert {path.name for path in tmp_path.iterdir()} == {
        "regions.csv",
        "lungs.csv",
        "prm.ctbl",
        *(f"{name}.nrrd" for name in legend.MAPS),
    }
    for name in legend.MAPS:
        assert np.array_equal(array(sitk.ReadImage(tmp_path / f"{name}.nrrd")), array(analysis.map(name).image()))
    ventilation = sitk.ReadImage(tmp_path / "ventilation.nrrd")
    assert lies_on(ventilation, Grid.of(sick.fixed))
    assert np.array_equal(array(ventilation) != 0, array(sick.fixed_mask) > 0)
    rows = list(csv.DictReader((tmp_path / "regions.csv").read_text().splitlines()))
    assert [(row["label"], row["name"]) for row in rows] == [("1", "Right lung"), ("2", "Left lung")]
    record = json.loads(json.dumps(analysis.record(), allow_nan=False))
    assert float(rows[1]["jacobian_mean"]) == record["lung_function"]["regions"][1]["jacobian_mean"]


@pytest.mark.parametrize("shape", [(2, 40, 131), (1, 1, 5), (3, 4, 1)])
def test_the_median_filter_is_scipys(shape):
    planes, found = np.random.default_rng(1).integers(-1000, -990, shape, np.int16), np.empty(shape, np.int16)
    median_3x3(planes, found)
    assert np.array_equal(found, ndimage.median_filter(planes, (1, 3, 3), mode="nearest"))


def test_anisotropy_follows_its_definition():
    gradients = np.eye(3) + np.random.default_rng(2).normal(0, 0.15, (500, 3, 3))
    gradients[:3] = np.eye(3), 0.7 * DIRECTIONS["oblique"], np.diag([1, 1, 0.5])
    first, second, third = np.linalg.svd(gradients, compute_uv=False).T
    truth = np.hypot((first - second) / second, (second - third) / third)
    assert anisotropy(gradients) == pytest.approx(truth, abs=1e-6)
    assert anisotropy(np.linalg.inv(gradients)) == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("direction", ["plain", "flipped", "oblique"])
def test_the_response_map_is_its_definition_written_out(small, direction):
    random, grid = np.random.default_rng(3), centred_grid((30, 28, 20), (2, 2, 3), direction)
    scans = [image_on(grid, random.integers(-1100, -700, grid.shape, np.int16)) for _ in range(2)]
    mask = image_on(grid, np.pad(np.ones((14, 16, 18), np.uint8), ((3, 3), (6, 6), (6, 6))))
    registration = registration_of(
        small,
        fixed=scans[0],
        moving=scans[1],
        fixed_mask=mask,
        moving_mask=mask,
        displacement=field_of(affine, direction),
    )
    landings = grid.to_indices(to_zyx(affine(voxel_centres(grid)))).T.reshape(3, *grid.shape)
    inhale, exhale = (ndimage.median_filter(array(scan), (1, 3, 3)) * array(mask) for scan in scans)
    exhale = ndimage.map_coordinates(exhale, landings, order=0)
    classes = np.where(exhale < -856, np.where(inhale < -950, 3, 2), np.where(inhale < -950, 4, 1))
    classes *= np.maximum(inhale, exhale) <= -500
    assert set(classes.ravel()) == {0, 1, 2, 3, 4}
    assert np.count_nonzero(array(analyse(*registration).map("prm").image()) != classes) <= 2  # ties in rounding
