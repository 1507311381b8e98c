"""DICOM folders as archives hand them out give the clean scan, and give away nothing about the patient."""

import contextlib
import logging
import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from DISCOLogic.errors import InputError
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.io.images.sources import open_volume
from DISCOLogic.scan.acquisition.ct import read_ct
from Testing.input_files import PATIENT, STUDY_DATE, assert_same_image, dicom_slice, heard, like, voxels, write_dicom


@pytest.fixture(scope="module")
def clean(small):
    image = sitk.Clamp(small.fixed[::2, ::3, ::4], lowerBound=-1024)
    image.SetDirection((0.8, -0.6, 0, 0.6, 0.8, 0, 0, 0, 1))
    return image


def read(folder, series=None):
    with heard() as warnings:
        found = read_ct(folder, name="scan", series=series).image()
    return found, " ".join(warnings)


def ramp(grid):
    """Values that are linear in position, which linear interpolation restores exactly."""
    return like(grid, np.rint(voxels(sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *geometry(grid))) @ (1, 2, 3)))


def geometry(image):
    return image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()


def test_a_nested_series_among_other_files_gives_the_clean_scan(clean, tmp_path):
    folder = tmp_path / "患者 один"
    write_dicom(clean, folder / "a" / "b", slices=range(7), SpacingBetweenSlices=-9, SliceThickness=1)
    write_dicom(clean, folder / "c", slices=range(7, clean.GetDepth()))
    write_dicom(clean, folder, slices=[0], prefix="scout", ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])
    (folder / "README.txt").write_text("viewer")
    (folder / "empty").touch()
    image, warnings = read(folder)
    assert_same_image(image, clean)
    assert (warnings, image.GetMetaDataKeys()) == ("", ())


@pytest.mark.parametrize("size", [{"Rows": 0, "Columns": 0}, {"Rows": None}, {"Rows": 512}])
def test_rt_objects_that_state_a_size_are_no_images(clean, tmp_path, size):
    write_dicom(clean, tmp_path)
    for modality, kind in (("RTSTRUCT", uid.RTStructureSetStorage), ("RTPLAN", uid.RTPlanStorage)):
        dataset = dicom_slice(clean, 0, Modality=modality, SOPClassUID=kind)
        del dataset.PixelData, dataset.Columns
        dataset.update(size)
        dataset.save_as(tmp_path / modality, enforce_file_format=True)
    image, warnings = read(tmp_path)
    assert_same_image(image, clean)
    assert warnings == ""


def test_copies_of_slices_and_other_modalities_are_set_aside(clean, tmp_path):
    write_dicom(clean, tmp_path / "ct")
    shutil.copytree(tmp_path / "ct", tmp_path / "copy")
    write_dicom(clean + 5, tmp_path / "pet", SeriesNumber=2, Modality="PT")
    image, warnings = read(tmp_path)
    assert_same_image(image, clean)
    assert "twice" in warnings and "only" in warnings
    with pytest.raises(InputError, match="not CT"):
        read(tmp_path / "pet")


@pytest.mark.parametrize("form", ["no preamble", "deflated", "rle", "jpeg-ls", "own rescale", "own series uid"])
def test_other_encodings_give_the_clean_scan(clean, tmp_path, form):
    for index in range(clean.GetDepth()):
        dataset = dicom_slice(clean, index)
        if form == "no preamble":
            del dataset.file_meta
        elif form == "deflated":
            dataset.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
        elif form in ("rle", "jpeg-ls"):
            dataset.compress(uid.RLELossless if form == "rle" else uid.JPEGLSLossless)
        elif form == "own rescale":
            dataset.PixelData = ((dataset.pixel_array + index) * 2).tobytes()
            dataset.RescaleSlope, dataset.RescaleIntercept = 0.5, -1024 - index
        else:
            dataset.SeriesInstanceUID = uid.generate_uid()
        options = {"implicit_vr": True} if form == "no preamble" else {"enforce_file_format": True}
        dataset.save_as(tmp_path / str(index), **options)
    assert_same_image(read(tmp_path)[0], clean)


