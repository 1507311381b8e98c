"""Every form of a 4DCT gives its phases, each alone and in the stated order, and nothing else."""

import itertools
import os
import tracemalloc

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

from DISCOLogic.errors import InputError
from DISCOLogic.scan.acquisition.ct import read_ct
from DISCOLogic.workflows.cycle.phases import source_of
from Testing.input_files import assert_same_image, heard, like, voxels, write_dicom
from Testing.phase_files import assert_phases_are, breath, found, write_enhanced, write_files, write_sequence

pytestmark = pytest.mark.slow

MIXED = (2, 0, 4, 1, 3)
FIFTHS = ["0%", "20%", "40%", "60%", "80%"]
DEPTHS, DEPTH_TIMES = ["0% In", "50% In", "100% In", "70% Ex", "30% Ex"], [0, 0.25, 0.5, 0.65, 0.85]


@pytest.fixture
def five():
    return breath(5)


def mixed(items):
    return [items[index] for index in MIXED]


def names(phases):
    return [phase.name for phase in phases]


def write_series(folder, images, descriptions, first_number=1, **tags):
    for number, (image, description) in enumerate(zip(images, descriptions, strict=True), first_number):
        write_enhanced(folder / f"file{number}", [image], SeriesNumber=number, SeriesDescription=description, **tags)


def test_a_dicom_folder_gives_its_phases_alone_and_its_headers_are_read_once(five, tmp_path, monkeypatch):
    for number, index in enumerate(MIXED, 1):
        description = f"Quixote Gated, {20 * index}.0%"
        write_dicom(five[index], tmp_path, prefix=f"{number}_", SeriesNumber=number, SeriesDescription=description)
    write_series(tmp_path, five[:3], ["Quixote Ave-IP(10) 0%->90%", "Quixote Thorax", "FB"], 6)
    write_series(tmp_path, five[:1], ["Quixote 0%"], 9, ImageType=["DERIVED", "SECONDARY", "MIP"])
    write_series(tmp_path, five[:1], ["Quixote 40%"], 10, Modality="PT")
    write_dicom(five[0], tmp_path / "scout", slices=[0], ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])
    (tmp_path / "Quixote.pdf").write_text("report")
    headers, read = [], pydicom.dcmread

    def counted(file, **options):
        headers.extend([file.name] if options.get("stop_before_pixels") else [])
        return read(file, **options)

    monkeypatch.setattr(pydicom, "dcmread", counted)
    phases, warnings = found(tmp_path)
    assert_phases_are(phases, five)
    assert len(headers) == len(set(headers)) > 5
    assert names(phases) == FIFTHS
    assert [phase.time for phase in phases] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])
    for words in (
        "an average",
        "maximum-intensity",
        "free-breathing",
        "has no phase in",
        "2 DICOM file",
        "are no 3-D scan",
    ):
        assert words in warnings
    assert "quixote" not in (warnings + repr(phases)).lower()
    assert_same_image(read_ct(phases[3].path, name="", series=phases[3].series).image(), five[3])


