"""Each form of a scan file gives the clean scan, or a refusal that names the file and the cause."""

import gzip
import tracemalloc

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from DISCOLogic.errors import InputError
from DISCOLogic.io.images.sources import files_of
from DISCOLogic.io.itk_paths import path_for_itk
from DISCOLogic.io.source_image import check_size
from DISCOLogic.scan.acquisition.ct import read_ct
from Testing.input_files import assert_same_image, heard, like, nifti, ras_affine, voxels

FORMS = [(ending, packed) for ending in (".nrrd", ".nhdr", ".mha", ".mhd") for packed in (False, True)]
FORMS += [(".nii", False), (".nii.gz", True), (".hdr", False)]


@pytest.fixture(scope="module")
def clean(small):
    """Oblique, left-handed and with three different spacings, so that no mix-up of axes can hide."""
    image = small.fixed[::2, ::2, ::3]
    image.SetSpacing((2.5, 3.0, 4.0))
    image.SetDirection((Rotation.from_rotvec([0.1, 0.2, -0.3]).as_matrix() * (1, 1, -1)).ravel().tolist())
    return image


def read(source, **options):
    with heard() as warnings:
        found = read_ct(source, name="scan", **options).image()
    return found, " ".join(warnings)


def refusal(path):
    with pytest.raises(InputError) as caught:
        read(path)
    assert str(path) in str(caught.value)
    return str(caught.value).replace(str(path), "")


def written(image, folder, ending, packed):
    sitk.WriteImage(image, folder / f"scan{ending}", packed)
    return folder / f"scan{ending}"


@pytest.mark.parametrize(("ending", "packed"), FORMS)
@pytest.mark.parametrize("folder", ["plain", "Лёгкие 肺 é"])
def test_every_format_gives_the_clean_scan_in_any_alphabet(clean, tmp_path, ending, packed, folder, monkeypatch):
    (tmp_path / "new").mkdir()
    written(clean, tmp_path / "new", ending, packed)
    path = (tmp_path / "new").rename(tmp_path / folder) / f"scan{ending}"
    names, set_name = [], sitk.ImageFileReader.SetFileName
    monkeypatch.setattr(sitk.ImageFileReader, "SetFileName", lambda *call: (names.append(call[1]), set_name(*call)))
    image, warnings = read(path)
    assert_same_image(image, clean)
    assert (warnings, image.GetPixelID(), image.GetMetaDataKeys()) == ("", sitk.sitkInt16, ())
    assert "".join(names).isascii()  # all that ITK can open on Windows
    assert set(files_of(path)) == set(path.parent.iterdir())


def test_itk_is_given_an_ascii_alias_that_goes_away(clean, tmp_path):
    path = written(clean, tmp_path, ".nii.gz", True).rename(tmp_path / "вдох.nii.gz")
    with path_for_itk(path) as name:
        assert name.isascii()
        assert_same_image(sitk.ReadImage(name), clean)
    assert path.exists() and not type(path)(name).exists()


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha"])
@pytest.mark.parametrize("name", ["scan", "SCAN.NII"])
def test_the_content_tells_the_format(clean, tmp_path, ending, name):
    assert_same_image(read(written(clean, tmp_path, ending, True).rename(tmp_path / name))[0], clean)


def test_a_gzipped_nifti_is_not_taken_for_its_unzipped_namesake(clean, tmp_path):
    written(clean + 100, tmp_path, ".nii", False)
    assert_same_image(read(written(clean, tmp_path, ".nii.gz", True))[0], clean)


@pytest.mark.parametrize("form", ["nifti2", "big-endian", "scaled", "metres", "qform", "two gzip members"])
def test_odd_nifti_headers_give_the_clean_scan(clean, tmp_path, form):
    image, path = (
        nifti(clean, kind=nibabel.Nifti2Image if form == "nifti2" else nibabel.Nifti1Image),
        tmp_path / "a.nii",
    )
    if form == "big-endian":
        image = nibabel.Nifti1Image(image.dataobj, image.affine, image.header.as_byteswapped(">"))
    elif form == "scaled":
        image = nifti(clean, (voxels(clean) + 2000) * 2)
        image.header.set_slope_inter(0.5, -2000)
    elif form == "metres":
        image = nifti(clean, affine=np.diag([1e-3, 1e-3, 1e-3, 1]) @ ras_affine(clean))
        image.header.set_xyzt_units("meter")
    elif form == "qform":
        image.set_qform(image.affine, code=1)
        image.set_sform(None, code=0)
    content = image.to_bytes()
    path.write_bytes(gzip.compress(content[:9999]) + gzip.compress(content[9999:]) if "gzip" in form else content)
    assert_same_image(read(path)[0], clean)


