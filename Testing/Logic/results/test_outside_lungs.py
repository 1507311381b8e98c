"""The warning on carrying things across a result that registered only the lungs."""

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import format_one
from Testing import known_maps as maps

pytestmark = pytest.mark.slow

GRID = maps.centred_grid((130, 80, 60), (1.2, 1.2, 1.5), "flipped")
CENTRES = {"fixed": [(-42, 0, 0), (42, 0, 0)], "moving": [(0, 0, 0)]}
IN_LUNG, BETWEEN_LUNGS, TUMOUR = (42, 0, 22), (0, 0, 0), (-42, 0, 0)


def ball(points, centre, radius):
    return np.linalg.norm(points - centre, axis=1) < radius


def lungs(points, role="fixed"):
    return sum(label * ball(points, centre, 28) for label, centre in enumerate(CENTRES[role], 1))


def cord(points):
    """One voxel thick, so that a subsample would miss it."""
    return np.hypot(points[:, 0] - 0.6, points[:, 1] - 0.6) < 0.5


@pytest.fixture
def folder(tmp_path):
    """Its masks leave out a tumour in the middle of the right lung."""
    folder = format_one.write(tmp_path / "result")
    record = disco.load(folder).summary()
    for role in CENTRES:
        mask = maps.image_of(lambda p, role=role: lungs(p, role) * ~ball(p, TUMOUR, 18), GRID, np.uint8)
        sitk.WriteImage(mask, folder / f"{role}_mask.nrrd")
        record["inputs"][role].update(zip(("size", "spacing_mm", "origin_mm", "direction"), GRID.to_itk(), strict=True))
    format_one.change_record(folder, inputs=record["inputs"])
    return folder


@pytest.fixture
def warning_of(folder, caplog):
    def carry(source, to="moving", **options):
        caplog.clear()
        assert getattr(disco.load(folder), f"to_{to}")(source, **options) is not None
        assert len(caplog.messages) <= 1
        return "".join(caplog.messages)

    return carry


def test_points_are_judged_by_their_share(warning_of):
    assert not warning_of([IN_LUNG, IN_LUNG, BETWEEN_LUNGS])
    warning = warning_of([IN_LUNG, BETWEEN_LUNGS, BETWEEN_LUNGS])
    assert "2 of the 3 points lie outside" in warning and "--region chest" in warning


def test_the_lungs_are_those_of_the_scan_that_things_start_in(warning_of):
    assert warning_of(IN_LUNG, "fixed") and not warning_of(IN_LUNG, "moving")
    assert warning_of(BETWEEN_LUNGS, "moving") and not warning_of(BETWEEN_LUNGS, "fixed")


def test_the_pleura_and_a_tumour_in_the_lung_count_as_lung(warning_of):
    assert not warning_of(TUMOUR) and not warning_of((42, 29.5, 0))
    assert warning_of((42, 35, 0))


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_small_label_is_named_beside_two_large_lungs(warning_of, dtype):
    assert not warning_of(maps.image_of(lungs, GRID, dtype))
    assert "and label 7 of the image lies" in warning_of(maps.image_of(lambda p: lungs(p) + 7 * cord(p), GRID, dtype))


def test_a_label_is_judged_by_its_volume_and_not_by_its_middle(warning_of):
    def bar(y):
        return lambda p: (np.abs(p[:, 0]) < 68) & (np.hypot(p[:, 1] - y, p[:, 2]) < 4)

    assert not warning_of(maps.image_of(bar(0), GRID, np.uint8))
    assert warning_of(maps.image_of(bar(29), GRID, np.uint8))


def test_segments_are_named_layer_by_layer(warning_of):
    oblique = maps.centred_grid((70, 70, 70), (2, 2, 2), "oblique")
    layers = maps.image_of(lambda p: np.stack([lungs(p) > 0, ball(p, BETWEEN_LUNGS, 5)], axis=1), oblique, np.uint8)
    for layer, name in enumerate(["Both lungs", "Spinal cord"]):
        for key, text in {"Name": name, "Layer": layer, "LabelValue": 1}.items():
            layers.SetMetaData(f"Segment{layer}_{key}", str(text))
    assert "and segment 'Spinal cord' of the image lies" in warning_of(layers)


def test_a_dose_is_judged_by_where_its_weight_lies(warning_of):
    def dose(centre):
        return maps.image_of(lambda p: np.where(ball(p, centre, 10), 60.5, np.where(cord(p), np.nan, 0.01)), GRID)

    assert not warning_of(dose((42, 0, 0)))
    assert "% of the dose in the image lies outside" in warning_of(dose(BETWEEN_LUNGS))
    assert not warning_of(maps.image_of(lambda p: 0 * p[:, 0], GRID), kind="dose")


def test_of_a_scan_only_the_lungs_are_aligned(warning_of):
    scan = maps.image_of(lambda p: -800 * (lungs(p) > 0), GRID, np.int16)
    assert "the rest of the image is not aligned" in warning_of(scan)


def test_a_result_for_the_chest_carries_everything_quietly(folder, warning_of):
    format_one.change_record(folder, region="chest")
    assert not warning_of(BETWEEN_LUNGS) and not warning_of(maps.image_of(cord, GRID, np.uint8), kind="scan")


@pytest.mark.parametrize(
    "lose",
    [
        lambda file: file.unlink(),
        lambda file: file.write_text("NRRD"),
        lambda file: sitk.WriteImage(sitk.Image(5, 5, 5, sitk.sitkUInt8), file),
        lambda file: sitk.WriteImage(sitk.Image(5, 5, sitk.sitkUInt8) + 1, file),
    ],
    ids=["missing", "damaged", "empty", "flat"],
)
def test_a_folder_without_its_mask_still_carries(folder, warning_of, lose):
    lose(folder / "fixed_mask.nrrd")
    for source in (IN_LUNG, maps.image_of(lungs, GRID, np.uint8)):
        assert "mask is missing or damaged" in warning_of(source)
