"""`disco register` on bad input, and on awkward input that must give the clean result."""

import json

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.cli import main
from Testing.input_files import PATIENT, STUDY_DATE, like, segmentation, shifted, voxels, write_dicom


def refusal(capfd, folder, *arguments):
    """What the command says, having exited with 2 and left nothing behind."""
    before = set(folder.iterdir())
    assert main(["register", *map(str, arguments), "-o", str(folder / "out")]) == 2
    said = capfd.readouterr()
    assert set(folder.iterdir()) == before and "Traceback" not in said.err and not said.out
    return said.err


def huge_header(small, path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    path.write_bytes(header.binaryblock + bytes(1000))


def truncated(small, path):
    sitk.WriteImage(small.fixed, path)
    path.write_bytes(path.read_bytes()[:-5000])


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda small, path: None, "does not exist"),
        (truncated, "is truncated"),
        (lambda small, path: sitk.WriteImage(small.fixed * 0, path), "is blank"),
        (lambda small, path: sitk.WriteImage(small.fixed[:, :, 40], path), "is two-dimensional"),
        (lambda small, path: path.write_text("a scan\n"), "is text"),
        (huge_header, "is too large"),
    ],
)
def test_a_bad_scan_ends_the_command(small, small_case, tmp_path, capfd, write, cause):
    write(small, tmp_path / "bad.nii")
    said = refusal(capfd, tmp_path, small_case / "fixed.nii.gz", tmp_path / "bad.nii")
    assert "bad.nii" in said and cause in said


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (lambda small: small.fixed_mask * 0, "is empty"),
        (lambda small: shifted(small.fixed_mask, (400, 0, 0)), "lies elsewhere"),
        (lambda small: small.moving_mask, "belongs to the other scan"),
    ],
)
def test_a_bad_mask_ends_the_command(small, small_case, tmp_path, capfd, mask, cause):
    sitk.WriteImage(mask(small), tmp_path / "bad.nrrd")
    scans = (small_case / "fixed.nii.gz", small_case / "moving.nii.gz")
    said = refusal(capfd, tmp_path, *scans, "--fixed-mask", tmp_path / "bad.nrrd")
    assert "bad.nrrd" in said and cause in said


def test_landmark_lists_of_unequal_length_end_the_command(small, small_case, tmp_path, capfd):
    np.savetxt(tmp_path / "short.txt", small.moving_landmarks[:-1])
    landmarks = ("--fixed-landmarks", small_case / "fixed_landmarks.txt", "--moving-landmarks", tmp_path / "short.txt")
    said = refusal(capfd, tmp_path, small_case / "fixed.nii.gz", small_case / "moving.nii.gz", *landmarks)
    assert "short.txt" in said and "differ in length" in said


@pytest.mark.parametrize(
    ("name", "words"), [("popi/two_phases_dicom", ["'10.0%'", "'60.0%'"]), ("tilted_head", ["no lungs"])]
)
def test_real_folders_that_cannot_be_registered_end_the_command(shared, tmp_path, capfd, name, words):
    folder = shared / "files" / name
    said = refusal(capfd, tmp_path, folder, shared / "files/popi/exhale_coarse.nii.gz").lower()
    assert all(word in said for word in [folder.name, *words])


@pytest.mark.slow
def test_awkward_files_give_the_clean_result_and_keep_the_patient_out_of_it(small, small_result, tmp_path, capfd):
    folder = tmp_path / "мои данные 肺"
    write_dicom(small.fixed, folder / "ct", SeriesDescription="inhale Quixote")
    write_dicom(small.moving[:, :, :4], folder / "ct", prefix="b", SeriesNumber=2, SeriesDescription="other")
    lungs = voxels(small.fixed_mask)
    segments = [("ribs", 0, 7, voxels(small.fixed) > 200), ("Lung_R", 1, 1, lungs == 1), ("Lung_L", 1, 2, lungs == 2)]
    images = {
        "exhale.nii.gz": sitk.JoinSeries([like(small.moving, voxels(small.moving) + np.float32(1024))]),
        "inhale.seg.nrrd": segmentation(small.fixed, segments),
        "exhale.mha": sitk.DICOMOrient(small.moving_mask, "RAS"),
    }
    for name, image in images.items():
        sitk.WriteImage(image, tmp_path / name)
        (tmp_path / name).rename(folder / name)
    rows = [";".join(f"{value:.6f}" for value in point).replace(".", ",") for point in small.fixed_landmarks]
    (folder / "a.csv").write_text("\n".join(["Punkte", "X;Y;Z", *rows]), encoding="utf-16")
    np.savetxt(folder / "b.csv", small.moving_landmarks * (-1, -1, 1), delimiter=",", header="r,a,s", comments="")
    paths = {"--fixed-mask": "inhale.seg.nrrd", "--moving-mask": "exhale.mha", "-o": "out"}
    paths |= {"--fixed-landmarks": "a.csv", "--moving-landmarks": "b.csv"}
    command = ["register", str(folder / "ct"), str(folder / "exhale.nii.gz"), "--fixed-series=inhale", "--preset=fast"]
    assert main(command + [text for option, name in paths.items() for text in (option, str(folder / name))]) == 0

    record, clean = json.loads((folder / "out/result.json").read_bytes()), small_result.summary(analysis=False)
    assert record["landmarks"]["mean_mm"] == pytest.approx(clean["landmarks"]["mean_mm"], abs=0.02)
    said = capfd.readouterr()
    for repair in ("length 1", "+ 1024", "Of the 3 segments", "another grid", "in RAS"):
        assert repair in said.err and repair in " ".join(record["warnings"])
    everything = b"".join([(said.out + said.err).encode(), *(file.read_bytes() for file in (folder / "out").iterdir())])
    for secret in ("Quixote", "Alonso", PATIENT["PatientID"], PATIENT["PatientBirthDate"], STUDY_DATE):
        assert secret.encode() not in everything
