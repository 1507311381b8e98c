"""A result with a seam: storing it, and carrying things across it."""

import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.geometry.grid import Grid
from Testing import known_maps as maps

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(sliding_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sliding") / "result"
    sliding_result.save(folder, analysis=False, small_outputs=True)
    return folder


@pytest.fixture(scope="module")
def stored(folder):
    return disco.load(folder)


def test_the_stored_jacobian_is_the_computed_one_also_in_a_copy(sliding_result, stored, tmp_path):
    stored.save(tmp_path / "copy", analysis=False)
    copies = (
        stored.jacobian(),
        disco.load(tmp_path / "copy").jacobian(),
        sitk.ReadImage(tmp_path / "copy/jacobian.nrrd"),
    )
    for jacobian in copies:
        np.testing.assert_allclose(maps.array(jacobian), maps.array(sliding_result.jacobian()), atol=1e-5)


DAMAGE = {
    "has no chest_parts.nrrd": lambda file: file.unlink(),
    "chest_parts.nrrd is damaged: it cannot be read": lambda file: file.write_text("NRRD"),
    "does not label the nodes": lambda file: shutil.copy(file.with_name("fixed_mask.nrrd"), file),
    "does not label the nodes of": lambda file: sitk.WriteImage(sitk.ReadImage(file) * 0, file),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_without_its_parts_a_result_has_no_jacobian_but_still_carries(sliding, stored, folder, tmp_path, message):
    DAMAGE[message](shutil.copytree(folder, tmp_path / "result") / "chest_parts.nrrd")
    result = disco.load(tmp_path / "result")
    with pytest.raises(disco.InputError, match=message):
        result.jacobian()
    np.testing.assert_array_equal(result.to_moving(sliding.fixed_landmarks), stored.to_moving(sliding.fixed_landmarks))


def test_points_near_the_seam_go_where_itk_takes_them_and_come_back(sliding, stored, folder):
    itk = sitk.DisplacementFieldTransform(sitk.ReadImage(folder / "displacement.nrrd", sitk.sitkVectorFloat64))
    points = maps.near_the_seam(sliding, 20_000)
    moved = stored.to_moving(points)
    np.testing.assert_allclose(moved, [itk.TransformPoint(point) for point in points], atol=1e-4)
    np.testing.assert_allclose(stored.to_fixed(moved), points, atol=0.01)


@pytest.mark.parametrize("to", ["fixed", "moving"])
def test_an_image_is_carried_rightly_on_both_sides_of_the_seam(sliding, stored, to):
    """The image holds each voxel's height, so the carried one shows how far each place has slid."""
    heights = maps.image_of(lambda points: points[:, 2], Grid.of(sliding.fixed))
    carried = getattr(stored, f"to_{to}")(heights, kind="dose")
    for part in ("pleura", "rib"):
        ends = sliding.chest_landmarks[part], sliding.fixed_to_moving(sliding.chest_landmarks[part])
        here, there = ends if to == "fixed" else ends[::-1]
        found = [carried.EvaluateAtPhysicalPoint(point) for point in here]
        assert np.abs(found - there[:, 2]).mean() < 0.5, part
