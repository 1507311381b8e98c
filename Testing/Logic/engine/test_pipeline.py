"""The engine as a whole, on a phantom whose motion is known."""

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.engine.folding import FoldGuard
from DISCOLogic.engine.terms.volume_change import least_terms
from DISCOLogic.geometry.field_of_view import FieldOfView
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.images import lung_image
from DISCOLogic.transform.field import DisplacementField

# The phantom is small, and so are its motion and the grid that it needs.
PRESETS = {
    "default": disco.Parameters(),
    "fast": disco.Parameters.preset("fast"),
    "paper": disco.Parameters.preset("paper").replace(search_radius_mm=12, control_cells=32, levels=3),
}


def register(small, parameters=PRESETS["fast"], threads=None, **changed):
    inputs = {role: getattr(small, role) for role in ("fixed", "moving", "fixed_mask", "moving_mask")}
    return disco.register(**inputs | changed, parameters=parameters, threads=threads)


def errors(result, fixed, moving):
    return np.linalg.norm(result.to_moving(fixed) - moving, axis=1)


def least_jacobian_bound(result):
    return least_terms(DisplacementField.from_itk(Volume.of(result.displacement))).min()


def moved(image, transform):
    """The same voxels, lying elsewhere."""
    copy = sitk.Image(image)
    copy.SetOrigin(transform.TransformPoint(image.GetOrigin()))
    copy.SetDirection((np.reshape(transform.GetMatrix(), (3, 3)) @ np.reshape(image.GetDirection(), (3, 3))).ravel())
    return copy


@pytest.mark.parametrize("preset", PRESETS)
def test_the_known_motion_is_found_without_folding_on_any_number_of_threads(small, preset):
    one, three = (register(small, PRESETS[preset], threads) for threads in (1, 3))
    assert errors(one, small.fixed_landmarks, small.moving_landmarks).mean() < 0.7
    assert np.median(np.linalg.norm(small.fixed_to_moving(one.fixed_keypoints) - one.moving_keypoints, axis=1)) < 1.5
    assert least_jacobian_bound(one) > 0
    np.testing.assert_array_equal(sitk.GetArrayFromImage(one.displacement), sitk.GetArrayFromImage(three.displacement))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_identical_scans_give_the_identity(small, preset):
    scan, mask = small.fixed[:, :, ::3], small.fixed_mask[:, :, ::3]
    result = disco.register(scan, scan, mask, mask, PRESETS[preset])
    assert errors(result, small.fixed_landmarks, small.fixed_landmarks).max() < 0.1
    assert not any("stalled" in warning for warning in result.summary(analysis=False)["warnings"])


def test_the_paper_preset_has_the_papers_values_but_for_its_named_departures():
    stated = {
        "keypoint_voxel_mm": 1, "foerstner_sigma_mm": 1.4, "suppression_mm": 6, "keypoints": 3500,
        "search_radius_mm": 32, "search_step": 2, "patch_side": 7, "patch_stride": 2, "intensity_scale_hu": 150,
        "tree_weight": 1 / 45, "volume_weight": 0.001,
        "boundary_weight": 0.01, "keypoint_weight": 1, "hessian_shift": 10, "lbfgs_memory": 5, "levels": 4,
        "control_cells": 128, "voxel_mm": 0, "mass_weight": 0, "jacobian_curvature_weight": 0, "near_radius_mm": 0,
    }  # fmt: skip
    departures = {"curvature_weight": 4, "edge_parameter": 24, "smoothing_mm": 1.3, "distance_margin_mm": -3}
    assert (stated | departures).items() <= disco.Parameters.preset("paper").to_dict().items()


def test_a_search_too_large_for_memory_is_refused(small):
    with pytest.raises(disco.InputError, match="search_radius_mm"):
        register(small, PRESETS["paper"].replace(search_radius_mm=100, search_step=1, keypoint_voxel_mm=0.7))


def test_the_exhale_may_be_the_fixed_scan(small):
    result = disco.register(small.moving, small.fixed, small.moving_mask, small.fixed_mask, PRESETS["fast"])
    assert errors(result, small.moving_landmarks, small.fixed_landmarks).mean() < 0.7


@pytest.mark.slow
def test_a_turned_patient_a_metre_away_is_found(small):
    turn = sitk.Euler3DTransform((0, 0, 0), 0.1, -0.08, 0.15, (600, -500, 700))
    result = register(small, moving=moved(small.moving, turn), moving_mask=moved(small.moving_mask, turn))
    targets = np.array([turn.TransformPoint(point) for point in small.moving_landmarks])
    assert errors(result, small.fixed_landmarks, targets).mean() < 0.7
    assert least_jacobian_bound(result) > 0


