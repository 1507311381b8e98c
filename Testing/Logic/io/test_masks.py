"""Each form of a mask gives the clean mask; one that is not this scan's lungs is refused."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.errors import InputError
from DISCOLogic.io.masks.lung_names import is_lung, pick_lungs
from DISCOLogic.scan.acquisition.ct import read_ct
from DISCOLogic.scan.masks.reader import check_pair, read_mask
from Testing.input_files import assert_same_image, heard, like, nifti, segmentation, shifted, voxels
from Testing.known_lungs import scan_of


def read(source, scan, labels=None):
    with heard() as warnings:
        found = read_mask(source, scan_of(scan), name="mask", labels=labels)
    return found, " ".join(warnings)


def check(fixed, fixed_mask, moving, moving_mask):
    check_pair([scan_of(fixed), scan_of(moving)], [fixed_mask, moving_mask], ["the fixed mask", "the moving mask"])


def dice(first, second):
    first, second = voxels(first), voxels(second)
    return 2 * ((first == second) & (first > 0)).sum() / ((first > 0).sum() + (second > 0).sum())


@pytest.fixture(scope="module")
def lungs(small):
    return voxels(small.fixed_mask)


@pytest.fixture(scope="module")
def whole_body(small, lungs):
    organs = np.where(voxels(small.fixed) > -200, 1 + np.arange(len(lungs))[:, None, None] // 10, 0)
    return like(small.fixed, np.where(lungs, lungs + 9, organs).astype(np.uint8))


@pytest.mark.parametrize(
    ("dtype", "values", "expected"),
    [
        (np.uint8, (0, 1, 2), (0, 1, 2)),
        (np.uint8, (0, 1, 1), (0, 1, 1)),
        (np.uint8, (0, 255, 255), (0, 1, 1)),
        (np.int8, (-1, 4, 3), (0, 4, 3)),
        (np.int64, (0, 1000, 70_000), (0, 1, 2)),
        (np.float32, (np.nan, 1, 2), (0, 1, 2)),
        (np.float64, (0, 0.9999999, 2.0000001), (0, 1, 2)),
        (np.float32, (0.02, 0.9, 0.7), (0, 1, 1)),
    ],
)
def test_any_labels_give_the_clean_mask(small, lungs, tmp_path, dtype, values, expected):
    sitk.WriteImage(like(small.fixed, np.array(values, dtype)[lungs]), tmp_path / "mask.nii.gz")
    mask = read(tmp_path / "mask.nii.gz", small.fixed)[0].labels.image()
    assert_same_image(mask, like(small.fixed, np.array(expected)[lungs]))
    assert mask.GetPixelID() == sitk.sitkUInt8


def test_a_blurred_0_255_mask_is_one_lung_label(small):
    blurred = sitk.DiscreteGaussian(sitk.Cast(small.fixed_mask > 0, sitk.sitkFloat32) * 255, 1.0)
    mask, warnings = read(sitk.Cast(sitk.Round(blurred), sitk.sitkUInt8), small.fixed)
    assert dice(mask.labels.image(), small.fixed_mask > 0) > 0.99 and "graded" in warnings


@pytest.mark.parametrize(
    ("regrid", "least_dice"),
    [
        (lambda mask: sitk.DICOMOrient(mask, "SRA"), 1),
        (lambda mask: sitk.ConstantPad(mask, (3, 4, 5), (9, 0, 1)), 1),
        (lambda mask: sitk.Expand(mask, [3, 3, 1], sitk.sitkNearestNeighbor), 1),
        (lambda mask: mask[::2, ::2, ::2], 0.95),
    ],
)
def test_any_grid_gives_the_clean_mask(small, regrid, least_dice):
    mask, warnings = read(regrid(small.fixed_mask), small.fixed)
    assert_same_image(mask.labels.image(), small.fixed_mask, values=2)
    assert dice(mask.labels.image(), small.fixed_mask) >= least_dice and "another grid" in warnings


def test_a_mask_of_the_whole_lung_serves_a_scan_of_a_part(small):
    mask, warnings = read(small.fixed_mask, small.fixed[:, :, 40:])
    assert_same_image(mask.labels.image(), small.fixed_mask[:, :, 40:])
    assert "beyond the scan" in warnings


def test_the_lungs_are_found_by_name_among_layers(small, lungs, tmp_path):
    tumour = (lungs == 1) & (np.arange(len(lungs)) % 9 == 0)[:, None, None]
    segments = [("body", 0, 1, voxels(small.fixed) > -990), ("Lung_R", 1, 1, lungs == 1)]
    segments += [("lung tumour", 2, 2, tumour), ("poumon gauche é", 2, 1, lungs == 2)]
    sitk.WriteImage(segmentation(small.fixed, segments), tmp_path / "a.seg.nrrd", True)
    mask, warnings = read(tmp_path / "a.seg.nrrd", small.fixed)
    assert_same_image(mask.labels.image(), small.fixed_mask)
    assert mask.names == {1: "Lung_R", 2: "poumon gauche é"} and "Of the 4 segments" in warnings
    assert_same_image(read(tmp_path / "a.seg.nrrd", small.fixed, ["lung r"])[0].labels.image(), small.fixed_mask == 1)
    with pytest.raises(InputError, match="different layers"):
        read(tmp_path / "a.seg.nrrd", small.fixed, [1])


@pytest.mark.parametrize("names", [("<b>x</b>", "=1+1"), ("right lung", "Segment_2")])
def test_oddly_named_segments_that_lie_on_lung_are_lung(small, lungs, names):
    given = segmentation(small.fixed, [(name, 0, value, lungs == value) for value, name in enumerate(names, 1)])
    mask = read(given, small.fixed)[0]
    assert_same_image(mask.labels.image(), small.fixed_mask)
    assert tuple(mask.names.values()) == names


@pytest.mark.parametrize("labels", [[10, 11], ["10", "11"], "10,11", ["10-11"], np.array([11, 10])])
def test_the_lungs_can_be_picked_from_a_whole_body_map(small, lungs, whole_body, labels):
    assert_same_image(
        read(whole_body, small.fixed, labels)[0].labels.image(), like(small.fixed, np.where(lungs, lungs + 9, 0))
    )


def test_a_whole_body_map_is_not_taken_for_lungs(small, whole_body):
    with pytest.raises(InputError, match="--mask-labels.*10, 11 look like lung"):
        read(whole_body, small.fixed)
    with pytest.raises(InputError, match="no label '99'"):
        read(whole_body, small.fixed, [10, 99])


def test_a_label_table_in_a_nifti_names_the_lungs(small, whole_body, tmp_path):
    names = {1: "liver", 10: "lung_upper_lobe_right", 11: "lung_upper_lobe_left"}
    table = "".join(f'<Label Key="{key}" Red="1"><![CDATA[{name}]]></Label>' for key, name in names.items())
    image = nifti(whole_body)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, table.encode()))
    image.to_filename(tmp_path / "total.nii.gz")
    mask = read(tmp_path / "total.nii.gz", small.fixed)[0]
    assert_same_image(mask.labels.image() > 0, small.fixed_mask > 0)
    assert list(mask.names) == [10, 11]


def speck(mask):
    array = np.zeros_like(voxels(mask))
    array[tuple(slice(place - 3, place + 3) for place in np.argwhere(voxels(mask) == 1).mean(axis=0).astype(int))] = 1
    return like(mask, array)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda small: small.fixed_mask * 0, "is empty"),
        (lambda small: shifted(small.fixed_mask, (0, 0, 500)), "lies elsewhere"),
        (lambda small: shifted(small.fixed_mask, (0, 20, 0)), "misplaced"),
        (lambda small: small.fixed_mask == 0, "does not lie on the lungs"),
        (lambda small: small.fixed > -200, "does not lie on the lungs"),
        (lambda small: small.fixed > -800, "does not lie on the lungs"),
        (lambda small: speck(small.fixed_mask), "too little"),
        (lambda small: small.fixed, "looks like a scan"),
    ],
)
def test_what_is_not_the_lungs_is_refused(small, tmp_path, spoil, cause):
    sitk.WriteImage(spoil(small), tmp_path / "wrong.nrrd")
    with pytest.raises(InputError, match=f"wrong.nrrd.*{cause}"):
        read(tmp_path / "wrong.nrrd", small.fixed)


@pytest.mark.parametrize("change", [sitk.BinaryDilate, sitk.BinaryErode])
@pytest.mark.parametrize("radius", [1, 3])
def test_generous_and_tight_masks_are_accepted(small, change, radius):
    pairs = ((small.fixed, small.fixed_mask), (small.moving, small.moving_mask))
    fixed, moving = (read(change(mask > 0, [radius] * 3), scan)[0] for scan, mask in pairs)
    check(small.fixed, fixed, small.moving, moving)


def test_a_solid_lobe_and_a_blanked_body_are_accepted(small, lungs):
    consolidated, blanked = voxels(small.fixed), voxels(small.fixed)
    consolidated[:40][lungs[:40] == 1], blanked[lungs == 0] = 20, -1024
    for scan in (consolidated, blanked):
        assert_same_image(read(small.fixed_mask, like(small.fixed, scan))[0].labels.image(), small.fixed_mask)


@pytest.mark.parametrize("case", ["followup", "copd2", "sim2"])
def test_real_masks_pass_in_silence_but_not_for_the_other_scan(shared, case):
    folder = shared / "cases" / case
    fixed, moving = (read_ct(folder / f"{role}.nii.gz", name=role).image() for role in ("fixed", "moving"))
    (inhale, first), (exhale, second) = (
        read(folder / "fixed_mask.nii.gz", fixed),
        read(folder / "moving_mask.nii.gz", moving),
    )
    check(fixed, inhale, moving, exhale)
    assert first == second == ""
    for for_fixed, for_moving in ((exhale, inhale), (inhale, inhale), (exhale, exhale)):
        with pytest.raises(InputError, match="other scan"):
            check(fixed, read(for_fixed.labels.image(), fixed)[0], moving, read(for_moving.labels.image(), moving)[0])


@pytest.mark.parametrize("name", ["Segmentation", "SegmentationOverlapping"])
def test_slicer_segmentations_give_their_two_lungs(shared, name):
    scan = read_ct(shared / "files/slicer/CTChest4.nrrd", name="scan").image()
    mask = read(shared / f"files/slicer/{name}.seg.nrrd", scan)[0]
    labels = voxels(sitk.ReadImage(shared / "files/slicer/Segmentation.seg.nrrd"))
    assert_same_image(mask.labels.image(), like(scan, np.where(np.isin(labels, (5, 6)), labels, 0)))
    assert mask.names == {5: "right lung", 6: "left lung"}


def terminology(code, region="^^"):
    return f"Status:done|TerminologyEntry:list~SCT^123037004^Structure~SCT^{code}^x~^^~Anatomic codes~{region}~^^|"


def test_names_and_terminology_tell_lung_from_its_neighbours():
    lungs = ["Lungs", "LeftLung", "lung_l", "RUL", "left upper lobe", "Lunge rechts", "Pulmão", "Lungs - GTV", "LLUNG"]
    others = ["lung nodule", "lung_vessels", "pulmonary artery", "GTV lung", "plunger", "left lobe of liver", "heart"]
    assert [name for name in lungs + others if is_lung(name)] == lungs
    assert is_lung("Segment_1", terminology("39607008"))
    assert not is_lung("Segment_1", terminology("4147007", region="SCT^39607008^Lung"))


def test_five_lobes_stand_in_for_the_lungs():
    segments = [(name, "") for name in ("right lung", "left lung", "RUL", "RML", "RLL", "LUL", "LLL", "trachea")]
    assert pick_lungs(segments) == [2, 3, 4, 5, 6]
    assert pick_lungs(segments[:3]) == [0, 1, 2]
