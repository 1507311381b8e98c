"""The whole chest's registration, on the phantom that slides."""

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.engine.terms.volume_change import least_terms
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.transform.field import DisplacementField
from Testing.known_maps import array

pytestmark = pytest.mark.slow

FAST = disco.Parameters.preset("fast")


def register(sliding, parameters=FAST, threads=None, **changed):
    inputs = {role: getattr(sliding, role) for role in ("fixed", "moving", "fixed_mask", "moving_mask")}
    return disco.register(**inputs | changed, parameters=parameters, threads=threads)


def errors(sliding, result, points):
    found = [result.transform.TransformPoint(point) for point in points]
    return np.linalg.norm(found - sliding.fixed_to_moving(points), axis=1)


@pytest.fixture(scope="module")
def lungs_result(sliding):
    return register(sliding, FAST.replace(region="lungs"))


def test_both_sides_of_the_surface_are_right(sliding, sliding_result, lungs_result):
    assert (sliding_result.region, sliding_result.warnings) == ("chest", [])
    limits_mm = {"pleura": 0.7, "organ": 0.7, "spine": 0.3, "rib": 0.5, "wall": 0.5}
    for part, points in sliding.chest_landmarks.items():
        assert errors(sliding, sliding_result, points).mean() < limits_mm[part], part
    assert errors(sliding, lungs_result, sliding.chest_landmarks["spine"]).mean() > 3


def test_the_lungs_keep_their_own_map(sliding, sliding_result, lungs_result):
    points = sliding.fixed_landmarks
    assert errors(sliding, sliding_result, points).mean() < 0.5
    assert np.median(np.abs(sliding_result.to_moving(points) - lungs_result.to_moving(points))) < 1e-3


def test_nothing_folds_even_in_the_seam(sliding_result):
    assert least_terms(DisplacementField.from_itk(Volume.of(sliding_result.displacement))).min() > 0


def test_the_jacobian_is_right_beside_the_seam_and_in_bone(sliding, sliding_result):
    jacobian = Volume.of(sliding_result.jacobian())
    for part in ("pleura", "spine", "rib"):
        points = sliding.chest_landmarks[part]
        assert np.abs(jacobian.linear_at(points[:, ::-1]) - sliding.jacobian_at(points)).mean() < 0.05, part
    lungs = jacobian.values[array(sliding.fixed_mask) > 0]
    assert lungs.min() > 0.5 and lungs.max() < 1.2


def test_in_a_stretched_copy_of_a_scan_the_belly_is_stretched_too(small):
    copies = [sitk.Image(image) for image in (small.fixed, small.fixed_mask)]
    stretch = np.array([0.92, 0.88, 0.75])
    for image in copies:
        image.SetSpacing(stretch * image.GetSpacing())
        image.SetOrigin(stretch * image.GetOrigin())
    result = register(small, moving=copies[0], moving_mask=copies[1])
    liver = np.random.default_rng(0).uniform((-30, -15, -56), (30, 10, -48), (200, 3))
    assert np.linalg.norm(result.to_moving(liver) - stretch * liver, axis=1).mean() < 0.5


def test_the_number_of_threads_does_not_matter(sliding):
    one, three = (register(sliding, FAST.replace(iterations=3), threads) for threads in (1, 3))
    assert one.region == "chest"
    np.testing.assert_array_equal(array(one.displacement), array(three.displacement))
    np.testing.assert_array_equal(array(one.jacobian()), array(three.jacobian()))


@pytest.mark.parametrize(
    ("roles", "named"), [(["fixed"], "the fixed"), (["moving"], "the moving"), (["fixed", "moving"], "either")]
)
def test_a_scan_blanked_to_the_lungs_falls_back_to_them_and_says_so(sliding, caplog, roles, named):
    blanked = {role: sitk.Mask(getattr(sliding, role), getattr(sliding, f"{role}_mask"), -1024) for role in roles}
    brief = FAST.replace(iterations=2, keypoint_weight=0)
    result = register(sliding, brief, **blanked)
    assert (result.region, result.parameters.region) == ("lungs", "chest")
    (warning,) = (warning for warning in result.warnings if "only the lungs were registered" in warning)
    assert f"{named} scan" in warning and warning in caplog.messages
    asked_for = register(sliding, brief.replace(region="lungs"), **blanked)
    np.testing.assert_array_equal(array(result.displacement), array(asked_for.displacement))
    assert warning not in asked_for.warnings


@pytest.mark.parametrize("name", ["chest_curvature_weight", "rigidity_weight", "contact_weight", "anchor_weight"])
def test_the_chests_weights_act_and_are_recorded(sliding, sliding_result, name):
    result = register(sliding, FAST.replace(**{name: 10 * getattr(FAST, name)}))
    assert result.summary(analysis=False)["parameters"][name] == 10 * getattr(FAST, name)
    assert np.abs(array(result.displacement) - array(sliding_result.displacement)).max() > 0.01