@pytest.mark.parametrize(
    ("pattern", "labels", "expected", "times"),
    [
        ("T={},PR=95% -> 5%,AR(cm)=0.1 -> 0.4", FIFTHS, FIFTHS, None),
        ("ASIR 40% 4D {}", FIFTHS, FIFTHS, None),
        ("Resp 3.0 B30f 0 - 90 % TRIGGER_DELAY {}", FIFTHS, FIFTHS, None),
        ("4D planning {}", ["0% inhale", "20%", "40% exhale", "60%", "80%"], FIFTHS, None),
        ("4DCT 2.5 mm Phase {}", ["0", "20", "40", "60", "80"], FIFTHS, None),
        ("4DCT bin {}", "12345", list("01234"), None),
        ("RespLow 3.0 B30f {}", ["0% In", "50% In", "100% In", "70% Ex", "30% Ex"], None, [0, 0.25, 0.5, 0.65, 0.85]),
        ("Resp 3.0 {}", ["In 0%", "In 50%", "In 100%", "Ex 70%", "Ex 30%"], DEPTHS, DEPTH_TIMES),
        ("Resp 3.0 {}", ["in_0", "in_50", "in_100", "ex_70", "ex_30"], DEPTHS, DEPTH_TIMES),
        ("Resp 3.0 {} B30f", ["0In", "50In", "100In", "70Ex", "30Ex"], DEPTHS, DEPTH_TIMES),
        ("4D {}", ["Inhale 0%", "Exhale 20%", "Exhale 40%", "Inhale 60%", "Inhale 80%"], FIFTHS, None),
        ("4D {}", ["0% inhale", "20% exhale", "40% exhale", "60% inhale", "80% inhale"], FIFTHS, None),
        ("4DCT in bins {}", FIFTHS, FIFTHS, None),
    ],
)
def test_descriptions_give_the_order(five, tmp_path, pattern, labels, expected, times):
    write_series(tmp_path, mixed(five), mixed([pattern.format(label) for label in labels]))
    phases, warnings = found(tmp_path)
    assert names(phases) == (expected or labels)
    assert [phase.time for phase in phases] == pytest.approx(times or np.arange(5) / 5)
    assert [MIXED[phase.given_index] for phase in phases] == list(range(5))
    assert not warnings


def test_one_series_is_divided_by_its_temporal_tag(five, tmp_path):
    for index, prefix in zip(MIXED, "abcde", strict=True):
        write_dicom(five[index], tmp_path, prefix=prefix, TemporalPositionIdentifier=index + 8)
    phases, warnings = found(tmp_path)
    assert_phases_are(phases, five)
    assert (names(phases), warnings) == (list("01234"), "")


@pytest.mark.parametrize(
    ("tag", "time", "are_phases"),
    [
        ("TriggerTime", lambda phase, z: 800 * phase + z % 3, True),
        ("ContentTime", lambda phase, z: f"12{phase:02}{z:02}.5", True),
        ("AcquisitionTime", lambda phase, z: f"12{z // 8:02}{phase:02}", False),  # the table waits for a breath
    ],
)
def test_one_series_is_divided_by_its_times_unless_it_was_never_sorted(five, tmp_path, tag, time, are_phases):
    for (phase, prefix), z in itertools.product(zip(MIXED, "abcde", strict=True), range(five[0].GetDepth())):
        write_dicom(five[phase], tmp_path, prefix=prefix, slices=[z], **{tag: time(phase, z)})
    if are_phases:
        assert_phases_are(found(tmp_path)[0], five)
    else:
        with pytest.raises(InputError, match="cine scan"):
            found(tmp_path)


def test_an_enhanced_file_is_divided_by_its_respiratory_phases(five, tmp_path):
    path = write_enhanced(tmp_path / "ct", mixed(five), mixed([0, 20, 40, 60, 80]))
    phases, warnings = found(path)
    assert_phases_are(phases, five)
    assert (names(phases), warnings) == (FIFTHS, "")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        found(path)


@pytest.mark.parametrize(("tag", "value"), [("PatientID", "PX2342"), ("PatientName", "Panza^Sancho")])
def test_another_patients_phase_is_refused_without_naming_either(five, tmp_path, tag, value):
    write_series(tmp_path, five[:4], FIFTHS[:4])
    write_series(tmp_path, five[4:], FIFTHS[4:], 5, **{tag: value})
    with pytest.raises(InputError, match=r"^The series #5 .* another patient's") as error:
        found(tmp_path)
    assert not any(secret in str(error.value).lower() for secret in ("px2342", "px4815", "panza", "quixote"))


def test_another_frame_of_reference_gets_a_warning(five, tmp_path):
    write_series(tmp_path, five[:1], FIFTHS[:1], FrameOfReferenceUID="2.25.1")
    write_series(tmp_path, five[1:], FIFTHS[1:], 2, FrameOfReferenceUID="2.25.2")
    warnings = found(tmp_path)[1]
    assert warnings.startswith("The series #1")
    assert "another frame of reference" in warnings


