"""The series that is meant is the one that is read, whole, and with no other mixed in."""

import pydicom
import pytest
import SimpleITK as sitk

from DISCOLogic.errors import InputError
from DISCOLogic.scan.acquisition.ct import read_ct
from Testing.input_files import assert_same_image, heard, shifted, write_dicom

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def clean(small):
    return sitk.Clamp(small.fixed[::2, ::3, ::2][:, :, :20], lowerBound=-1024)


def read(folder, series=None):
    with heard() as warnings:
        found = read_ct(folder, name="scan", series=series).image()
    return found, " ".join(warnings)


def write_numbered(image, folder, slices, first_number, **options):
    for number, index in enumerate(slices, first_number):
        write_dicom(image, folder, slices=[index], InstanceNumber=number, **options)


SERIES = {0: "Insp 3.0 B31f", 3: "Exp 7 mm #9", 10: "Gated 50.0% Quixote", 11: "Gated 10.0% 1.25mm", 12: "B45f"}


@pytest.fixture(scope="module")
def study(clean, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for number, description in SERIES.items():
        tags = {"SeriesNumber": number, "SeriesDescription": description, "PatientID": "3"}
        write_dicom(clean[:, :, 8:12] + number, folder, prefix=f"{number}-", **tags)
    write_dicom(clean, folder, slices=[0], SeriesNumber=50)
    return folder


@pytest.mark.parametrize(
    ("choice", "number"),
    [("3", 3), ("3.0", 3), ("003", 3), ("0", 0), ("10", 10), ("10%", 11), ("50%", 10), ("1.25", 11), ("quixote", 10)],
)
def test_a_number_chooses_the_series_of_that_number(clean, study, choice, number):
    assert_same_image(read(study, choice)[0], clean[:, :, 8:12] + number)


@pytest.mark.parametrize("choice", ["1", "45", "50", "#9", "0%", "0.0%", "10.0"])
def test_a_number_never_falls_back_on_a_series_that_only_mentions_it(study, choice):
    with pytest.raises(InputError, match="(none|2) match the choice"):
        read(study, choice)


def test_a_number_that_is_only_a_word_of_a_description_chooses_it_with_a_warning(clean, study):
    image, warnings = read(study, "7")
    assert_same_image(image, clean[:, :, 8:12] + 3)
    assert "has the number 7" in warnings and "Exp" not in warnings and "has the number" not in read(study, "3")[1]


def test_no_description_reaches_a_warning(clean, tmp_path):
    write_dicom(clean, tmp_path, SeriesDescription="7654321 Dulcinea")
    write_dicom(clean, tmp_path, slices=[0], prefix="stray", SeriesNumber=2)
    warnings = read(tmp_path)[1]
    assert "number 1, CT, 20 slices" in warnings and "7654321" not in warnings and "Dulcinea" not in warnings


@pytest.mark.parametrize("share_of_a_step", [0.5, 0.2, 3.5])
@pytest.mark.parametrize("told_by", ["acquisition", "kernel", "folder", "numbers that run on", "numbers that restart"])
def test_acquisitions_whose_slices_do_not_coincide_are_listed_apart(clean, tmp_path, told_by, share_of_a_step):
    images = clean, shifted(clean + 9, (0, 0, share_of_a_step * clean.GetSpacing()[2]))
    for count, image in enumerate(images):
        if told_by.startswith("numbers"):
            write_numbered(image, tmp_path, range(20), 1 + 20 * count * told_by.endswith("on"), prefix=f"{count}")
        else:
            tags = {"acquisition": {"AcquisitionNumber": count}, "kernel": {"ConvolutionKernel": f"B{count}"}}
            folder = tmp_path / str(count) if told_by == "folder" else tmp_path
            write_dicom(image, folder, prefix=f"{count}", **tags.get(told_by, {}))
    with pytest.raises(InputError, match="holds 2 series"):
        read(tmp_path)
    for position, image in enumerate(images, 1):
        assert_same_image(read(tmp_path, f"#{position}")[0], image)


@pytest.mark.parametrize("shared_slices", [1, 2])
@pytest.mark.parametrize("told_by", ["acquisition", "folder", "numbers"])
def test_slabs_that_share_slices_are_one_scan(clean, tmp_path, told_by, shared_slices):
    for count, slices in enumerate((range(9 + shared_slices), range(9, 20))):
        if told_by == "numbers":
            write_numbered(clean, tmp_path, slices, 1 + 50 * count, prefix=f"{count}")
        elif told_by == "folder":
            write_dicom(clean, tmp_path / str(count), slices=slices)
        else:
            write_dicom(clean, tmp_path, slices=slices, prefix=f"{count}", AcquisitionNumber=count)
    image, warnings = read(tmp_path)
    assert_same_image(image, clean)
    assert f"{shared_slices} slice(s) of the overlap" in warnings


def test_each_phase_is_joined_from_its_own_slabs(clean, tmp_path):
    for phase in (0, 1):
        for count, slices in enumerate((range(10), range(9, 20))):
            tags = {"AcquisitionNumber": count, "TemporalPositionIdentifier": phase}
            write_dicom(clean + phase, tmp_path, slices=slices, prefix=f"{phase}{count}", **tags)
    assert_same_image(read(tmp_path, "#2")[0], clean + 1)


@pytest.mark.parametrize("acquisition_of", [lambda n: n, lambda n: n // 4, lambda n: int(8 <= n < 13)])
def test_acquisitions_that_follow_each_other_or_fill_a_gap_are_one_scan(clean, tmp_path, acquisition_of):
    for index in range(20):
        folder = tmp_path / str(index * index % 7 % 2)
        write_dicom(
            clean, folder, slices=[index], AcquisitionNumber=acquisition_of(index), InstanceNumber=index**3 % 23
        )
    image, warnings = read(tmp_path)
    assert_same_image(image, clean)
    assert warnings == ""


@pytest.mark.parametrize("left", [b"", bytes(100), bytes(5000), None], ids=["empty", "short", "zeros", "broken link"])
@pytest.mark.posix
def test_files_that_a_copy_left_empty_are_named(clean, tmp_path, left):
    lost = write_dicom(clean, tmp_path)[-2:]
    for path in lost:
        path.unlink()
        path.symlink_to("gone") if left is None else path.write_bytes(left)
    for bystander in ("._IM0.dcm", "LOCKFILE", "notes.txt"):
        (tmp_path / bystander).touch()
    image, warnings = read(tmp_path)
    assert_same_image(image, clean[:, :, :18])
    assert "2 empty or damaged" in warnings and all(f"'{path.name}'" in warnings for path in lost)


def test_slices_with_more_pixels_than_their_header_says(clean, tmp_path):
    for path in write_dicom(clean, tmp_path):
        dataset = pydicom.dcmread(path)
        dataset.Rows -= 3
        dataset.save_as(path)
    assert "longer than their header says" in read(tmp_path)[1]