@pytest.mark.parametrize("codec", ["JPEG", "JPEG2000"])
def test_lossless_jpeg_gives_the_clean_scan_or_none(clean, tmp_path, codec):
    clean = clean[:, :, 8:12]
    writer = sitk.ImageFileWriter()
    writer.SetCompressor(codec)
    for index in range(clean.GetDepth()):
        path = tmp_path / f"{index}.dcm"
        writer.Execute(clean[:, :, index], str(path), True, -1)
        packed, dataset = pydicom.dcmread(path), dicom_slice(clean, index, RescaleIntercept=0, PixelRepresentation=1)
        assert packed.file_meta.TransferSyntaxUID.is_compressed
        dataset.file_meta.TransferSyntaxUID, dataset["PixelData"] = (
            packed.file_meta.TransferSyntaxUID,
            packed["PixelData"],
        )
        dataset.save_as(path, enforce_file_format=True)
    assert_same_image(read(tmp_path)[0], clean)
    whole = path.read_bytes()
    for lost in range(1, 30):
        path.write_bytes(whole[:-lost])
        with contextlib.suppress(InputError):  # the last bytes only mark the end
            assert_same_image(read(tmp_path)[0], clean)


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]


def test_an_enhanced_multi_frame_file_gives_the_clean_scan(clean, tmp_path):
    slices = [dicom_slice(clean, index) for index in reversed(range(clean.GetDepth()))]
    dataset = dicom_slice(clean, 0, SOPClassUID=uid.EnhancedCTImageStorage)
    dataset.set_pixel_data(np.stack([each.pixel_array for each in slices]), "MONOCHROME2", 16)
    dataset.SharedFunctionalGroupsSequence = item(
        PixelMeasuresSequence=item(PixelSpacing=dataset.pop("PixelSpacing").value),
        PlaneOrientationSequence=item(ImageOrientationPatient=dataset.pop("ImageOrientationPatient").value),
        PixelValueTransformationSequence=item(RescaleIntercept=dataset.pop("RescaleIntercept").value),
    )
    dataset.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=item(ImagePositionPatient=each.ImagePositionPatient))[0] for each in slices
    ]
    dataset.save_as(tmp_path / "ct", enforce_file_format=True)
    assert_same_image(read(tmp_path / "ct")[0], clean)


def test_a_dose_grid_is_read_in_gray(clean, tmp_path):
    stored = (voxels(clean) + 1024).astype(np.uint16)
    dataset = dicom_slice(clean, 0, Modality="RTDOSE", SOPClassUID=uid.RTDoseStorage, DoseGridScaling=0.025)
    del dataset.RescaleSlope, dataset.RescaleIntercept
    dataset.set_pixel_data(stored, "MONOCHROME2", 16)
    dataset.GridFrameOffsetVector = [round(index * clean.GetSpacing()[2], 5) for index in range(clean.GetDepth())]
    dataset.save_as(tmp_path / "dose", enforce_file_format=True)
    dose = open_volume(tmp_path / "dose", "the dose", None)
    np.testing.assert_allclose(dose.values[..., 0], stored / 40, atol=1e-4)
    np.testing.assert_allclose(dose.grid.corners(), Grid.of(clean).corners(), atol=1e-4)


def test_padding_above_the_scale_becomes_air(clean, tmp_path):
    padded, expected = voxels(clean), voxels(clean)
    padded[:, :2], expected[:, :2] = 30_000 - 1024, -1024
    for path in write_dicom(like(clean, padded), tmp_path):
        dataset = pydicom.dcmread(path)
        dataset.add_new("PixelPaddingValue", "US", 30_000)
        dataset.save_as(path)
    assert_same_image(read(tmp_path)[0], like(clean, expected))


@pytest.mark.parametrize("series", ["exhale 50%", "EXH", "7", "#2", f"2.25.{STUDY_DATE}.7"])
def test_a_series_is_chosen_by_description_number_position_or_uid(clean, tmp_path, series):
    write_dicom(clean[:, :, :5] + 9, tmp_path, prefix="a", SeriesNumber=3, SeriesDescription="Inhale 0%")
    write_dicom(clean[:, :, :5], tmp_path, prefix="b", SeriesNumber=7, SeriesDescription="Exhale 50%")
    assert_same_image(read(tmp_path, series)[0], clean[:, :, :5])
    for vague in (None, "hale", "other"):
        with pytest.raises(InputError, match="Inhale 0%.*Exhale 50%"):
            read(tmp_path, vague)


