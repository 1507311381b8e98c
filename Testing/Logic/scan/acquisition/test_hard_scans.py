"""Each kind of hard scan, made from the phantom and registered as a user would."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import DISCOLogic as disco
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom import breathing_phantom
from Testing.known_lungs import edited
from Testing.known_maps import array

pytestmark = pytest.mark.slow

FAST = disco.Parameters.preset("fast").replace(region="lungs")


@pytest.fixture(scope="module")
def child():
    return breathing_phantom(scale=0.5, emphysema_share=0.15)


def places(image):
    return np.moveaxis(Grid.of(image).points()[..., ::-1], 3, 0)


def filled(image, where, value):
    return edited(image, lambda hu: np.where(where(*places(image)), value, hu))


def errors(result, phantom, kept=slice(None)):
    return np.linalg.norm(result.to_moving(phantom.fixed_landmarks) - phantom.moving_landmarks, axis=1)[kept]


def true_ventilation(phantom, kept=lambda landings: slice(None)):
    points = Volume.of(phantom.fixed_mask).points(5)[:, ::-1]
    return 1 / phantom.jacobian_at(points[kept(phantom.fixed_to_moving(points))]).mean() - 1


def total(result):
    return result.summary()["lung_function"]["total"]


def not_passed(result):
    return {check["name"] for check in result.summary()["quality"]["checks"] if check["verdict"] in ("review", "fail")}


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.summary()["warnings"])


def assert_no_densities(result):
    function, lung = result.summary()["lung_function"], array(result.fixed_mask) > 0
    assert not function["density_valid"] and function["total"]["ventilation_mean"] > 0
    for row in (function["total"], *function["lungs"], *function["regions"]):
        figures = [value for name, value in row.items() if name.startswith(("laa", "perc15", "prm"))]
        assert figures == [None] * 9
    assert not array(result.map("prm")).any() and not np.isnan(array(result.map("ventilation"))[lung]).all()
    by_density = array(result.map("density_ventilation"))
    assert np.isnan(by_density).any() and not np.nan_to_num(by_density).any()


def blanked(image, mask, value=-1024, margin=0):
    return edited(image, lambda hu: np.where(ndimage.maximum_filter(array(mask), 2 * margin + 1), hu, value))


def assert_right_despite(result, phantom, is_cut):
    assert errors(result, phantom, ~is_cut(*phantom.moving_landmarks.T)).mean() < 0.6
    truth = true_ventilation(phantom, lambda landings: ~is_cut(*landings.T))
    assert total(result)["ventilation_mean"] == pytest.approx(truth, abs=0.03)
    assert warned(result, "lung lies outside the moving scan")


CUTS = {
    "base": lambda x, y, z: z < -22,
    "oblique apex": lambda x, y, z: z > 30 + 0.2 * x,
    "circle": lambda x, y, z: np.hypot(x - 28, y) > 62,
    "missing slab": lambda x, y, z: np.abs(z - 10) < 5,
}


@pytest.mark.parametrize(
    ("cut", "value"),
    [
        ("base", -3024),
        ("base", 0),
        ("oblique apex", -1000),
        ("circle", -1000),
        ("circle", 250),
        ("missing slab", -1024),
    ],
)
def test_lung_that_padding_hides_is_unknown_and_the_rest_is_right(child, cut, value):
    result = disco.register(child.fixed, filled(child.moving, CUTS[cut], value), parameters=FAST)
    assert_right_despite(result, child, CUTS[cut])
    assert not_passed(result) == ({"mask_shape"} if cut == "missing slab" else set())

    lung = array(result.fixed_mask) > 0
    hidden = CUTS[cut](*child.fixed_to_moving(np.stack(places(child.fixed), 3)[lung]).T)
    unknown = np.isnan(array(result.map("ventilation")))
    assert np.mean(unknown[lung] == hidden) > 0.94 and not unknown[~lung].any()
    assert not array(result.map("prm"))[unknown].any() and np.isnan(array(result.map("density_ventilation"))).any()
    assert total(result)["covered_percent"] == pytest.approx(100 - 100 * unknown[lung].mean(), abs=0.1)


@pytest.mark.parametrize("first_slice", [24, 28, 32, 36])
def test_the_dome_of_the_diaphragm_at_a_shallow_cut_is_not_taken_for_lung(child, first_slice):
    found = array(disco.segment(child.moving[:, :, first_slice:])) > 0
    truth = array(child.moving_mask)[first_slice:] > 0
    assert np.count_nonzero(found & ~ndimage.binary_dilation(truth)) < 0.01 * truth.sum()


def test_padding_of_the_fixed_scan_counts_too(child):
    result = disco.register(filled(child.fixed, CUTS["circle"], 0), child.moving, parameters=FAST)
    assert errors(result, child, ~CUTS["circle"](*child.fixed_landmarks.T)).mean() < 0.6
    assert warned(result, "lung lies outside the fixed scan")


def test_padding_within_the_reconstruction_circle_is_found_too(child):
    moving = filled(filled(child.moving, CUTS["base"], 0), lambda x, y, z: np.hypot(x, y) > 92, -2048)
    assert_right_despite(disco.register(child.fixed, moving, parameters=FAST), child, CUTS["base"])


def test_a_mask_that_stops_short_of_a_cut_does_not_hide_it(child):
    mask = filled(child.moving_mask, lambda x, y, z: z < -19, 0)
    result = disco.register(child.fixed, filled(child.moving, CUTS["base"], -1024), child.fixed_mask, mask, FAST)
    assert_right_despite(result, child, CUTS["base"])


def test_a_cut_is_found_in_a_scan_that_is_blanked_around_the_lungs(child):
    def is_cut(x, y, z):
        return x > 50

    moving = filled(blanked(child.moving, child.moving_mask), is_cut, -1024)
    result = disco.register(child.fixed, moving, parameters=FAST)
    assert_right_despite(result, child, is_cut)


def test_lungs_that_both_scans_cut_off_alike_get_a_warning(child):
    result = disco.register(child.fixed[:, :, :68], child.moving[:, :, :72], parameters=FAST.replace(iterations=1))
    assert warned(result, "The fixed scan cuts off") and warned(result, "The moving scan cuts off")


def test_a_frame_around_zero_corners_is_not_a_body(child):
    framed = filled(child.moving, lambda x, y, z: np.hypot(x / 86, y / 80) > 1, 0)
    framed = filled(framed, lambda x, y, z: np.abs(y) > 61, 100)
    found, truth = array(disco.segment(framed)) > 0, array(child.moving_mask) > 0
    assert 2 * np.sum(found & truth) / (found.sum() + truth.sum()) > 0.95


def test_a_mask_drawn_over_the_padding_adds_no_emphysema(small):
    fixed = filled(small.fixed, lambda x, y, z: z < -35, -2048)
    result = disco.register(fixed, small.moving, small.fixed_mask, small.moving_mask, FAST)
    assert total(result)["laa950_inhale_percent"] < 1


@pytest.mark.parametrize(("soft", "sigma_voxels"), [("moving", (0, 1.2, 1.2)), ("fixed", (0, 0, 1.5))])
def test_a_scan_does_not_ventilate_against_its_blurred_copy(child, soft, sigma_voxels):
    blurred = edited(child.fixed, lambda hu: ndimage.gaussian_filter(hu.astype(float), sigma_voxels))
    result = disco.register(**{"fixed": child.fixed, "moving": child.fixed, soft: blurred}, parameters=FAST)
    assert abs(total(result)["ventilation_mean"]) < 0.01 and warned(result, f"The {soft} scan is less sharp")


def test_a_rat_is_registered_as_well_as_a_human_of_the_same_shape():
    results = {}
    for scale in (0.1, 0.3):
        phantom = breathing_phantom(scale=scale, spacing_mm=3 * scale, sliding=True)
        result = disco.register(phantom.fixed, phantom.moving, parameters=FAST.replace(region="chest"))
        spine = phantom.chest_landmarks["spine"]
        assert errors(result, phantom).mean() < 1.2 * scale and not not_passed(result)
        assert np.linalg.norm(result.to_moving(spine) - spine, axis=1).mean() < 1.2 * scale
        assert total(result)["ventilation_mean"] == pytest.approx(true_ventilation(phantom), abs=0.03)
        results[scale] = result.summary()
    assert results[0.3]["scale"] == pytest.approx(3 * results[0.1]["scale"], rel=0.01)
    assert results[0.3]["optimiser"][2]["voxel_mm"] == pytest.approx(3 * results[0.1]["optimiser"][2]["voxel_mm"], 0.02)


def test_the_scale_can_be_set(small):
    result = disco.register(small.fixed, small.moving, parameters=FAST.replace(scale=0.9, iterations=1))
    assert result.summary(analysis=False)["scale"] == 0.9


@pytest.mark.parametrize(("air_hu", "water_hu"), [(-850, 0), (-1120, 0), (-700, 220)])
def test_a_scan_that_is_not_calibrated_is_registered_with_a_warning(child, air_hu, water_hu):
    moving = edited(child.moving, lambda hu: water_hu + hu * ((water_hu - air_hu) / 1000))
    result = disco.register(child.fixed, moving, parameters=FAST)
    assert errors(result, child).mean() < 0.6 and warned(result, "moving scan", "not calibrated")
    assert result.summary()["inputs"]["moving"]["air_hu"] == pytest.approx(air_hu, abs=4)
    assert_no_densities(result)
    assert array(result.warped())[array(child.fixed_mask) > 0].min() > air_hu - 150  # as it was given


def test_densities_are_given_only_if_the_stored_values_show_their_offset(child):
    def registered(offset):
        return disco.register(edited(child.fixed, lambda hu: (hu + offset).clip(0)), child.moving, parameters=FAST)

    assert total(registered(1024))["laa950_inhale_percent"] > 1
    unsure = registered(1000)
    assert warned(unsure, "could also be 1000")
    assert_no_densities(unsure)


@pytest.mark.parametrize("floor_hu", [-940, -850])
def test_a_scan_that_is_clipped_is_registered_with_a_warning(child, floor_hu):
    result = disco.register(edited(child.fixed, lambda hu: hu.clip(floor_hu)), child.moving, parameters=FAST)
    assert errors(result, child).mean() < 0.6 and warned(result, f"fixed scan lies below {floor_hu} HU")
    assert_no_densities(result)


@pytest.mark.parametrize(("value", "margin"), [(-1024, 0), (0, 0), (-1000, 2)])
def test_a_scan_that_is_blanked_around_the_lungs_needs_no_mask(child, value, margin):
    moving = blanked(child.moving, child.moving_mask, value, margin)
    result = disco.register(child.fixed, moving, parameters=FAST)
    assert errors(result, child).mean() < 0.6 and total(result)["covered_percent"] == 100
    assert total(result)["ventilation_mean"] == pytest.approx(true_ventilation(child), abs=0.01)
    assert not not_passed(result)


def test_a_blank_that_reaches_into_the_lungs_of_one_scan_does_not_pass(child):
    inner = edited(child.fixed_mask, lambda labels: ndimage.binary_erosion(labels))
    result = disco.register(blanked(child.fixed, inner), child.moving, parameters=FAST)
    assert not_passed(result) == {"mask_shape"}
    assert "blank around the fixed scan's lungs" in result.summary()["quality"]["reasons"][0]


@pytest.mark.parametrize(
    ("role", "label", "name", "with_masks"),
    [("moving", 1, "right", False), ("moving", 2, "left", True), ("fixed", 2, "left", False)],
)
def test_only_the_lung_that_both_scans_have_is_registered(child, role, label, name, with_masks):
    inputs = {key: getattr(child, key) for key in ("fixed", "moving", *("fixed_mask", "moving_mask") * with_masks)}
    gone = ndimage.binary_dilation(array(getattr(child, f"{role}_mask")) == label, iterations=2)
    inputs[role] = edited(
        inputs[role], lambda hu: np.where(gone, np.random.default_rng(0).normal(20, 20, hu.shape), hu)
    )
    if with_masks:
        inputs[f"{role}_mask"] = edited(inputs[f"{role}_mask"], lambda labels: (labels > 0) & ~gone)
    result = disco.register(**inputs, parameters=FAST)

    def is_kept(points):
        return (points[:, 0] > 0) == (label == 1)

    assert errors(result, child, is_kept(child.fixed_landmarks)).mean() < 0.6
    assert total(result)["ventilation_mean"] == pytest.approx(true_ventilation(child, is_kept), abs=0.03)
    assert warned(result, f"The {name} lung is missing from the {role} scan") and not_passed(result) == {"same_lungs"}


@pytest.mark.parametrize(("role", "first"), [("moving", 28), ("moving", 52), ("fixed", 36)])
def test_a_sorting_artefact_is_found_located_and_put_in_doubt(child, role, first):
    other = array(child.fixed if role == "moving" else child.moving)
    in_slab = np.isin(np.arange(len(other)), range(first, first + 10))[:, None, None]
    spoiled = replace(child, **{role: edited(getattr(child, role), lambda hu: np.where(in_slab, other, hu))})
    result = disco.register(spoiled.fixed, spoiled.moving, parameters=FAST)
    heights = child.fixed.GetOrigin()[2] + 1.5 * (first + np.array([-0.5, 9.5]))
    text = next(warning for warning in result.warnings if f"The {role} scan has a sorting" in warning)
    assert list(map(float, text.split("z = ")[1].split(" mm")[0].split(","))) == pytest.approx(heights, abs=1.6)
    assert "sorting" in not_passed(result)

    doubt = Volume.of(result.map("doubt")).nearest_at(child.fixed_landmarks[:, ::-1].copy())
    beyond_mm = np.abs(getattr(child, f"{role}_landmarks")[:, 2] - heights.mean()) - 7.5
    assert doubt[beyond_mm < 0].mean() > 0.9 and doubt[beyond_mm > 20].mean() < 0.2


@pytest.mark.parametrize(("angle", "posture"), [(np.pi, "prone"), (np.pi / 2, "on one side"), (0.3, None)])
def test_a_patient_who_does_not_lie_as_the_header_says_gets_a_warning(child, angle, posture):
    turn = sitk.Euler3DTransform((0, 0, 0), 0, 0, angle)
    scans = [sitk.Image(scan) for scan in (child.fixed, child.moving)]
    for scan in scans:
        scan.SetOrigin(turn.TransformPoint(scan.GetOrigin()))
        scan.SetDirection(np.round(turn.GetMatrix(), 12).tolist())
    result = disco.register(*scans, parameters=FAST)
    assert not_passed(result) == ({"orientation"} if posture else set())
    assert warned(result, f"lie {posture} under a header") == bool(posture)


def test_a_prone_patient_is_noticed_where_the_view_cuts_the_lungs(child, caplog):
    scan = filled(child.fixed, CUTS["circle"], -1024)
    disco.segment(scan)
    assert "prone" not in caplog.text
    scan.SetDirection((-1, 0, 0, 0, -1, 0, 0, 0, 1))
    disco.segment(scan)
    assert "lie prone" in caplog.text


def test_a_header_that_exchanges_head_and_feet_gets_a_warning(child, caplog):
    scan = sitk.Image(child.fixed)
    scan.SetDirection((-1, 0, 0, 0, 1, 0, 0, 0, -1))
    disco.segment(scan)
    assert "apices point to the feet" in caplog.text


def test_a_bulla_just_below_minus_1000_is_emphysema(child):
    def is_bulla(x, y, z):
        return np.sqrt((x - 35) ** 2 + y**2 + (z - 10) ** 2) < 16

    inside = [is_bulla(*places(child.fixed)), array(child.moving_mask) > 0]
    inside[1][inside[1]] = is_bulla(*child.moving_to_fixed(np.stack(places(child.moving), 3)[inside[1]]).T)
    air = np.random.default_rng(0).normal(-1008, 6, inside[0].shape)
    scans = [
        edited(scan, lambda hu, at=at: np.where(at, air, hu))
        for scan, at in zip((child.fixed, child.moving), inside, strict=True)
    ]
    result = disco.register(*scans, child.fixed_mask, child.moving_mask, FAST)
    assert np.mean(array(result.map("prm"))[inside[0] & (array(child.fixed_mask) > 0)] == 3) > 0.85