@pytest.mark.parametrize(("sform_code", "qform_code"), [(1, 1), (2, 1), (1, 2), (2, 2), (0, 1), (2, 0), (0, 0)])
def test_a_nifti_is_placed_where_itk_places_it(clean, tmp_path, sform_code, qform_code):
    image, elsewhere = nifti(clean), ras_affine(clean)
    elsewhere[:3, 3] += 40
    image.set_qform(elsewhere, code=qform_code)
    image.set_sform(ras_affine(clean), code=sform_code)
    image.to_filename(tmp_path / "a.nii")
    scan, warnings = read(tmp_path / "a.nii")
    assert_same_image(scan, sitk.ReadImage(tmp_path / "a.nii"))
    assert ("disagree" in warnings) == bool(sform_code and qform_code)
    assert ("no orientation" in warnings) == (sform_code == qform_code == 0)


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha", None])
def test_axes_slightly_off_orthonormal_are_squared(clean, tmp_path, ending):
    skewed = sitk.Image(clean)
    skewed.SetDirection((clean.GetDirection() + np.eye(3, k=1).ravel() * 2e-3).tolist())
    if ending == ".nii":
        nifti(skewed).to_filename(tmp_path / "scan.nii")
    elif ending:
        written(skewed, tmp_path, ending, False)
    image, warnings = read(tmp_path / f"scan{ending}" if ending else skewed)
    assert_same_image(image, clean, millimetres=0.3)
    direction = np.reshape(image.GetDirection(), (3, 3))
    np.testing.assert_allclose(direction @ direction.T, np.eye(3), atol=1e-12)
    assert "orthonormal" in warnings


def test_a_sheared_nifti_is_resampled_in_place(small, tmp_path):
    clean, affine = small.fixed, ras_affine(small.fixed)
    affine[:3, 2] += affine[:3, 1]  # each slice starts one row later than the last
    padded = np.pad(voxels(clean), ((0, 0), (clean.GetDepth(), 0), (0, 0)), constant_values=-1024)
    affine[:3, 3] -= clean.GetDepth() * affine[:3, 1]
    sheared = np.stack([np.roll(plane, -index, axis=0) for index, plane in enumerate(padded)])
    nifti(clean, sheared, affine).to_filename(tmp_path / "a.nii")
    image, warnings = read(tmp_path / "a.nii")
    assert_same_image(sitk.Resample(image, clean, interpolator=sitk.sitkNearestNeighbor), clean, values=1)
    assert "sheared" in warnings


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha", None])
def test_a_fourth_axis_is_dropped_only_if_it_has_length_one(clean, tmp_path, ending):
    one, two = sitk.JoinSeries([clean]), sitk.JoinSeries([clean, clean])
    image, warnings = read(written(one, tmp_path, ending, False) if ending else one)
    assert_same_image(image, clean)
    assert "length 1" in warnings
    with pytest.raises(InputError, match="2 phases"):
        read(written(two, tmp_path, ending, False) if ending else two)


@pytest.mark.parametrize("ending", [".nii", ".nrrd"])
def test_nan_becomes_air_not_water(clean, tmp_path, ending):
    holed, expected = voxels(clean).astype(np.float32), voxels(clean)
    holed[:, :3], holed[0, 0, 0], expected[:, :3] = np.nan, np.inf, -1024
    image, warnings = read(written(like(clean, holed), tmp_path, ending, False))
    assert_same_image(image, like(clean, expected))
    assert "NaN" in warnings


@pytest.mark.parametrize("offset", [0, 1000, 1024])
@pytest.mark.parametrize("padding", [None, -2000, -3024])
@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_offsets_and_padding_are_undone_together(clean, offset, padding, dtype):
    expected, stored = voxels(clean), (voxels(clean) + offset).astype(dtype)
    if padding:
        rows, columns = np.ogrid[-1 : 1 : clean.GetHeight() * 1j, -1 : 1 : clean.GetWidth() * 1j]
        corners = np.hypot(rows, columns) > 1.1
        expected[:, corners], stored[:, corners] = -1024, padding
    given = like(clean, stored)
    image, warnings = read(given)
    assert_same_image(image, like(clean, expected))
    assert (f"+ {offset}" in warnings, "padding" in warnings) == (bool(offset), bool(padding))
    assert np.array_equal(voxels(given), stored)


def test_negative_values_saved_as_unsigned_are_recovered(clean):
    assert_same_image(read(like(clean, voxels(clean).view(np.uint16)))[0], clean)


@pytest.mark.parametrize(
    "name", ["cases/followup/fixed.nii.gz", "cases/copd2/fixed.nii.gz", "files/popi/exhale_coarse.nii.gz"]
)
def test_the_offset_of_real_scans_is_found(shared, name):
    stored = sitk.ReadImage(shared / name)[::2, ::2, ::2]
    clean, warnings = read(stored)
    assert "Hounsfield" not in warnings
    for offset in (1000, 1024):
        assert_same_image(read(stored + offset)[0], clean)


def test_elastix_originals_equal_the_converted_case(shared):
    original, converted = shared / "files/elastix/3DCT_lung_baseline.mha", shared / "cases/followup/fixed.nii.gz"
    assert_same_image(read(original)[0], read(converted)[0])