def test_two_phases_in_one_series_are_never_interleaved(clean, tmp_path):
    write_dicom(clean, tmp_path, prefix="a", AcquisitionNumber=1)
    write_dicom(clean + 9, tmp_path, prefix="b", AcquisitionNumber=2)
    with pytest.raises(InputError, match="2 series"):
        read(tmp_path)
    assert_same_image(read(tmp_path, "#2")[0], clean + 9)
    write_dicom(clean + 9, tmp_path, prefix="b", AcquisitionNumber=1)
    with pytest.raises(InputError, match="several slices at one position"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("tilt", "heights", "repairs"),
    [
        (0, [0, 2, 4, 6, 12, 14, 16, 18, 20], ["missing 2 of 11"]),
        (0, [0, 2, 4, 6, 8, 11, 14, 17, 20], ["uneven"]),
        (20, range(0, 21, 2), ["20.0 degrees"]),
        (-15, [0, 2, 4, 6, 8, 11, 14, 17, 20], ["uneven", "15.0 degrees"]),
    ],
)
def test_tilted_uneven_and_missing_slices_end_up_where_they_were_taken(tmp_path, tilt, heights, repairs):
    cosine, sine = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    plane = sitk.Image([30, 40, 1], sitk.sitkInt16)
    plane.SetDirection((1, 0, 0, 0, cosine, -sine, 0, sine, cosine))
    plane.SetSpacing((3, 2, 1))
    for height in heights:
        plane.SetOrigin((-50, -40, height - 200))
        write_dicom(ramp(plane), tmp_path, prefix=str(height))
    image, warnings = read(tmp_path)
    interior = sitk.BinaryErode(image > -1024, [0, 1, 0])
    assert voxels(interior).mean() > 0.7
    assert np.abs(voxels(image) - voxels(ramp(image)))[voxels(interior) > 0].max() <= 2
    assert all(repair in warnings for repair in repairs)


@pytest.mark.parametrize("kept", [0.9, 0.2, 0.15])
def test_a_truncated_slice_is_never_passed_over_in_silence(clean, tmp_path, kept):
    path = write_dicom(clean, tmp_path)[-1]
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    try:
        message = read(tmp_path)[1]
    except InputError as error:
        message = str(error)
    assert path.name in message and "damaged" in message


def test_one_slice_and_no_slices_are_refused(clean, tmp_path):
    with pytest.raises(InputError, match="no DICOM slices"):
        read(tmp_path)
    with pytest.raises(InputError, match="two-dimensional.*folder"):
        read(write_dicom(clean, tmp_path)[0])


def test_no_name_id_or_date_reaches_a_message_or_a_log(clean, tmp_path, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    description = f"QUIXOTE_in {PATIENT['PatientID']} 14.03.2019 {STUDY_DATE}"
    for number in (1, 2):
        for path in write_dicom(
            clean[:, :, :4], tmp_path / str(number), SeriesNumber=number, SeriesDescription=description
        ):
            # An invalid UID, which pydicom would quote in a warning.
            path.write_bytes(path.read_bytes().replace(b"2.25.2019", b"2.x5.2019"))
    with pytest.raises(InputError) as caught:
        read(tmp_path)
    said = "".join([str(caught.value), read(tmp_path, "2")[1], caplog.text, *capfd.readouterr()]).lower()
    assert "***_in" in said
    assert not [secret for secret in ("quixote", "alonso", "px4815", "2019", "1947") if secret in said]


def test_a_real_series_is_read_as_itk_reads_it(shared):
    folder = shared / "files/popi/inhale_dicom"
    image, warnings = read(folder)
    assert_same_image(image, sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder))))
    assert warnings == ""


def test_a_real_export_with_its_structure_set_plan_and_dose_gives_its_ct(shared):
    folder = shared / "files/planning"
    slices = sorted(folder.glob("ct*"), key=lambda path: float(pydicom.dcmread(path).ImagePositionPatient[2]))
    assert_same_image(read(folder)[0], sitk.ReadImage(list(map(str, slices))))


def test_a_real_phase_is_told_from_the_other_in_its_folder(shared):
    folder = shared / "files/popi/two_phases_dicom"
    assert_same_image(read(folder, "60.0%")[0], sitk.ReadImage(sorted(map(str, folder.glob("60-*")), reverse=True)))


def test_a_real_tilted_series_keeps_each_slice_in_its_place(shared):
    image = read(shared / "files/tilted_head")[0]
    for name in ("01", "10", "20", "28"):
        original = sitk.ReadImage(shared / f"files/tilted_head/{name}.dcm")[::4, ::4, :]
        restored = voxels(sitk.Resample(image, original, defaultPixelValue=-1024))
        assert np.corrcoef(restored.ravel(), voxels(original).clip(-1024).ravel())[0, 1] > 0.99
