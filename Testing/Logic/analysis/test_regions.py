import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic.analysis.common.labelling import by_side
from DISCOLogic.analysis.findings import analyse
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.lungs import Lungs
from Testing.known_lungs import edited, lobes, millilitres, registration_of, texts_of
from Testing.known_maps import array

pytestmark = pytest.mark.slow


def volumes(rows):
    return np.array([(row["fixed_ml"], row["moving_ml"]) for row in rows])


def true_volumes(fixed_mask, moving_mask, labels):
    return np.array([(millilitres(fixed_mask, label), millilitres(moving_mask, label)) for label in labels])


def binary(mask):
    return edited(mask, lambda labels: labels > 0)


def test_a_mask_of_one_label_has_one_row_and_still_gives_each_lung(small):
    table = analyse(
        *registration_of(small, fixed_mask=binary(small.fixed_mask), moving_mask=binary(small.moving_mask))
    ).table
    assert [(row["label"], row["name"]) for row in table.regions] == [(1, "Lungs")]
    assert [row["name"] for row in table.lungs] == ["Right lung", "Left lung"]
    assert volumes(table.lungs) == pytest.approx(true_volumes(small.fixed_mask, small.moving_mask, (1, 2)), rel=0.003)


def test_lungs_that_touch_are_told_apart(small):
    truth = array(small.fixed_mask)
    joined = truth > 0
    z, y, x = np.array(truth.shape) // 2
    joined[z : z + 4, y : y + 4, x - 20 : x + 20] = True
    assert ndimage.label(joined)[1] == 1
    lungs = Lungs(Volume.of(edited(small.fixed_mask, lambda _: joined)))
    cropped = truth[lungs.box]
    keys, table = by_side(lungs)
    assert np.mean(table[keys(slice(None))][cropped > 0] == cropped[cropped > 0]) > 0.995


def test_the_lobes_of_a_single_lung_are_not_taken_for_two_lungs(small):
    masks = {name: edited(mask, lambda labels: labels * (labels % 2)) for name, mask in lobes(small).items()}
    found = analyse(*registration_of(small, **masks))
    assert not found.table.lungs and [row["name"] for row in found.table.regions] == ["Label 1", "Label 3"]
    assert found.fissures.mean_mm < 1


def test_lobes_have_a_row_each_and_add_up_to_their_lungs(small):
    masks = lobes(small)
    found = analyse(*registration_of(small, moving_label_names={3: "right lower lobe"}, **masks))
    assert volumes(found.table.regions) == pytest.approx(true_volumes(*masks.values(), (1, 2, 3, 4)), abs=0.06)
    assert [row["name"] for row in found.table.regions][1:3] == ["Left lung, label 2", "right lower lobe"]
    assert volumes(found.table.lungs) == pytest.approx(volumes(found.table.regions).reshape(2, 2, 2).sum(0), abs=0.15)


@pytest.mark.parametrize("renumbered", [(0, 2, 1), (0, 20, 7)])
def test_masks_that_number_the_lungs_differently_are_paired_by_place(small, renumbered):
    found = analyse(*registration_of(small, moving_mask=edited(small.moving_mask, np.array(renumbered).take)))
    truth = true_volumes(small.fixed_mask, small.moving_mask, (1, 2))
    assert volumes(found.table.regions) == pytest.approx(truth, abs=0.06)
    assert any("number their regions differently" in warning for warning in texts_of(found))


@pytest.mark.parametrize("plain", ["fixed_mask", "moving_mask"])
def test_lobes_of_one_mask_are_carried_to_the_other(small, plain):
    masks = lobes(small)
    found = analyse(*registration_of(small, **masks | {plain: binary(masks[plain])}))
    assert volumes(found.table.regions) == pytest.approx(true_volumes(*masks.values(), (1, 2, 3, 4)), rel=0.04)
    assert found.fissures is None and any("different regions" in warning for warning in texts_of(found))


@pytest.mark.parametrize("gap", [False, True])
def test_a_displaced_fissure_is_found_at_its_distance(small, gap):
    masks = lobes(small, moving_fissure_mm=5.0)
    if gap:
        masks = {
            name: edited(mask, lambda labels: labels * ~((labels <= 2) & (np.roll(labels, 1, axis=0) > 2)))
            for name, mask in masks.items()
        }
    assert analyse(*registration_of(small, **masks)).fissures.mean_mm == pytest.approx(5.0, abs=0.6)


def test_two_lungs_have_no_fissure(small):
    assert analyse(*registration_of(small)).fissures is None


def test_dice_and_hausdorff_distance_are_itks(small):
    def astray(points):
        return small.fixed_to_moving(points) + (0, 4, 0) + 0.15 * np.maximum(points, 0) * (1, 0, 0)

    registration = registration_of(small, motion=astray)
    transform = sitk.DisplacementFieldTransform(
        sitk.Cast(registration.alignment.field.to_itk().image(), sitk.sitkVectorFloat64)
    )
    masks = small.fixed_mask > 0, sitk.Resample(small.moving_mask > 0, small.fixed, transform, sitk.sitkNearestNeighbor)
    overlap, hausdorff = sitk.LabelOverlapMeasuresImageFilter(), sitk.HausdorffDistanceImageFilter()
    overlap.Execute(*masks)
    hausdorff.Execute(*masks)
    found = analyse(*registration).masks
    assert found.dice == pytest.approx(overlap.GetDiceCoefficient(), abs=0.005) and found.dice < 0.9
    assert found.hausdorff_mm == pytest.approx(hausdorff.GetHausdorffDistance(), abs=1.5) and found.hausdorff_mm > 6