def test_two_reconstructions_are_refused(five, tmp_path):
    write_series(tmp_path, five * 2, [f"{kernel} {name}" for kernel in ("B30f", "B70f") for name in FIFTHS])
    with pytest.raises(InputError, match=r"#1 .* #6 .* both phase 0%, as with two reconstructions"):
        found(tmp_path)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([f"p7_T{number:02}.nii" for number in range(0, 100, 20)], FIFTHS),
        ([f"{number}pct/ct.mhd" for number in range(0, 100, 20)], FIFTHS),
        ([f"ct_{number}_v2.nrrd" for number in range(8, 13)], list("01234")),
    ],
)
def test_names_give_the_order_and_other_files_are_left_out(five, tmp_path, files, expected):
    paths = write_files(tmp_path, five, files)
    assert found(mixed(paths))[0][0].path == str(paths[0])
    others = five[0] > 0, sitk.Cast(five[0] > 0, sitk.sitkFloat32) * 60, five[1], five[2], sitk.Compose([five[0]] * 3)
    write_files(tmp_path, others, ["gtv.nii", "dose.mha", "ct_avg.nii", "chest.nii", "field.mha"])
    phases, warnings = found(tmp_path)
    assert ([phase.path for phase in phases], names(phases)) == (list(map(str, paths)), expected)
    assert warnings.count("left out") == 5
    assert "contradict" not in warnings


def test_digits_in_random_names_leave_no_phase_out(five, tmp_path):
    write_files(tmp_path, five, [f"{name}.nii" for name in ("a71c", "a902e", "b3fb8", "c-a44", "d-e")])
    assert_phases_are(found(tmp_path)[0], five)


def test_a_missing_phase_stays_a_gap_and_100_percent_is_left_out(tmp_path):
    kept = [0, 1, 2, 4, 5, 6, 7, 8, 10]
    write_files(tmp_path, [breath()[index % 10] for index in kept], [f"phase_{index}0.nii" for index in kept])
    phases, warnings = found(tmp_path)
    assert [phase.time for phase in phases] == pytest.approx(np.divide(kept[:-1], 10))
    for words in ("no phase 30%", "no phase 90%", "is phase 100%, the same moment as 0%"):
        assert words in warnings


def test_rounded_percentages_have_no_gap(tmp_path):
    write_files(tmp_path, breath(8), [f"{number}%.nii" for number in (0, 13, 25, 38, 50, 63, 75, 88)])
    assert found(tmp_path)[1] == ""


