"""The ventilation map against the truth, and what densities may and may not tell it."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.stats import spearmanr

import DISCOLogic as disco
from DISCOLogic.engine.density_change import calibrated
from DISCOLogic.geometry.grid import to_xyz, to_zyx
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom import DEEP_BREATH, breathing_phantom

SPACING = np.full(3, 5.0)
WEIGHTS = np.pad(np.ones((30, 30, 30)), 2)


def pattern(seed, sigma):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=WEIGHTS.shape), sigma)
    return noise / noise.std()


TRUTH = -0.3 + 0.1 * pattern(0, 3)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (0.6, 0), (1, 0.25), (1.3, -0.2)])
def test_blood_contrast_and_calibration_do_not_change_what_the_densities_ask_for(gain, offset):
    targets, weights = calibrated(gain * TRUTH + offset, TRUTH, WEIGHTS, SPACING)
    np.testing.assert_allclose(targets[WEIGHTS > 0], TRUTH[WEIGHTS > 0], atol=1e-6)
    np.testing.assert_array_equal(weights, WEIGHTS)


def test_the_densities_bring_back_a_defect_that_the_map_had_blurred():
    defect = 0.2 * np.exp(-((np.indices(WEIGHTS.shape) - 17) ** 2).sum(0) / (2 * 1.5**2))
    found = TRUTH + ndimage.gaussian_filter(defect, 1.5)
    targets, _ = calibrated(0.7 * (TRUTH + defect), found, WEIGHTS, SPACING)
    assert (found - TRUTH)[17, 17, 17] < 0.08
    assert (targets - TRUTH)[17, 17, 17] == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("ratios", [0 * TRUTH, 0.1 * pattern(1, 3), -TRUTH], ids=["flat", "unrelated", "opposed"])
def test_densities_that_do_not_follow_the_breath_count_for_nothing(ratios):
    targets, weights = calibrated(ratios, TRUTH, WEIGHTS, SPACING)
    assert not weights.any() and np.isfinite(targets).all()


def test_lungs_without_parenchyma_count_for_nothing():
    assert not calibrated(TRUTH, TRUTH, 0 * WEIGHTS, SPACING)[1].any()


@pytest.mark.slow
def test_the_demos_ventilation_ranks_the_lung_as_the_truth_does():
    phantom = breathing_phantom(trapped_air_share=0.15, emphysema_share=0.08, sliding=True, excursion=DEEP_BREATH)
    result = disco.register(phantom.fixed, phantom.moving, phantom.fixed_mask, phantom.moving_mask)
    ventilation = Volume.of(result.map("ventilation"))
    for points in (to_xyz(Volume.of(phantom.fixed_mask).points(23)), phantom.fixed_landmarks):
        rank = spearmanr(ventilation.linear_at(to_zyx(points)), 1 / phantom.jacobian_at(points) - 1).statistic
        assert rank >= 0.85


@pytest.mark.slow
def test_vessels_that_keep_their_volume_are_no_defects():
    phantom = breathing_phantom()
    inputs = phantom.fixed, phantom.moving, phantom.fixed_mask, phantom.moving_mask
    jacobian = Volume.of(disco.register(*inputs, disco.Parameters(region="lungs")).jacobian())
    at_forks = jacobian.linear_at(to_zyx(phantom.fixed_landmarks))
    assert spearmanr(at_forks, phantom.true_jacobian).statistic >= 0.85
    assert np.percentile(at_forks - phantom.true_jacobian, 99) < 0.06
