import os
import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import format_one
from Testing import known_maps as maps
from Testing.Release.archives import without_names


@pytest.fixture
def folder(tmp_path):
    return format_one.write(tmp_path / "result")


def test_a_format_one_folder_opens_without_its_scans(folder):
    result = disco.load(folder)
    assert np.allclose(result.transform.TransformPoint((5, 6, 7)), maps.affine(np.array([5, 6, 7])), atol=1e-4)
    assert maps.lies_on(result.jacobian(), format_one.GRIDS["fixed"])
    assert np.allclose(maps.array(result.jacobian()), np.linalg.det(maps.SHEAR), atol=1e-4)
    assert result.moving_keypoints.tolist() == format_one.KEYPOINTS["moving"]
    assert result.moving_mask.GetSize() == format_one.GRIDS["moving"].shape[::-1]
    assert result.warped().GetSize() == format_one.GRIDS["fixed"].shape[::-1]
    assert result.parameters.iterations == 7
    assert result.warnings == ["The fixed scan has padding."]
    assert result.summary()["quality"]["verdict"] == "review"
    assert "quality" not in result.summary(analysis=False)


def test_a_folder_without_a_region_registered_the_lungs(folder):
    result = disco.load(folder)
    assert result.region == result.parameters.region == "lungs"


@pytest.mark.parametrize("registered", ["chest", "lungs"])
def test_the_region_is_what_was_registered_and_not_what_was_asked_for(folder, registered):
    format_one.change_record(folder, region=registered, parameters={"region": "chest"})
    result = disco.load(folder)
    assert (result.region, result.parameters.region) == (registered, "chest")


def test_a_newer_format_is_refused(folder):
    format_one.change_record(folder, format_version=2)
    with pytest.raises(disco.InputError, match="format_version 2.*newer.*Update"):
        disco.load(folder)


DAMAGE = {
    "no such folder": lambda folder: shutil.rmtree(folder),
    "holds no result.json": lambda folder: (folder / "result.json").unlink(),
    "result.json cannot be read": lambda folder: (folder / "result.json").write_text("{"),
    "no valid format_version": lambda folder: (folder / "result.json").write_text("[]"),
    "does not give the scans' grids": lambda folder: format_one.change_record(folder, inputs={"fixed": {}}),
    "has no displacement.nrrd": lambda folder: (folder / "displacement.nrrd").unlink(),
    "displacement.nrrd is damaged: it cannot be read": lambda folder: (folder / "displacement.nrrd").write_bytes(
        (folder / "displacement.nrrd").read_bytes()[:5000]
    ),
    "not a field": lambda folder: shutil.copy(folder / "warped.nrrd", folder / "displacement.nrrd"),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damage_is_named(folder, message):
    DAMAGE[message](folder)
    with pytest.raises(disco.InputError, match=message):
        disco.load(folder)


@pytest.mark.parametrize("age", ["old", "new"])
def test_a_zeroed_block_of_the_displacement_never_loads(folder, small_result_folder, tmp_path, age):
    folder = folder if age == "old" else shutil.copytree(small_result_folder, tmp_path / "copy")
    file = folder / "displacement.nrrd"
    whole, causes = file.read_bytes(), []
    for start in np.linspace(0, len(whole) - 64, 40).astype(int):
        file.write_bytes(whole[:start] + bytes(64) + whole[start + 64 :])
        with pytest.raises(disco.InputError, match="displacement.nrrd is damaged") as caught:
            disco.load(folder)
        causes.append(str(caught.value))
    assert any("checksum" in cause for cause in causes)


def test_the_checksum_covers_the_header_and_the_other_images_but_lets_a_program_save_anew(
    small_result_folder, tmp_path
):
    folder = shutil.copytree(small_result_folder, tmp_path / "copy")
    file = folder / "warped.nrrd"
    sitk.WriteImage(sitk.ReadImage(folder / "fixed_mask.nrrd") * 2, folder / "fixed_mask.nrrd", True)
    file.write_bytes(file.read_bytes().replace(b"space origin: (-", b"space origin: (+", 1))
    result = disco.load(folder)
    assert maps.array(result.fixed_mask).max() == 4
    with pytest.raises(disco.InputError, match="warped.nrrd is damaged: it fails its checksum"):
        result.warped()


def test_files_of_another_run_are_never_mixed_in(folder, tmp_path):
    result = disco.load(folder)
    sitk.WriteImage(sitk.Image(3, 3, 3, sitk.sitkInt16), folder / "warped.nrrd")
    with pytest.raises(disco.InputError, match="warped.nrrd was changed"):
        result.save(tmp_path / "copy")
    assert not (tmp_path / "copy").exists()


def test_a_file_that_was_written_again_is_noticed_even_with_its_old_size(folder):
    result, later = disco.load(folder), (folder / "warped.nrrd").stat().st_mtime + 10
    os.utime(folder / "warped.nrrd", (later, later))
    with pytest.raises(disco.InputError, match="warped.nrrd was changed"):
        result.warped()


def test_it_can_be_saved_over_itself_and_then_elsewhere(folder, tmp_path):
    result = disco.load(folder)
    result.save(folder, overwrite=True)
    result.save(tmp_path / "копия 肺")
    copy = disco.load(tmp_path / "копия 肺")
    assert copy.summary() == without_names(result.summary())
    assert np.array_equal(maps.array(copy.displacement), maps.array(result.displacement))
    assert np.array_equal(maps.array(copy.warped()), maps.array(result.warped()))


def test_a_whole_result_is_saved_again_with_the_same_files(small_result_folder, tmp_path):
    disco.load(small_result_folder).save(tmp_path / "again")
    files = sorted(file.name for file in small_result_folder.iterdir())
    assert sorted(file.name for file in (tmp_path / "again").iterdir()) == files
    for name in set(files) - {"displacement.nrrd", "jacobian.nrrd"}:
        assert (tmp_path / "again" / name).read_bytes() == (small_result_folder / name).read_bytes(), name
    assert np.allclose(
        *(maps.array(sitk.ReadImage(f / "jacobian.nrrd")) for f in (tmp_path / "again", small_result_folder))
    )
