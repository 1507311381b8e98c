import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic.phantom import breathing_phantom, motion, small_phantom
from DISCOLogic.phantom.anatomy import FIELD_OF_VIEW_MM

voxels = sitk.GetArrayFromImage


def values_at(image, points):
    image = sitk.Cast(image, sitk.sitkFloat32)
    return np.array([image.EvaluateAtPhysicalPoint(point) for point in points])


def test_an_adult_breath_is_large_and_not_affine(small):
    fixed, moving = small.fixed_landmarks / small.scale, small.moving_landmarks / small.scale
    design = np.c_[fixed, np.ones(len(fixed))]
    left_by_affine = design @ np.linalg.lstsq(design, moving)[0] - moving
    assert np.linalg.norm(moving - fixed, axis=1).mean() > 20
    assert np.linalg.norm(left_by_affine, axis=1).mean() > 2


def test_the_motion_folds_nowhere_and_its_two_directions_agree(small):
    points = (np.random.default_rng(0).random((5000, 3)) - 0.5) * FIELD_OF_VIEW_MM * 1.2
    assert motion.expansion(*points.T).min() > 1
    assert np.abs(small.moving_to_fixed(small.fixed_to_moving(points)) - points).max() < 1e-8


def test_the_true_jacobian_is_that_of_the_landmarks_motion(small):
    points = small.fixed_landmarks
    slopes = [(small.fixed_to_moving(points + h) - small.fixed_to_moving(points - h)) / 0.02 for h in 0.01 * np.eye(3)]
    assert small.fixed_to_moving(points) == pytest.approx(small.moving_landmarks)
    assert small.true_jacobian == pytest.approx(np.linalg.det(np.stack(slopes, axis=-1)), abs=1e-5)
    assert small.jacobian_at(points) == pytest.approx(small.true_jacobian)


def test_landmarks_lie_on_the_same_vessels_in_both_scans(small):
    fixed = values_at(small.fixed, small.fixed_landmarks)
    assert values_at(small.fixed_mask, small.fixed_landmarks).min() >= 1
    assert np.median(fixed) > -600
    assert np.corrcoef(fixed, values_at(small.moving, small.moving_landmarks))[0, 1] > 0.85
    assert np.corrcoef(fixed, values_at(small.moving, small.moving_landmarks + [2, 2, 2]))[0, 1] < 0.7


def test_the_lungs_shrink_and_their_parenchyma_keeps_its_mass(small):
    inhale, exhale = (voxels(mask) > 0 for mask in (small.fixed_mask, small.moving_mask))
    shrinkage = exhale.sum() / inhale.sum()
    densities = np.median(voxels(small.fixed)[inhale]) + 1000, np.median(voxels(small.moving)[exhale]) + 1000
    assert shrinkage == pytest.approx(small.true_jacobian.mean(), abs=0.01)
    assert densities[0] / densities[1] == pytest.approx(shrinkage, abs=0.04)


def test_label_1_is_the_patients_right_lung(small):
    shapes = sitk.LabelShapeStatisticsImageFilter()
    shapes.Execute(small.fixed_mask)
    assert shapes.GetCentroid(1)[0] < 0 < shapes.GetCentroid(2)[0]


def test_disease_takes_the_shares_asked_for_and_has_its_densities():
    phantom = breathing_phantom(scale=0.4, trapped_air_share=0.3, emphysema_share=0.2, noise_hu=(0, 0))
    classes = voxels(phantom.tissue_classes)
    assert np.bincount(classes[classes > 0])[1:] / np.count_nonzero(classes) == pytest.approx([0.5, 0.3, 0.2], abs=0.01)
    for kind, below_950_inhaled, below_856_exhaled in ((1, False, False), (2, False, True), (3, True, True)):
        indices = np.argwhere(ndimage.binary_erosion(classes == kind, iterations=2))[::20, ::-1]
        points = indices * phantom.fixed.GetSpacing() + phantom.fixed.GetOrigin()
        assert (np.median(values_at(phantom.fixed, points)) < -950) == below_950_inhaled
        assert (np.median(values_at(phantom.moving, phantom.fixed_to_moving(points))) < -856) == below_856_exhaled


def test_the_seed_decides_the_phantom(small):
    assert np.array_equal(voxels(small_phantom().moving), voxels(small.moving))
    assert not np.allclose(small_phantom(1).fixed_landmarks[:10], small.fixed_landmarks[:10])


def test_saved_files_hold_the_phantom(small, small_case):
    moving = sitk.ReadImage(small_case / "moving.nii.gz")
    assert np.array_equal(voxels(moving), voxels(small.moving))
    assert moving.GetOrigin() == pytest.approx(small.moving.GetOrigin())
    assert np.loadtxt(small_case / "moving_landmarks.txt") == pytest.approx(small.moving_landmarks, abs=1e-6)
