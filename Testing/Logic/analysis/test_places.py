"""A check that raises a doubt says where to look. The errors are planted, so their places are known."""

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.analysis.findings import analyse
from DISCOLogic.analysis.quality.check import Check
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.acquisition.sorting import SortingArtefact
from DISCOLogic.scan.flaws import Flaws
from Testing.known_lungs import Registration, edited, registration_of, with_error


def places(registration):
    checks = analyse(*registration).record()["quality"]["checks"]
    assert not any(check["place_mm"] for check in checks if check["verdict"] in ("pass", "skipped"))
    return {check["name"]: np.array(check["place_mm"]) for check in checks if check["place_mm"]}


def label_at(mask, point):
    return mask[mask.TransformPhysicalPointToIndex(point.tolist())]


def test_the_place_lies_within_the_largest_part_even_if_that_is_a_ring():
    z, y, x = np.indices((9, 40, 40))
    ring = np.hypot(np.hypot(y - 20, x - 20) - 12, z - 4) < 3
    region = Volume(ring | (z + y + x < 4), Grid(np.array([100.0, 0, -50]), np.array([3.0, 2, 1]), ring.shape))
    place = Check("", "", "review", None, "", "").at(region).place_mm
    assert place[2] == 112 and np.hypot(place[0] + 50 - 20, place[1] / 2 - 20) == pytest.approx(12, abs=1.5)


def test_an_error_in_the_lung_and_its_fold_are_placed(small):
    left = small.fixed_landmarks[small.fixed_landmarks[:, 0] > 0]
    centre = np.array([*np.median(left[:, :2], axis=0), np.quantile(left[:, 2], 0.2)])

    def motion(points):
        weight = np.exp(-0.5 * ((points - centre) ** 2).sum(axis=1, keepdims=True) / 8**2)
        return small.fixed_to_moving(points) + weight * (0, 18, 0)

    found = places(registration_of(small, motion=motion))
    assert np.linalg.norm(found["local_alignment"] - centre) < 12
    assert np.linalg.norm(found["volume_change"] - centre - (0, 8, 0)) < 6  # where the bump is steepest


def test_a_lung_out_of_balance_and_a_sorting_artefact_are_placed(small):
    left = sitk.GetArrayFromImage(small.moving_mask) == 2
    z = np.median(small.fixed_landmarks[:, 2]) + 10
    registration = registration_of(small, moving=edited(small.moving, lambda hu: hu + 120 * left))
    registration.pair.flaws = Flaws(artefacts=([SortingArtefact((z,), (z - 4, z + 4))], ()))
    found = places(registration)
    assert label_at(small.fixed_mask, found["air_balance"]) == 2
    assert abs(found["sorting"][2] - z) < 4 and label_at(small.fixed_mask, found["sorting"])


def test_masks_that_differ_are_placed_where_they_do(small):
    def without_left_top(labels):
        return np.where((labels == 2) & (np.arange(len(labels)) > 0.5 * len(labels))[:, None, None], 0, labels)

    place = places(registration_of(small, fixed_mask=edited(small.fixed_mask, without_left_top)))["lung_outlines"]
    assert label_at(small.fixed_mask, place) == 2 and not label_at(edited(small.fixed_mask, without_left_top), place)


@pytest.mark.slow
def test_a_misaligned_spine_is_placed(sliding, sliding_result):
    spine = sliding.chest_landmarks["spine"].mean(0)
    found = places(with_error(Registration.of(sliding_result), spine, (14, 14, 1000), (0, 10, 0)))
    assert np.linalg.norm((found["bone_alignment"] - spine)[:2]) < 14
