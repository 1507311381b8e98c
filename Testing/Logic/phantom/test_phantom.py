import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic.phantom import DEEP_BREATH, breathing_phantom, motion, small_phantom
from DISCOLogic.phantom.anatomy import FIELD_OF_VIEW_MM, cavity_depth

voxels = sitk.GetArrayFromImage


def values_at(image, points):
    image = sitk.Cast(image, sitk.sitkFloat32)
    return np.array([image.EvaluateAtPhysicalPoint(point) for point in points])


def deformation_gradient(phantom, points):
    steps = 1e-4 * np.eye(3)
    return (
        np.stack([phantom.fixed_to_moving(points + h) - phantom.fixed_to_moving(points - h) for h in steps], -1) / 2e-4
    )


@pytest.fixture(scope="module")
def sliding():
    return small_phantom(sliding=True)


@pytest.fixture(scope="module")
def surface(sliding):
    """Pairs of fixed points, just inside and just outside the sliding surface."""
    ends = (np.random.default_rng(0).random((6000, 3)) - 0.5) * FIELD_OF_VIEW_MM * sliding.scale
    inside, outside = ends[sliding.in_cavity(ends)][:1500], ends[~sliding.in_cavity(ends)][:1500]
    for _ in range(30):
        middle = (inside + outside) / 2
        within = sliding.in_cavity(middle)[:, None]
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside, outside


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


@pytest.mark.parametrize("name", ["small", "sliding"])
def test_the_true_jacobian_is_that_of_the_landmarks_motion(name, request):
    phantom = request.getfixturevalue(name)
    points = phantom.fixed_landmarks
    assert phantom.fixed_to_moving(points) == pytest.approx(phantom.moving_landmarks)
    assert phantom.true_jacobian == pytest.approx(np.linalg.det(deformation_gradient(phantom, points)), abs=1e-5)
    assert phantom.jacobian_at(points) == pytest.approx(phantom.true_jacobian)


def test_landmarks_lie_on_the_same_vessels_in_both_scans(small):
    fixed = values_at(small.fixed, small.fixed_landmarks)
    assert values_at(small.fixed_mask, small.fixed_landmarks).min() >= 1
    assert np.median(fixed) > -600
    assert np.corrcoef(fixed, values_at(small.moving, small.moving_landmarks))[0, 1] > 0.85
    assert np.corrcoef(fixed, values_at(small.moving, small.moving_landmarks + [2, 2, 2]))[0, 1] < 0.7


@pytest.mark.parametrize("name", ["small", "sliding"])
def test_the_lungs_shrink_and_their_parenchyma_keeps_its_mass(name, request):
    phantom = request.getfixturevalue(name)
    inhale, exhale = (voxels(mask) > 0 for mask in (phantom.fixed_mask, phantom.moving_mask))
    shrinkage = exhale.sum() / inhale.sum()
    densities = np.median(voxels(phantom.fixed)[inhale]) + 1000, np.median(voxels(phantom.moving)[exhale]) + 1000
    lung = np.argwhere(inhale)[::20, ::-1] * phantom.fixed.GetSpacing() + phantom.fixed.GetOrigin()
    assert shrinkage == pytest.approx(phantom.jacobian_at(lung).mean(), abs=0.01)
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


def test_sliding_maps_invert_each_other_and_fold_on_neither_side(sliding):
    points = (np.random.default_rng(0).random((5000, 3)) - 0.5) * FIELD_OF_VIEW_MM * sliding.scale * 1.2
    jacobian = sliding.jacobian_at(points)
    assert np.abs(sliding.moving_to_fixed(sliding.fixed_to_moving(points)) - points).max() < 1e-8
    assert np.abs(sliding.fixed_to_moving(sliding.moving_to_fixed(points)) - points).max() < 1e-8
    assert jacobian == pytest.approx(np.linalg.det(deformation_gradient(sliding, points)), abs=1e-4)
    assert 0.6 < jacobian.min() < jacobian.max() < 1.1


def test_the_cavity_slips_at_the_base_and_not_at_the_apex(sliding, surface):
    inner, outer = (sliding.fixed_to_moving(side) / sliding.scale for side in surface)
    slip, height = np.linalg.norm(inner - outer, axis=1), surface[0][:, 2] / sliding.scale
    assert 15 < slip[height < -90].min() < slip.max() < 35
    assert slip[height > 100].max() < 1.5


