"""The near search must hand over to the full one wherever tissue moves further than it reaches."""

import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic import Parameters
from DISCOLogic.engine.keypoints import matching
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume

GRID = Grid(np.zeros(3), np.full(3, 1.25), (80, 50, 240))
KEYPOINTS = np.argwhere(np.ones((4, 4, 28))) * 8 + (12, 12, 12)


def errors_mm(far_mm, far_from_x, parameters):
    """The errors when all moves 5 mm along z, but further from some x on. Beside that tear, no search is sure."""
    random = np.random.default_rng(0)
    fixed = 900 * ndimage.gaussian_filter(random.normal(size=GRID.shape), 1.2)
    moving = np.roll(fixed, 4, axis=0)
    moving[..., far_from_x:] = np.roll(fixed, round(far_mm / 1.25), axis=0)[..., far_from_x:]
    images = [Volume((v + random.normal(0, 30, GRID.shape)).astype(np.float32), GRID) for v in (fixed, moving)]
    scans = [matching.MaskedImage(image, np.ones(GRID.shape, bool)) for image in images]
    found = matching.match(*scans, KEYPOINTS, parameters, lambda _: None)
    truth = np.where(KEYPOINTS[:, 2:] >= far_from_x, far_mm, 5) * [1, 0, 0]
    return np.abs(found.moving - found.fixed - truth).max(axis=1)[np.abs(KEYPOINTS[:, 2] - far_from_x) > 16]


@pytest.fixture
def searches(monkeypatch):
    calls, both_ways = [], matching._Search.both_ways

    def recorded(search, keypoints, reach):
        calls.append((len(keypoints), reach))
        return both_ways(search, keypoints, reach)

    monkeypatch.setattr(matching._Search, "both_ways", recorded)
    return calls


def test_small_motion_needs_no_full_search(searches):
    assert errors_mm(10, 0, Parameters()).max() < 0.5
    assert searches == [(len(KEYPOINTS), 6)]


@pytest.mark.parametrize("far_mm", [17.5, 22.5, 27.5])
def test_a_part_that_moves_far_is_searched_again(far_mm, searches):
    assert errors_mm(far_mm, 200, Parameters()).max() < 0.5
    assert searches[1][1] == 12 and searches[1][0] < len(KEYPOINTS) / 2


def test_where_all_moves_far_the_matches_are_those_of_the_full_search_alone():
    errors = errors_mm(25, 0, Parameters())
    assert errors.max() < 0.5
    np.testing.assert_array_equal(errors, errors_mm(25, 0, Parameters(near_radius_mm=0)))
