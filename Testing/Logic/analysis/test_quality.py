import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.analysis.findings import analyse
from Testing.known_lungs import edited, registration_of, texts_of
from Testing.verdicts import mirrored


def verdicts(analysis):
    return {check.name: check.verdict for check in analysis.quality.checks}


def test_the_true_motion_passes_without_keypoints(small):
    found = analyse(*registration_of(small))
    assert found.quality.verdict == "pass" and found.quality.reasons and found.quality.doubtful_percent < 1
    assert [name for name, verdict in verdicts(found).items() if verdict != "pass"] == ["search_directions"]


@pytest.mark.parametrize("error", [(3, 0, 0), (0, 0, 3), (2, -2, 1)])
def test_an_error_of_3_mm_everywhere_is_seen_in_the_vessels(small, error):
    found = analyse(*registration_of(small, motion=lambda points: small.fixed_to_moving(points) + error))
    assert verdicts(found)["local_alignment"] != "pass" and found.quality.doubtful_percent > 50


def test_a_gross_error_in_one_place_is_found_there(small):
    left = small.fixed_landmarks[small.fixed_landmarks[:, 0] > 0]
    centre = np.array([*np.median(left[:, :2], axis=0), np.quantile(left[:, 2], 0.1)])

    def error(points):
        return np.exp(-0.5 * ((points - centre) ** 2).sum(axis=1, keepdims=True) / 12**2) * (0, 9, 0)

    found = analyse(*registration_of(small, motion=lambda points: small.fixed_to_moving(points) + error(points)))
    errors = error(small.fixed_landmarks)[:, 1]
    assert errors.mean() < 1.5 and verdicts(found)["vessel_overlap"] == "pass"
    assert found.quality.verdict == "review" and "left lung" in found.quality.reasons[0]
    doubt = found.map("doubt").image()
    at_landmarks = np.array([doubt.EvaluateAtPhysicalPoint(point) for point in small.fixed_landmarks])
    assert at_landmarks[errors > 5].mean() > 0.7 and at_landmarks[errors < 0.3].max() < 0.3


def test_no_registration_at_all_fails_with_a_warning(small):
    found = analyse(*registration_of(small, motion=lambda points: points))
    assert found.quality.verdict == "fail" and "do not use" in texts_of(found)[0]


def test_search_directions_that_disagree_ask_for_review(small):
    for disagreement, verdict in ((1.0, "pass"), (12.0, "review")):
        found = analyse(*registration_of(small, disagreement_mm=np.full(100, disagreement)))
        assert found.quality.verdict == verdicts(found)["search_directions"] == verdict


def test_tissue_that_gains_mass_asks_for_review(small):
    lung = sitk.GetArrayFromImage(small.moving_mask) > 0
    found = analyse(*registration_of(small, moving=edited(small.moving, lambda hu: hu + 200 * lung)))
    assert found.quality.verdict == verdicts(found)["tissue_mass"] == verdicts(found)["air_balance"] == "review"


def test_a_lung_that_loses_more_air_than_volume_is_named(small):
    left = sitk.GetArrayFromImage(small.moving_mask) == 2
    found = analyse(*registration_of(small, moving=edited(small.moving, lambda hu: hu + 120 * left)))
    assert verdicts(found)["air_balance"] == "review" and verdicts(found)["tissue_mass"] == "pass"
    assert "the left lung changes by" in found.quality.reasons[0]
    assert verdicts(analyse(*registration_of(small)))["air_balance"] == "pass"


def test_a_mask_with_an_impossible_shape_does_not_pass(small):
    sieve = edited(small.fixed_mask, lambda labels: labels * (np.arange(len(labels)) % 9 > 0)[:, None, None])
    result = disco.register(small.fixed, small.moving, sieve, small.moving_mask, disco.Parameters.preset("fast"))
    assert verdicts(result._analysis)["mask_shape"] == "review"


def test_a_mask_that_lacks_a_lung_does_not_pass(small):
    found = analyse(*registration_of(small, fixed_mask=edited(small.fixed_mask, lambda labels: labels == 1)))
    assert verdicts(found)["lung_outlines"] != "pass" and "same lungs" in found.quality.reasons[0]


def test_a_fold_does_not_pass(small):
    centre = np.median(small.fixed_landmarks[small.fixed_landmarks[:, 0] < 0], axis=0)

    def folded(points):
        bump = np.exp(-0.5 * ((points - centre) ** 2).sum(axis=1, keepdims=True) / 4**2)
        return small.fixed_to_moving(points) + bump * (0, 0, 12)

    found = analyse(*registration_of(small, motion=folded))
    assert verdicts(found)["volume_change"] != "pass" and any("folds" in reason for reason in found.quality.reasons)


def test_lungs_with_nothing_in_them_cannot_pass(small):
    blank = {name: edited(getattr(small, name), lambda hu: 0 * hu - 800) for name in ("fixed", "moving")}
    assert analyse(*registration_of(small, **blank)).quality.verdict == "review"


def test_a_coarse_scan_asks_for_review_but_does_not_fail(small):
    coarse = sitk.BinShrink(small.moving, (3, 3, 4))
    mask = sitk.Resample(small.moving_mask, coarse, interpolator=sitk.sitkNearestNeighbor)
    found = analyse(*registration_of(small, moving=coarse, moving_mask=mask))
    assert found.quality.verdict == verdicts(found)["coverage"] == "review"


@pytest.mark.parametrize(("change", "verdict"), [(lambda image: image, "pass"), (mirrored, "fail")])
def test_a_real_pair_passes_and_fails_once_mirrored(shared, change, verdict):
    names = "fixed", "moving", "fixed_mask", "moving_mask"
    images = {name: sitk.ReadImage(shared / "cases" / "followup" / f"{name}.nii.gz") for name in names}
    images |= {name: change(images[name]) for name in ("moving", "moving_mask")}
    record = disco.register(**images, parameters=disco.Parameters.preset("fast")).summary()
    assert record["quality"]["verdict"] == verdict
    assert any("breath is shallow" in warning for warning in record["warnings"]) or verdict == "fail"