def test_sliding_leaves_no_gap_and_no_overlap(sliding, surface):
    for side in surface:
        exhaled = sliding.fixed_to_moving(side) / sliding.scale
        for breath in motion.breaths(sliding=True):
            assert np.abs(cavity_depth(*breath(*exhaled.T))).max() < 1e-5


def test_the_spine_is_still_and_the_ribs_move_nearly_rigidly(sliding):
    spine, ribs = sliding.chest_landmarks["spine"], sliding.chest_landmarks["rib"]
    stretches = np.linalg.svd(deformation_gradient(sliding, ribs), compute_uv=False)
    assert sliding.fixed_to_moving(spine) == pytest.approx(spine, abs=1e-9)
    assert 5 < np.linalg.norm(sliding.fixed_to_moving(ribs) - ribs, axis=1).max() / sliding.scale < 8
    assert np.abs(stretches - 1).max() < 0.05


def test_no_bone_lies_in_the_cavity(sliding):
    bone = np.argwhere(voxels(sliding.fixed) > 150)[:, ::-1] * sliding.fixed.GetSpacing() + sliding.fixed.GetOrigin()
    assert len(bone) > 5000
    assert not sliding.in_cavity(bone).any()


@pytest.mark.parametrize(
    ("name", "inside", "low_hu", "high_hu"),
    [
        ("pleura", True, -900, -750),
        ("organ", True, 20, 80),
        ("spine", False, 180, 620),
        ("rib", False, 180, 620),
        ("wall", False, 0, 60),
    ],
)
def test_chest_landmarks_lie_in_their_tissue_and_clear_of_the_surface(sliding, name, inside, low_hu, high_hu):
    points = sliding.chest_landmarks[name]
    directions = np.random.default_rng(0).normal(size=(100, 1, 3))
    around = points + 2 * directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    assert points.shape == (200, 3)
    assert (sliding.in_cavity(around.reshape(-1, 3)) == inside).all()
    assert low_hu < np.median(values_at(sliding.fixed, points)) < high_hu
    assert low_hu < np.median(values_at(sliding.moving, sliding.fixed_to_moving(points))) < high_hu


@pytest.mark.parametrize(("name", "other_side"), [("organ", motion.wall_to_inhale), ("wall", motion.viscera_to_inhale)])
def test_the_exhale_is_the_inhale_carried_by_each_sides_own_map(name, other_side):
    phantom = breathing_phantom(scale=0.4, noise_hu=(0, 0), sliding=True)
    moving = phantom.fixed_to_moving(phantom.chest_landmarks[name])
    wrong = np.stack(other_side(*moving.T / phantom.scale), axis=-1) * phantom.scale
    in_scan = (np.abs(wrong) < np.abs(phantom.fixed.GetOrigin())).all(axis=1)
    exhale = values_at(phantom.moving, moving[in_scan])
    error = np.abs(values_at(phantom.fixed, phantom.chest_landmarks[name][in_scan]) - exhale).mean()
    assert error < 5
    assert np.abs(values_at(phantom.fixed, wrong[in_scan]) - exhale).mean() > 4 * error


def test_a_deep_breath_moves_the_organs_further_and_keeps_its_truth(sliding):
    deep = breathing_phantom(scale=sliding.scale, sliding=True, excursion=DEEP_BREATH)
    organs = deep.chest_landmarks["organ"]
    descents = [(phantom.fixed_to_moving(organs) - organs)[:, 2].mean() for phantom in (deep, sliding)]
    assert descents[0] > 1.3 * descents[1] > 0
    points = (np.random.default_rng(0).random((5000, 3)) - 0.5) * FIELD_OF_VIEW_MM * deep.scale
    assert np.abs(deep.moving_to_fixed(deep.fixed_to_moving(points)) - points).max() < 1e-8
    assert deep.jacobian_at(points).min() > 0.5
    assert deep.fixed_to_moving(deep.fixed_landmarks) == pytest.approx(deep.moving_landmarks)
    fixed, moving = values_at(deep.fixed, deep.fixed_landmarks), values_at(deep.moving, deep.moving_landmarks)
    assert np.corrcoef(fixed, moving)[0, 1] > 0.8
    assert np.count_nonzero(voxels(deep.fixed_mask)) > 1.22 * np.count_nonzero(voxels(deep.moving_mask))
