"""The images keep a right order, mend a wrong one, and show an unlabelled projection."""

import itertools

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.errors import InputError
from DISCOLogic.scan.acquisition.ct import read_ct
from DISCOLogic.scan.phases.loop import shortest_tour
from Testing.input_files import like, shifted, voxels
from Testing.phase_files import breath, found, write_files

SHUFFLED = [4, 8, 1, 6, 0, 3, 9, 5, 2, 7]


def ordered(images, given):
    phases, warnings = found([images[index] for index in given])
    return [given[phase.given_index] for phase in phases], warnings


def is_loop(order):
    start = order.index(min(order))
    onward = order[start + 1 :] + order[:start]
    return onward in (sorted(onward), sorted(onward, reverse=True))


def test_a_shuffled_breath_becomes_a_loop_from_the_inhale():
    order, warnings = ordered(breath(), SHUFFLED)
    assert is_loop(order)
    assert order[0] == 0
    assert "direction of time is unknown" in warnings


@pytest.mark.parametrize("given", [[0, 1, 3, 2, 4, 5, 6, 7, 8, 9], [0, 9, 1, 8, 2, 7, 3, 6, 4, 5]])
def test_a_swap_or_an_order_by_volume_is_mended(given):
    assert is_loop(ordered(breath(), given)[0])


@pytest.mark.parametrize("lead", [0, 0.08])
@pytest.mark.parametrize("given", [range(10), range(6), [5, 6, 7, 8, 9, 0, 1, 2, 3, 4], [0, 1, 2, 3, 4, 5, 8]])
def test_a_right_order_is_kept_with_or_without_hysteresis(given, lead):
    assert ordered(breath(lead=lead), given) == (list(given), "")


def test_unequal_grids_change_nothing():
    images = list(breath())
    images[2] = sitk.Expand(images[2], (2, 2, 2))[4:-6, 2:, 3:]
    images[5] = sitk.DICOMOrient(images[5], "SAR")
    tilted = sitk.Image(images[7])
    tilted.SetDirection(sitk.Euler3DTransform((0, 0, 0), 0, 0, 0.02).GetMatrix())
    images[7] = sitk.Resample(images[7], sitk.Expand(tilted, (3, 3, 1)), defaultPixelValue=-1000)
    assert ordered(images, range(10)) == (list(range(10)), "")
    assert is_loop(ordered(images, SHUFFLED)[0])


def with_artefact(images):
    values = voxels(images[1])
    values[4:10] = voxels(images[6])[4:10]
    return like(images[1], values)


@pytest.mark.parametrize(
    "spoil", [with_artefact, lambda _: breath(3, scale=0.85)[0], lambda images: shifted(images[1], (0, 0, 900))]
)
def test_one_spoiled_phase_does_not_scramble_the_rest(spoil):
    images = list(breath())
    images[1] = spoil(images)
    assert ordered(images, range(10)) == (list(range(10)), "")
    order, warnings = ordered(images, SHUFFLED)
    assert sorted(order) == list(range(10))
    assert is_loop([index for index in order if index != 1])
    assert ("index 2 is like no other phase" in warnings) == (spoil is not with_artefact)


def test_percentages_are_followed_against_the_images_with_a_warning(tmp_path):
    paths = write_files(tmp_path, [breath()[index] for index in SHUFFLED], [f"{index}0%.nii" for index in range(10)])
    phases, warnings = found(tmp_path)
    assert [phase.path for phase in phases] == list(map(str, paths))
    assert "contradict their percentages" in warnings


def test_lungs_that_fill_three_times_are_refused():
    """The patient slides once round a circle, while the lungs' density swings three times."""
    image, images = breath()[0], []
    body = sitk.BinaryFillhole(sitk.BinaryMorphologicalClosing(image > -500, (2, 2, 2)))
    lungs = voxels(body & (image < -500))
    for turn in np.arange(12) * np.pi / 6:
        values = voxels(image) + lungs * np.int16(50 * np.cos(3 * turn))
        images.append(shifted(like(image, values), (10 * np.cos(turn), 10 * np.sin(turn), 0)))
    with pytest.raises(InputError, match=r"cannot be ordered.*rises and falls more than once"):
        found(images)


@pytest.mark.parametrize(("step", "cause"), [(22, "resemble no other"), (500, "do not cover the same part")])
def test_unrelated_scans_are_refused(step, cause):
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    with pytest.raises(InputError, match=f"cannot be ordered.*{cause}"):
        found([shifted(breath()[0], np.multiply(step, corner)) for corner in corners])


def test_unlabelled_projections_are_left_out():
    stack = np.stack(list(map(voxels, breath())))
    extras = [like(breath()[0], np.rint(project(stack, 0)).astype(np.int16)) for project in (np.mean, np.max, np.min)]
    order, warnings = ordered([*breath(), *extras], [10, 0, 1, 2, 11, 3, 4, 5, 6, 7, 8, 9, 12])
    assert order == list(range(10))
    for words in ("index 0 is an average", "index 4 is a maximum", "index 12 is a minimum"):
        assert words in warnings


def test_the_tour_is_the_shortest_of_all():
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, 8))])
    for points in np.random.default_rng(0).normal(size=(20, 8, 3)):
        costs = np.linalg.norm(points[:, None] - points, axis=-1)
        tour = shortest_tour(costs)
        assert costs[tour, np.roll(tour, 1)].sum() == pytest.approx(costs[tours, np.roll(tours, 1, 1)].sum(1).min())


@pytest.mark.parametrize("folder", ["cases/cycle1", "files/popi/ten_phases"])
def test_ten_phases_in_a_folder_and_shuffled(shared, folder):
    phases, warnings = found(shared / folder)
    assert [phase.name for phase in phases] == [f"{number}%" for number in range(0, 100, 10)]
    assert "contradict" not in warnings
    images = [read_ct(phase.source, name="phase", series=phase.series, opener=phase.opener).image() for phase in phases]
    assert is_loop(ordered(images, SHUFFLED)[0])
