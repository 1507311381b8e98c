import itertools

import numpy as np
import pytest
from scipy import ndimage

from DISCOLogic.engine.keypoints.correlation_costs import correlation_costs, lattices
from DISCOLogic.engine.keypoints.foerstner import distinctiveness, find_keypoints
from DISCOLogic.engine.keypoints.ngf_costs import ngf_costs
from DISCOLogic.engine.keypoints.search_space import SearchSpace, confine
from DISCOLogic.geometry.filters import gaussian_taps
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume

GRID = Grid(np.zeros(3), np.full(3, 1.5), (57, 26, 29))
KEYPOINTS = np.array([[12, 13, 14], [11, 12, 13], [1, 24, 2], [56, 0, 28]])
PAD = 20


def texture(seed):
    noise = np.random.default_rng(seed).normal(size=GRID.shape)
    return Volume((500 * ndimage.gaussian_filter(noise, 1)).astype(np.float32), GRID)


def slopes(image):
    inner = np.array(np.gradient(image.values.astype(float), 1.5))[:, 1:-1, 1:-1, 1:-1]
    return np.pad(inner, [(0, 0), *[(1, 1)] * 3])


def each_displacement(space, cost):
    steps = space.step * np.array(list(itertools.product(range(-space.reach, space.reach + 1), repeat=3)))
    patches = [keypoint + space.patch + PAD for keypoint in KEYPOINTS]
    costs = [[cost(tuple(patch.T), tuple((patch + step).T)) for step in steps] for patch in patches]
    return np.reshape(costs, (-1, *[space.side] * 3))


def test_the_papers_search_has_35937_displacements_and_64_patch_voxels():
    space = SearchSpace(16, 2, 7, 2)
    assert (space.side**3, len(space.patch), space.patch.min(), space.patch.max()) == (35937, 64, -3, 3)


@pytest.mark.parametrize("space", [SearchSpace(3, 2, 7, 2), SearchSpace(2, 3, 5, 2), SearchSpace(2, 1, 3, 1)])
def test_ngf_costs_are_equation_2(space):
    f, m = (np.pad(np.moveaxis(slopes(texture(seed)), 0, -1), [*[(PAD, PAD)] * 3, (0, 0)]) for seed in (0, 1))

    def cost(here, there):
        a, b = f[here], m[there]
        return np.mean(1 - (144 + (a * b).sum(1)) ** 2 / ((144 + (a * a).sum(1)) * (144 + (b * b).sum(1))))

    found = ngf_costs(texture(0), texture(1), KEYPOINTS, space, 12)
    np.testing.assert_allclose(found, each_displacement(space, cost), atol=1e-5)


@pytest.mark.parametrize("space", [SearchSpace(2, 2, 9, 2), SearchSpace(3, 1, 3, 1), SearchSpace(8, 1, 11, 1)])
def test_correlation_costs_are_their_formula(space):
    f, m = (np.pad(texture(seed).values.astype(float), PAD) for seed in (0, 1))
    inside, floor = np.pad(np.ones(GRID.shape), PAD), len(space.patch) * 20**2

    def cost(here, there):
        a, b = f[here], m[there]
        return 1 - inside[there][len(a) // 2] * (a @ b) / np.sqrt((a @ a + floor) * (b @ b + floor))

    found = correlation_costs(lattices(texture(0), space, 20), lattices(texture(1), space, 20), KEYPOINTS, space)
    np.testing.assert_allclose(found, each_displacement(space, cost), atol=1e-5)


def test_displacements_out_of_the_lungs_cost_most():
    space, allowed = SearchSpace(3, 2, 1, 1), texture(2).values > 0
    costs, padded = np.zeros((4, 7, 7, 7), np.float32), np.pad(allowed, PAD, mode="edge")
    confine(costs, KEYPOINTS, 2, allowed)
    np.testing.assert_array_equal(costs, each_displacement(space, lambda _, there: ~padded[there]))


def test_distinctiveness_is_the_foerstner_operator():
    tensor, allowed = np.einsum("a...,b...->...ab", *[slopes(texture(0))] * 2), np.zeros(GRID.shape, bool)
    allowed[1:-1, 5:-1, 1:-7] = True
    for axis in range(3):
        tensor = ndimage.correlate1d(tensor, gaussian_taps(1.4 / 1.5), axis, mode="constant")
    expected = allowed / np.trace(np.linalg.inv(tensor), axis1=-2, axis2=-1)
    np.testing.assert_allclose(distinctiveness(texture(0), allowed, 1.4), expected, rtol=1e-3)


def test_keypoints_are_the_local_maxima_and_no_more_than_asked_for():
    allowed = texture(2).values > -50
    response = distinctiveness(texture(0), allowed, 1.4)
    maxima = np.argwhere((response == ndimage.maximum_filter(response, 5)) & (response > 0))
    np.testing.assert_array_equal(find_keypoints(texture(0), allowed, 1.4, 8, 10_000), maxima)
    few = find_keypoints(texture(0), allowed, 1.4, 8, 20)
    assert len(few) == 20 < len(maxima)
    assert set(map(tuple, few)) < set(map(tuple, maxima))


def test_a_flat_image_has_no_keypoints():
    flat = Volume(np.full(GRID.shape, -800, np.float32), GRID)
    assert len(find_keypoints(flat, np.ones(GRID.shape, bool), 1.4, 8, 100)) == 0
