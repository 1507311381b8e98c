"""Proposals, good and bad, for the lungs of the phantom."""

import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.lobes.division import ImplausibleLobes, divide, sides_of
from DISCOLogic.scan.lungs import Lungs


@pytest.fixture
def sides(small):
    return Volume.of(small.fixed_mask)


def test_gaps_specks_and_spills_are_mended_and_the_lungs_keep_every_voxel(sides, lobed):
    truth = lobed.fixed_lobes.values
    proposed = np.where(truth, truth, ndimage.grey_dilation(truth, (1, 1, 3)))
    random = np.random.default_rng(0)
    specks = (random.random(truth.shape) < 0.08) & (truth > 0)
    proposed[specks] = random.integers(0, 6, specks.sum())
    every_other_slice = sides.with_values(proposed).cropped((slice(1, None, 2), slice(0, None), slice(0, None)))
    lobes = divide(sides, every_other_slice).values
    assert np.array_equal(np.array([0, 2, 2, 1, 1, 1])[lobes], sides.values)
    assert (lobes == truth)[truth > 0].mean() > 0.97


def test_a_single_lung_gets_its_own_lobes(sides, lobed):
    truth = lobed.fixed_lobes.values * (sides.values == 2)
    assert np.array_equal(divide(sides.with_values(sides.values & 2), sides.with_values(truth)).values, truth)


def relabelled(*labels):
    return lambda lobes: np.array([0, *labels], np.uint8)[lobes]


def striped(lobes):
    lobes = lobes.copy()
    lobes[::6] = relabelled(2, 1, 3, 4, 5)(lobes[::6])
    return lobes


def without_apices(lobes):
    return lobes * (np.arange(len(lobes)) < 0.55 * len(lobes))[:, None, None].astype(np.uint8)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (relabelled(3, 5, 1, 1, 2), "lobes of the other side in 100% of the right lung"),
        (relabelled(2, 1, 3, 4, 5), "left upper lobe does not lie above the left lower"),
        (relabelled(1, 2, 4, 3, 5), "right upper lobe does not lie above the right middle"),
        (relabelled(1, 2, 3, 5, 4), "right middle lobe does not lie in front of the right lower"),
        (relabelled(1, 2, 3, 3, 5), "right middle lobe is missing"),
        (relabelled(0, 0, 0, 0, 0), "cover only 0% of the right lung"),
        (without_apices, r"cover only \d\d% of the right lung"),
        (striped, "of the left lung lies in pieces"),
        (lambda lobes: np.where(lobes, lobes, np.uint8(5)), "80% of the network's lobes lie outside the lungs"),
    ],
)
def test_lobes_that_cannot_be_right_are_refused_with_the_reason(sides, lobed, spoil, reason):
    with pytest.raises(ImplausibleLobes, match=reason):
        divide(sides, sides.with_values(spoil(lobed.fixed_lobes.values)))


@pytest.mark.parametrize("labels", [(0, 1, 1), (0, 2, 1), (0, 7, 200)])
def test_the_sides_of_a_given_mask_come_from_its_shape(sides, labels):
    found = sides_of(Lungs(sides.with_values(np.array(labels, np.uint8)[sides.values]))).values
    assert np.array_equal(found > 0, sides.values > 0) and (found != sides.values).sum() < 1e-3 * (found > 0).sum()


def test_a_given_mask_of_one_lung_has_no_sides(sides):
    with pytest.raises(ImplausibleLobes, match="a right and a left lung"):
        sides_of(Lungs(sides.with_values(sides.values & 1)))
