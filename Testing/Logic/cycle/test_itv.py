from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import DISCOLogic as disco
from Testing import known_cycles as known
from Testing.input_files import assert_same_image, like, shifted, voxels
from Testing.rt_files import centres, dice

LEAP = [(0, 0, 0)] * 4 + [(0, 0, -18)] * 4


@pytest.fixture(scope="module")
def scan(phantom_cycle):
    return phantom_cycle.scans[0]


@pytest.fixture(scope="module")
def points(scan):
    """Each voxel's centre, from the middle voxel."""
    points = centres(scan)
    return points - points[tuple(np.array(points.shape[:3]) // 2)]


def ball(points, centre=(0, 0, 0), radius=8.2):
    return np.linalg.norm(points - centre, axis=-1) < radius


def image(scan, values):
    return like(scan, values.astype(np.uint8))


def test_the_tumours_envelope_is_the_true_one(registered_cycle, phantom_cycle, scan):
    tumour, points = voxels(phantom_cycle.tumour) > 0, centres(scan)
    centre, radius = points[tumour].mean(0), np.cbrt(3 * tumour.sum() * np.prod(scan.GetSpacing()) / (4 * np.pi))
    near, truth = ball(points, centre, radius + 12), np.zeros_like(tumour)
    for time in np.arange(40) / 40:
        truth[near] |= ball(phantom_cycle.origin(points[near], time), centre, radius)
    envelope = voxels(registered_cycle.envelope(phantom_cycle.tumour)) > 0
    assert dice(tumour, truth) < 0.85 and dice(envelope, truth) > 0.93 and envelope[tumour].all()


def test_a_still_breath_gives_the_labels_back(cycle_copy, scan, points):
    labels = 3 * ball(points) + 200 * ball(points, (0, 21, 0), 1) + 7 * (points[..., 0] == points[0, 0, 5, 0])
    given = image(scan, labels)
    assert_same_image(known.shifted(cycle_copy, np.zeros((8, 3))).envelope(given), given)


def test_the_path_is_filled_round_the_whole_loop_with_no_bias(cycle_copy, scan, points):
    corners = np.array([(0, 0, 0), (2.2, 0.7, -19.1), (20.3, 5.6, -9.4), (0, 0, 0)])
    cycle = known.shifted(cycle_copy, corners[[0, 0, 0, 1, 1, 2, 2, 2]])
    path = np.linspace(corners[:-1], corners[1:], 30).reshape(-1, 3)
    near, truth = ball(points, radius=32), np.zeros(points.shape[:3], bool)
    truth[near] = np.any([ball(points[near], centre, 6.3) for centre in path], axis=0)
    envelope = voxels(cycle.envelope(image(scan, ball(points, radius=6.3)))) > 0
    assert dice(envelope, truth) > 0.95 and envelope.sum() == pytest.approx(truth.sum(), rel=0.03)


@pytest.mark.parametrize("spacing_mm", [1.5, 0.4])
def test_one_voxel_leaves_an_unbroken_track(cycle_copy, scan, points, spacing_mm):
    cycle = known.shifted(cycle_copy, [(0, 0, 0)] * 4 + [(9.7, 5.2, -18)] * 4)
    seed = sitk.GetImageFromArray(np.pad([[[1]]], 1).astype(np.uint8))
    seed.SetSpacing([spacing_mm] * 3)
    seed.SetOrigin((centres(scan) - points)[0, 0, 0] - spacing_mm)
    track = voxels(cycle.envelope(seed)) > 0
    assert ndimage.label(track, np.ones((3, 3, 3)))[1] == 1 and track.sum() < 25
    assert np.ptp(points[track], axis=0) == pytest.approx((9.7, 5.2, 18), abs=0.8)


def test_a_cropped_and_turned_mask_gives_the_same(registered_cycle, phantom_cycle):
    box = ndimage.find_objects(voxels(phantom_cycle.tumour))[0]
    turned = sitk.DICOMOrient(phantom_cycle.tumour[box[::-1]], "SRA")
    assert_same_image(registered_cycle.envelope(turned), registered_cycle.envelope(phantom_cycle.tumour))


def test_overlapping_envelopes_get_layers_or_are_refused(cycle_copy, command, scan, points):
    known.shifted(cycle_copy, LEAP)
    given = image(scan, 2 * ball(points) + 5 * ball(points, (0, 0, -14), 4))
    tags = {"0_Name": "Tumour", "0_LabelValue": "2", "0_Color": "1 0.5 0", "1_Name": "Node", "1_LabelValue": "5"}
    for key, value in tags.items():
        given.SetMetaData(f"Segment{key}", value)
    sitk.WriteImage(given, "in.seg.nrrd")
    status, printed = command("envelope", cycle_copy, "in.seg.nrrd", "-o", "out.seg.nrrd", "--threads", 1)
    layered = sitk.ReadImage("out.seg.nrrd")
    assert status == 0 and "overlap" not in printed
    assert {key: layered.GetMetaData(f"Segment{key}") for key in tags} == tags
    tumour, node = np.moveaxis(voxels(layered) > 0, 3, 0)
    assert (tumour & node).any() and f"'Node' ({node.sum() * 1.5**3 / 1000:.1f} ml)" in printed

    status, printed = command("envelope", cycle_copy, "in.seg.nrrd", "-o", "flat.nii.gz")
    assert status == 2 and "a label map would lose" in printed and not Path("flat.nii.gz").exists()

    assert command("envelope", cycle_copy, "in.seg.nrrd", "-o", "out.seg.nrrd")[0] == 2
    status, printed = command(
        "envelope", cycle_copy, "in.seg.nrrd", "-o", "flat.nii.gz", "--overwrite", "--labels=tumour"
    )
    assert "overlap" not in printed and np.array_equal(voxels(sitk.ReadImage("flat.nii.gz")), 2 * tumour)


def test_segments_with_one_value_in_two_layers_stay_apart(cycle_copy, scan, points):
    masks = ball(points), ball(points, (24, 0, 0), 4)
    given = image(scan, np.stack(masks, -1))
    for number, name in enumerate("AB"):
        given.SetMetaData(f"Segment{number}_Name", name)
    envelope = known.shifted(cycle_copy, np.zeros((8, 3))).envelope(given)
    for number, mask in enumerate(masks):
        assert np.array_equal(voxels(envelope) == int(envelope.GetMetaData(f"Segment{number}_LabelValue")), mask)


def test_a_failed_phase_is_left_out(cycle_copy, scan, points, caplog):
    known.shifted(cycle_copy, [(0, 0, 0)] * 7 + [(30, 0, 0)])
    cycle = known.changed(cycle_copy, {7: {"verdict": "fail"}}, quality={"verdict": "review", "reasons": ["Because."]})
    assert np.array_equal(voxels(cycle.envelope(image(scan, ball(points)))), ball(points))
    assert "phase 7 failed, so it is left out" in caplog.text and "REVIEW" in caplog.text and "Because." in caplog.text


def test_what_leaves_the_scan_or_the_registered_lungs_is_named(cycle_copy, scan, points, caplog):
    known.shifted(cycle_copy, LEAP)
    cycle = known.changed(cycle_copy, region="lungs", quality={"verdict": "fail", "reasons": []})
    cycle.envelope(image(scan, 4 * ball(points, (0, 0, points[..., 2].min() + 9))))
    assert "4 reach beyond the scan" in caplog.text and "Only the lungs" in caplog.text and "FAIL" in caplog.text


def test_bad_input_is_refused(registered_cycle, phantom_cycle, cycle_copy, scan, tmp_path):
    tumour = phantom_cycle.tumour
    for given, cause in ((scan, "looks like a scan"), (tumour * 0, "is empty"), (shifted(tumour, 900), "lies outside")):
        with pytest.raises(disco.InputError, match=cause):
            registered_cycle.envelope(given)
    with pytest.raises(disco.InputError, match="has no label '9'"):
        registered_cycle.envelope(tumour, labels=9)
    for name, cause in (("a.dcm", "no structure set"), ("a.png", "no file name"), ("cycle/amplitude.nrrd", "an input")):
        with pytest.raises(disco.InputError, match=cause):
            disco.load_cycle(cycle_copy).export_envelope(tumour, tmp_path / name, overwrite=True)
