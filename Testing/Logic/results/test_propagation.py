import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.geometry.grid import to_xyz, to_zyx
from DISCOLogic.results.propagation.propagator import guess_kind
from Testing import format_one
from Testing import known_maps as maps

GRIDS = format_one.GRIDS
COARSE = maps.centred_grid((12, 12, 10), (3, 3, 3), "flipped")
both_ways = pytest.mark.parametrize("to", ["fixed", "moving"])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return disco.load(format_one.write(tmp_path_factory.mktemp("carry") / "result"))


def origins(to):
    """Where each voxel of the scan `to` lies in the other one."""
    centres = maps.voxel_centres(GRIDS[to])
    return (
        maps.affine(centres) if to == "fixed" else np.linalg.solve(maps.SHEAR, (centres - maps.affine(np.zeros(3))).T).T
    )


def carried(result, to, source, **options):
    return getattr(result, f"to_{to}")(source, **options)


@both_ways
@pytest.mark.parametrize(
    ("offset", "dtype", "outside", "tolerance"),
    [(-500, np.int16, -1000, 1.01), (-500, np.float32, -1000, 0.01), (400.25, np.float64, 0, 0.01)],
    ids=["scan", "float scan", "dose"],
)
def test_scans_and_doses_are_interpolated_onto_the_other_grid(result, to, offset, dtype, outside, tolerance):
    def ramp(points):
        return points @ (4, -6, 8) + offset

    image = carried(result, to, maps.image_of(lambda points: ramp(points) + 1e-3 * np.sign(offset), COARSE, dtype))
    values, places = maps.array(image).ravel(), origins(to)
    within = (np.abs(places) < (16.4, 16.4, 13.4)).all(axis=1)
    beyond = (np.abs(places) > (18.1, 18.1, 15.1)).any(axis=1)
    assert maps.lies_on(image, GRIDS[to]) and values.dtype == dtype and within.any() and beyond.any()
    assert np.abs(values[within] - ramp(places[within])).max() < tolerance
    assert (values[beyond] == outside).all()


@both_ways
@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.float32])
def test_labels_get_no_new_values(result, to, dtype):
    labels = maps.image_of(lambda points: np.where(points[:, 0] > 0, 200, 7), COARSE, dtype)
    values, places = maps.array(carried(result, to, labels)).ravel(), origins(to)
    expected = np.where(places[:, 0] > 0, 200, 7) * COARSE.contains(to_zyx(places))
    assert values.dtype == dtype and set(values) == {0, 7, 200} and np.mean(values != expected) < 0.002


def test_the_kind_is_told_from_the_values():
    random = np.random.default_rng(0)
    z, y, x = np.indices((20, 20, 60))
    assert guess_kind(random.normal(-700, 50, z.shape).astype(np.int16)) == "scan"
    assert guess_kind(random.normal(300, 50, z.shape).astype(np.uint16)) == "dose"
    assert guess_kind(np.where(x > 30, 1.8, 0.0)) == "dose"
    assert guess_kind(np.where(x > 30, np.nan, x / 7)) == "dose"
    assert guess_kind((x + 3 * y).astype(np.uint8)) == "dose"
    assert guess_kind(random.integers(0, 6, z.shape).astype(np.float32)) == "labels"
    assert guess_kind(1000 * z + y // 2 * 10 + x // 10) == "labels"


def test_the_kind_and_the_outside_can_be_given(result):
    steps = maps.image_of(lambda points: 60 * (points[:, 0] > 0), COARSE, np.uint16)
    dose = maps.array(result.to_fixed(steps, kind="dose", outside=np.nan))
    assert np.isnan(dose).any() and ((dose > 1) & (dose < 59)).any()
    with pytest.raises(disco.InputError, match="uint16, so its outside value cannot be -1"):
        result.to_fixed(steps, outside=-1)
    with pytest.raises(disco.InputError, match="no kind of image 'mask'"):
        result.to_fixed(steps, kind="mask")


def test_points_go_both_ways_and_keep_their_shape(result):
    points = np.random.default_rng(0).uniform(-12, 12, (50, 3))
    assert np.allclose(result.to_moving(points), maps.affine(points), atol=1e-4)
    assert np.allclose(result.to_fixed(maps.affine(points).tolist()), points, atol=1e-3)
    assert np.allclose(result.to_moving((1, 2, 3)), maps.affine(np.array([1, 2, 3])), atol=1e-4)
    assert result.to_moving((1, 2, 3)).shape == (3,) and result.to_fixed([]).shape == (0, 3)


@pytest.mark.parametrize("source", [np.zeros((4, 2)), np.zeros((4, 4, 4)), [[np.nan, 0, 0]], None, {"x": 1}])
def test_what_is_neither_image_nor_points_is_refused(result, source):
    with pytest.raises(disco.InputError):
        result.to_fixed(source)


def test_things_in_the_wrong_place_are_noticed(result, caplog):
    result.to_moving([[0, 0, 0], [500, 0, 0]])
    assert "1 of the 2 points lie outside the fixed scan" in caplog.text
    result.to_fixed(result.fixed_mask)
    assert "on the fixed scan's grid already" in caplog.text


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("axis", range(3))
def test_an_image_beyond_any_face_of_the_scan_is_refused(result, axis, side):
    centre = to_xyz(900 * side * GRIDS["moving"].direction[:, axis])
    far = maps.image_of(format_one.ball, maps.centred_grid((5, 5, 5), (1, 1, 1), centre=centre))
    with pytest.raises(disco.InputError, match="lies outside the moving scan"):
        result.to_fixed(far)


def test_a_segmentation_in_memory_keeps_its_names(result):
    segmentation = maps.image_of(format_one.ball, COARSE, np.uint8)
    segmentation.SetMetaData("Segment0_Name", "tumour")
    segmentation.SetMetaData("0010|0010", "A patient's name")
    image = result.to_moving(segmentation)
    assert image.GetMetaData("Segment0_Name") == "tumour" and not image.HasMetaDataKey("0010|0010")


def test_changing_what_a_result_hands_out_does_not_change_it(result):
    result.displacement[30, 24, 20] = (99, 99, 99)
    result.summary()["warnings"].clear()
    assert result.warnings and np.abs(sitk.GetArrayFromImage(result.displacement)).max() < 50