@pytest.mark.parametrize(("ending", "packed"), FORMS)
@pytest.mark.parametrize("kept", [0.5, 0.999])
def test_truncated_files_are_refused(clean, tmp_path, ending, packed, kept, capfd):
    path = written(clean, tmp_path, ending, packed)
    data = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    data.write_bytes(data.read_bytes()[: int(kept * data.stat().st_size)])
    assert "truncated" in refusal(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha"])
def test_one_flipped_bit_in_compressed_data_is_refused(clean, tmp_path, ending):
    path = written(clean, tmp_path, ending, True)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)
    assert "Copy or export it again" in refusal(path)


@pytest.mark.parametrize(("good", "bad"), [(b"= 2.5 3", b"= 2,5 3"), (b"NDims = 3", b"NDims = 3" + b"9" * 20)])
def test_garbled_metaimage_numbers_are_refused(clean, tmp_path, good, bad):
    path = written(clean, tmp_path, ".mhd", False)
    path.write_bytes(path.read_bytes().replace(good, bad))
    assert "damaged" in refusal(path)


def header_alone(folder, ending, size):
    numbers = " ".join(map(str, size))
    header = nibabel.Nifti1Header()
    header.set_data_shape(size)
    content = {
        ".nii": header.binaryblock,
        ".nrrd": f"NRRD0004\ntype: short\ndimension: 3\nsizes: {numbers}\nendian: little\nencoding: raw\n\n".encode(),
        ".mha": f"NDims = 3\nDimSize = {numbers}\nElementType = MET_SHORT\nElementDataFile = LOCAL\n".encode(),
    }[ending]
    (folder / f"scan{ending}").write_bytes(content + bytes(1000))
    return folder / f"scan{ending}"


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha"])
@pytest.mark.parametrize(("size", "cause"), [((30_000,) * 3, "too large"), ((1024, 1024, 1500), "truncated")])
def test_a_header_is_judged_before_anything_is_allocated(tmp_path, ending, size, cause, monkeypatch):
    path = header_alone(tmp_path, ending, size)
    monkeypatch.delattr(sitk.ImageFileReader, "Execute")
    tracemalloc.start()
    try:
        assert cause in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_limit_is_the_documented_one():
    check_size((1024, 1024, 2000), "the scan")
    with pytest.raises(InputError, match="too large"):
        check_size((1024, 1024, 2001), "the scan")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda image: image * 0, "blank"),
        (lambda image: image * 0 - 1000, "blank"),
        (lambda image: like(image, np.full(image.GetSize()[::-1], np.nan)), "blank"),
        (lambda image: image[:, :, 10], "two-dimensional"),
        (lambda image: image[:, 10:11, :], "two-dimensional"),
        (lambda image: image < -500, "not a mask"),
        (lambda image: sitk.Compose([image] * 3), "channels"),
        (lambda image: sitk.Expand(image[:2, :2, :2], [2, 2, 2]), "voxel size"),
    ],
)
@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd"])
def test_what_is_no_scan_is_refused(clean, tmp_path, spoil, cause, ending):
    assert cause in refusal(written(spoil(clean), tmp_path, ending, False))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "does not exist"), (b"", "empty"), (b"x,y,z\n" * 99, "text"), (b"PK\x03\x04", "archive")],
)
def test_what_is_no_image_is_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "scan.nii").write_bytes(content)
    assert cause in refusal(tmp_path / "scan.nii")


@pytest.mark.parametrize("fraction", [-0.4, 0.4])
def test_fractions_of_a_hounsfield_unit_are_rounded(clean, fraction):
    assert_same_image(read(like(clean, voxels(clean) + np.float32(fraction)))[0], clean)


@pytest.mark.parametrize(("ending", "packed"), [form for form in FORMS if form[0] != ".hdr"])
def test_more_data_than_the_header_says_get_a_warning(clean, tmp_path, ending, packed):
    path, depth = tmp_path / f"scan{ending}", clean.GetDepth()
    sitk.WriteImage(clean, path, packed)
    assert read(path)[1] == ""
    if ".nii" in ending:
        content = bytearray(gzip.decompress(path.read_bytes()) if packed else path.read_bytes())
        content[46:48] = (depth - 1).to_bytes(2, "little")
        path.write_bytes(gzip.compress(content) if packed else content)
    else:
        size = b"%d %d " % clean.GetSize()[:2]
        path.write_bytes(path.read_bytes().replace(size + b"%d" % depth, size + b"%d" % (depth - 1), 1))
    assert "longer than its header says" in read(path)[1]


@pytest.mark.parametrize("skipped", [512, -1])
def test_bytes_that_the_header_skips_are_no_surplus(clean, tmp_path, skipped):
    header, data = tmp_path / "scan.mhd", tmp_path / "scan.raw"
    sitk.WriteImage(clean, header)
    data.write_bytes(bytes(512) + data.read_bytes())
    header.write_text(header.read_text().replace("ElementDataFile", f"HeaderSize = {skipped}\nElementDataFile"))
    image, warnings = read(header)
    assert_same_image(image, clean)
    assert warnings == ""
