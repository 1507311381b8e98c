import shutil

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.cli import main


@pytest.mark.parametrize("ending", [".nii.gz", ".seg.nrrd"])
def test_the_mask_is_written_and_its_volumes_are_printed(small, small_case, tmp_path, capsys, ending):
    output = tmp_path / f"lungs{ending}"
    assert main(["segment", str(small_case / "fixed.nii.gz"), "-o", str(output)]) == 0
    mask = sitk.ReadImage(output)
    found, truth = sitk.GetArrayFromImage(mask), sitk.GetArrayFromImage(small.fixed_mask)
    assert (found != truth).sum() < 0.05 * np.count_nonzero(truth)
    assert f"2 = left lung ({(found == 2).sum() * 1.5**3 / 1000:.0f} ml)" in capsys.readouterr().out
    if ending == ".seg.nrrd":
        assert (mask.GetMetaData("Segment0_Name"), mask.GetMetaData("Segment0_LabelValue")) == ("right lung", "1")


def test_an_earlier_mask_needs_overwrite_and_the_scan_is_never_replaced(small_case, tmp_path):
    scan, mask = shutil.copy(small_case / "fixed.nii.gz", tmp_path), tmp_path / "mask.nrrd"
    mask.write_text("earlier")
    assert main(["segment", scan, "-o", str(mask)]) == 2 and mask.read_text() == "earlier"
    assert main(["segment", scan, "-o", scan, "--overwrite"]) == 2
    assert (tmp_path / "fixed.nii.gz").read_bytes() == (small_case / "fixed.nii.gz").read_bytes()
    assert main(["segment", scan, "-o", str(mask), "--overwrite"]) == 0 and sitk.ReadImage(mask).GetDimension() == 3


def test_a_scan_without_lungs_is_named_and_leaves_nothing(small, tmp_path, capsys):
    sitk.WriteImage(small.moving[:, :, :8], tmp_path / "belly.nrrd")
    assert main(["segment", str(tmp_path / "belly.nrrd"), "-o", str(tmp_path / "mask.nrrd")]) == 2
    message = capsys.readouterr().err
    assert "No lungs" in message and "belly.nrrd" in message
    assert [path.name for path in tmp_path.iterdir()] == ["belly.nrrd"]


def test_a_file_of_a_result_is_not_replaced(small_case, small_result_folder, tmp_path, capsys):
    mask = shutil.copytree(small_result_folder, tmp_path / "result") / "fixed_mask.nrrd"
    assert main(["segment", str(small_case / "moving.nii.gz"), "-o", str(mask), "--overwrite"]) == 2
    assert "belongs to a result folder" in capsys.readouterr().err
