import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from DISCOLogic.engine.cycle.phase_filter import filter_over_phases
from DISCOLogic.engine.cycle.slabs import PhaseMotion
from DISCOLogic.geometry.grid import Grid

GRID = Grid(np.zeros(3), np.full(3, 6.0), (30, 24, 24))
Z, Y, X = np.moveaxis(GRID.points(), 3, 0)
EVERYWHERE = np.ones(GRID.shape, bool)
EVEN = np.arange(10) / 10
BALL = np.exp(-((Z - 90) ** 2 + (Y - 70) ** 2 + (X - 70) ** 2) / (2 * 15**2))


def breath(times, loop_mm=2.0, where=1.0):
    """A long exhale, with a loop from front to back."""
    depth, lag = np.sin(np.pi * times) ** 4, np.sin(2 * np.pi * times)
    return np.array(
        [
            [a * (20 - Z / 10), b * loop_mm * where * (1 + 0 * Y), a * np.sin(X / 40)]
            for a, b in zip(depth, lag, strict=True)
        ],
        np.float32,
    )


def noisy(truth, noise_mm=0.15):
    """The reference's own noise is in every other phase's map."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), (0, 0, 1, 1, 1), mode="wrap")
    noise *= noise_mm / noise.std()
    return (truth + noise - noise[0]).astype(np.float32)


def error(found, truth):
    return np.linalg.norm(found - truth, axis=1)


@pytest.mark.parametrize("times", [EVEN, np.delete(EVEN, [3, 7])])
def test_steadying_lowers_the_noise_and_keeps_the_loop(times):
    truth = breath(times)
    found = filter_over_phases(noisy(truth), GRID, 0)
    assert error(found, truth).mean() < 0.7 * error(noisy(truth), truth).mean()
    assert np.ptp(found[:, 1].mean((1, 2, 3))) == pytest.approx(np.ptp(truth[:, 1]), rel=0.03)
    assert not found[0].any()


def test_a_loop_in_one_small_place_is_kept():
    truth = breath(EVEN, 1.5, BALL)
    found, core = filter_over_phases(noisy(truth), GRID, 0), BALL > 0.8
    assert np.ptp(found[:, 1, core].mean(1)) == pytest.approx(np.ptp(truth[:, 1, core].mean(1)), rel=0.15)


def test_one_phase_s_gross_error_does_not_spread():
    truth = breath(EVEN)
    given = noisy(truth)
    given[3, 0] += 10 * BALL
    others = np.delete(error(filter_over_phases(given, GRID, 0), truth), 3, axis=0)
    assert others[:, BALL > 0.5].mean() < 0.35


def test_a_few_phases_are_left_as_they_are():
    given = noisy(breath(np.arange(4) / 4))
    assert np.array_equal(filter_over_phases(given, GRID, 0), given)


def test_the_motion_in_a_slab_is_taken_from_the_phases_that_are_sound_there():
    truth = breath(EVEN)
    given, artefacts = noisy(truth), [[] for _ in EVEN]
    for phase, span in ((4, (60, 90)), (5, (70, 100)), (7, (140, 160))):
        mapped = Z + truth[phase, 0]
        given[phase] *= ~((mapped > span[0] + 15) & (mapped < span[1]))  # as if from the inhale
        artefacts[phase] = [(span[0] - 10, span[1] + 10)]
    found = PhaseMotion(given, GRID, EVERYWHERE).impute_motion(artefacts, 0)
    assert error(given, truth).max() > 10 and error(found, truth).max() < 2.5
    assert np.array_equal(np.delete(found, [4, 5, 7], 0), np.delete(given, [4, 5, 7], 0))


@pytest.mark.parametrize("phase", [None, 0, 3, 5])
def test_a_stray_slab_is_found_in_its_own_phase_alone(phase):
    given = noisy(breath(EVEN))
    if phase is not None:
        given[phase, 0] += 3 * (np.abs(Z + given[phase, 0] - 100) < 12)
    found = PhaseMotion(given - given[0], GRID, EVERYWHERE).with_stray_slabs([[]] * 10)
    assert [len(spans) for spans in found] == [each == phase for each in range(10)]
    if phase is not None:
        assert found[phase][0] == pytest.approx((85, 118), abs=8)