WRITERS = {
    **{
        f"{kind} {name}": lambda folder, images, name=name, join=join: write_files(folder, [join(images)], [name])[0]
        for kind, join in (("4-D", sitk.JoinSeries), ("vector", sitk.Compose))
        for name in ("a.nii", "a.nii.gz", "a.nrrd", "a.mhd")
    },
    "list last": lambda folder, images: write_sequence(folder / "é.seq.nrrd", images),
    "list first": lambda folder, images: write_sequence(folder / "a.seq.nrrd", images, list_axis=0),
    "big-endian": lambda folder, images: write_sequence(folder / "a.nrrd", images, encoding="raw", endian="big"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_four_dimensional_file_gives_its_phases_unless_cut_short(five, tmp_path, monkeypatch, kind):
    for module in ("layers", "itk_files"):
        monkeypatch.setattr(f"DISCOLogic.io.images.{module}._CHUNK_BYTES", 30_001)  # pieces end within a voxel
    path = WRITERS[kind](tmp_path, list(five))
    phases, warnings = found(path)
    assert_phases_are(phases, five)
    assert (names(phases), {phase.path for phase in phases}, warnings) == (list("01234"), {str(path)}, "")
    data = path.with_suffix(".raw") if path.suffix == ".mhd" else path
    os.truncate(data, data.stat().st_size - 100)
    with pytest.raises(InputError, match="truncated"):
        found(path)


@pytest.mark.parametrize("kind", ["4-D a.nii", "4-D a.nrrd", "list first", "list last", "enhanced"])
def test_reading_a_phase_does_not_load_the_others(tmp_path, monkeypatch, kind):
    for module in ("layers", "itk_files", "nifti"):
        monkeypatch.setattr(f"DISCOLogic.io.images.{module}._CHUNK_BYTES", 2**15)
    monkeypatch.setattr("DISCOLogic.io.images.itk_files._MAX_HEADER_BYTES", 2**15)
    monkeypatch.delattr(sitk.ImageFileReader, "Execute")  # ITK's memory is not traced
    images = [sitk.Expand(image[:, :, 6:14], (4, 4, 1)) for image in breath()]
    if kind == "enhanced":
        path = write_enhanced(tmp_path / "ct", images, range(0, 100, 10))
    else:
        path = WRITERS[kind](tmp_path, images)
    opener = found(path)[0][6].opener
    tracemalloc.start()
    values = opener("the phase").values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(values[..., 0], voxels(images[6]))
    assert peak < 6 * values.nbytes


@pytest.mark.parametrize(
    "options",
    [
        {"values": "40%25 0%25 80%25 20%25 60%25", "list_axis": 0},
        {"values": "41 1 81 21 61", "unit": "%"},
        {"values": "T40 T00 T80 T20 T60", "encoding": "ascii"},
    ],
)
def test_a_sequences_index_values_give_the_order(five, tmp_path, options):
    phases, warnings = found(write_sequence(tmp_path / "a.seq.nrrd", mixed(five), **options))
    assert_phases_are(phases, five)
    assert (phases[1].name, warnings) == ("21%" if "unit" in options else "20%", "")


def test_a_four_dimensional_file_is_found_among_masks(five, tmp_path):
    write_files(
        tmp_path, [sitk.JoinSeries(five), five[0] > 0, five[1] > 0, five[0] * 0], ["ct.nii", "a.nii", "b.nii", "c.nii"]
    )
    phases, warnings = found(tmp_path)
    assert_phases_are(phases, five)
    assert warnings.count("left out") == 3


@pytest.mark.parametrize("join", [list, sitk.JoinSeries, sitk.Compose])
def test_images_in_memory(five, join):
    phases, warnings = found(join(list(five)))
    assert_phases_are(phases, five)
    assert ({phase.path for phase in phases}, warnings) == ({None}, "")


def test_a_phases_repairs_and_record_name_it_and_its_file(five, tmp_path):
    path = write_sequence(tmp_path / "a.seq.nrrd", [image + 1024 for image in five], values="0 20 40 60 80")
    source = source_of(found(path)[0][1])
    with heard() as warnings:
        read_ct(source.scan, name=source.name, opener=source.opener)
    assert f"The values of the phase 20% '{path}' look like Hounsfield units + 1024" in warnings[0]
    assert source.scan == str(path)


def test_what_is_no_cycle_is_refused(five, tmp_path):
    paths = write_files(tmp_path, five, [f"ct_{index}.nii.gz" for index in range(5)])
    os.truncate(paths[4], 1000)
    for sources, cause in [
        ([], "disco register"),
        (five[:2], "2 phase.*disco register"),
        (paths[0], "1 phase.*disco register"),
        (tmp_path / "absent", "Cannot find"),
        (tmp_path, "ct_4.nii.gz' is truncated"),
        ([*five, 3], "is a int"),
        ([*five, five[0] > 0], "index 5 has no air"),
        ([*five, like(five[2], voxels(five[2]))], "index 2 and the image at index 5 are the same scan"),
        (five * 21, "limit is 100"),
    ]:
        with pytest.raises(InputError, match=cause):
            found(sources)