@pytest.mark.parametrize("orientation", ["RAI", "SLA", "PIR"])
@pytest.mark.slow
def test_the_order_of_the_voxels_does_not_matter(small, orientation):
    whole = FieldOfView.whole(Volume.of(small.fixed).grid)
    plain, other = (
        lung_image(*(Volume.of(sitk.DICOMOrient(image, code)) for image in (small.fixed, small.fixed_mask)), whole)
        for code in ("LPS", orientation)
    )
    np.testing.assert_array_equal(other.image.values, plain.image.values)
    np.testing.assert_array_equal(other.mask.values, plain.mask.values)
    np.testing.assert_allclose(other.grid.origin, plain.grid.origin, atol=1e-6)


@pytest.mark.slow
def test_an_oblique_fixed_scan_of_another_spacing_is_registered(small):
    centre = small.fixed_landmarks.mean(0)
    grid = sitk.Image([130, 110, 80], sitk.sitkUInt8)
    grid.SetSpacing((1.2, 1.2, 1.8))
    grid.SetOrigin(centre - (78, 66, 72))
    grid = moved(grid, sitk.Euler3DTransform(centre, 0.3, 0.2, -0.4))
    fixed = sitk.Resample(small.fixed, grid, defaultPixelValue=-1000)
    mask = sitk.Resample(small.fixed_mask, grid, interpolator=sitk.sitkNearestNeighbor)
    result = register(small, fixed=fixed, fixed_mask=mask)
    assert errors(result, small.fixed_landmarks, small.moving_landmarks).mean() < 0.7


@pytest.mark.parametrize("role", ["fixed", "moving"])
@pytest.mark.parametrize("end", ["base", "apex"])
@pytest.mark.slow
def test_a_cut_through_the_lungs_does_not_drag_the_other_lung_onto_it(small, role, end):
    scan, mask = getattr(small, role), getattr(small, f"{role}_mask")
    slices = np.flatnonzero(sitk.GetArrayViewFromImage(mask).any((1, 2)))
    kept = slice(int(np.quantile(slices, 0.35)), None) if end == "base" else slice(int(np.quantile(slices, 0.7)))
    scan, mask = scan[:, :, kept], mask[:, :, kept]
    result = register(small, **{role: scan, f"{role}_mask": mask})
    heights = [scan.TransformPhysicalPointToIndex(point)[2] for point in getattr(small, f"{role}_landmarks")]
    seen = np.isin(heights, range(scan.GetDepth()))
    assert errors(result, small.fixed_landmarks[seen], small.moving_landmarks[seen]).mean() < 0.7


@pytest.mark.parametrize("weight", ["boundary_weight", "volume_weight", "keypoint_weight"])
@pytest.mark.slow
def test_each_added_term_can_be_switched_off(small, small_result, weight):
    result = register(small, PRESETS["fast"].replace(**{weight: 0}))
    assert errors(result, small.fixed_landmarks, small.moving_landmarks).mean() < 1
    assert errors(result, small.fixed_landmarks, small_result.to_moving(small.fixed_landmarks)).max() > 0
    assert (len(result.fixed_keypoints) == 0) == (weight == "keypoint_weight")


def test_a_stall_is_a_warning(small, monkeypatch):
    monkeypatch.setattr(FoldGuard, "refuses", lambda _: True)
    summary = register(small, PRESETS["fast"].replace(region="lungs")).summary(analysis=False)
    assert summary["optimiser"][-1]["stopped_by"] == "line_search"
    assert any("stalled" in warning and "the lungs at 2 mm" in warning for warning in summary["warnings"])


def test_each_level_records_its_energies_and_the_rule_that_ended_it(small, small_result):
    levels = small_result.summary(analysis=False)["optimiser"]
    assert [level["stage"] for level in levels] == ["masks"] * 2 + ["lungs"] * 3 + ["wall"] * 3 + ["organs"] * 3
    for level in levels:
        assert level["evaluations"] >= len(level["energies"]) > 3 and (np.diff(level["energies"]) <= 0).all()
    assert levels[2]["voxel_mm"] > levels[4]["voxel_mm"] == 2
    cut_short = register(small, PRESETS["fast"].replace(iterations=2)).summary(analysis=False)["optimiser"][2:5]
    assert [(len(level["energies"]), level["stopped_by"]) for level in cut_short] == [(3, "iterations")] * 3
