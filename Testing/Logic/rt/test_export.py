import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing import known_maps as maps
from Testing import rt_files as rt
from Testing.input_files import assert_same_image, like, voxels
from Testing.Release import archives

pytestmark = pytest.mark.slow

POINTS = np.random.default_rng(0).uniform(-25, 25, (50, 3))
DOSE, STRUCTURES = Path("dose.dcm"), Path("structures.dcm")
FAILED = {"quality": {"verdict": "fail", "reasons": []}}


def write_inputs(pair, role="moving"):
    scan = getattr(pair, role)
    rt.write_dose(DOSE, pair.header[role])
    rt.write_structures(STRUCTURES, pair.header[role], {"Ball": rt.sphere(scan, np.zeros(3), 9)})
    rt.write_segmentation(Path("seg.dcm"), pair.slices[role], {"Ball": np.linalg.norm(rt.centres(scan), axis=-1) < 9})
    return [DOSE, STRUCTURES, Path("seg.dcm")]


def export_everything(pair):
    """By the Python calls. Returns a file of each kind."""
    sitk.WriteImage(like(pair.fixed, voxels(pair.fixed) / 1000), "result/ventilation.nrrd")
    result = disco.load("result")
    result.export_transform("out/registration.dcm")
    for name in ("warped", "ventilation"):
        result.export_map(name, f"out/{name}")
    for source in write_inputs(pair):
        result.carry_dicom(source, "out" / source, to="fixed")
    return [*Path("out").glob("*.dcm"), *Path("out").glob("*/*0007.dcm")]


def test_the_registration_leads_from_the_fixed_frame_into_the_moving_one(pair):
    assert pair.run("export", "-o", "reg.dcm")[0] == 0
    transform, source = rt.read_registration("reg.dcm")
    assert np.allclose([transform.TransformPoint(point) for point in POINTS], rt.to_moving(POINTS), atol=1e-3)
    written = pydicom.dcmread("reg.dcm")
    assert written.FrameOfReferenceUID == pair.header["fixed"].FrameOfReferenceUID
    assert source.SourceFrameOfReferenceUID == pair.header["moving"].FrameOfReferenceUID
    images = {each.ReferencedSOPInstanceUID for each in source.ReferencedImageSequence}
    assert images == {each.SOPInstanceUID for each in pair.slices["moving"]}
    (study,) = written.StudiesContainingOtherReferencedInstancesSequence
    assert study.StudyInstanceUID == pair.header["moving"].StudyInstanceUID


@pytest.mark.parametrize(
    ("characters", "name"), [("ISO_IR 100", "Müller^Åsa"), ("ISO_IR 144", "Иванов^Пётр"), ("ISO_IR 192", "山田^太郎")]
)
def test_every_object_is_valid_new_marked_and_of_the_fixed_scan(make_pair, characters, name):
    pair = make_pair("prone", SpecificCharacterSet=characters, PatientName=name, StudyDescription=name[:2])
    files, scan = export_everything(pair), pair.header["fixed"]
    sources = [*Path().glob("*.dcm"), *Path("fixed").iterdir(), *Path("moving").iterdir()]
    taken = {
        dataset.get(key) for dataset in map(pydicom.dcmread, sources) for key in ("SOPInstanceUID", "SeriesInstanceUID")
    }
    assert len(files) == 6
    for file in files:
        written = pydicom.dcmread(file)
        assert not rt.errors_in(file), file
        assert (str(written.PatientName), written.StudyDescription) == (name, name[:2]), file
        for keyword in ("PatientID", "PatientBirthDate", "StudyInstanceUID", "FrameOfReferenceUID"):
            assert written.get(keyword) == scan.get(keyword)
        assert "research" in written.SeriesDescription and "FAILED" not in written.SeriesDescription
        assert written.get("ImageType", ["DERIVED"])[0] == "DERIVED"
        assert not taken & {written.SOPInstanceUID, written.SeriesInstanceUID}
        taken |= {written.SOPInstanceUID, written.SeriesInstanceUID}
        references = {element.value for element in written.iterall() if element.keyword == "ReferencedSOPInstanceUID"}
        assert references & {each.SOPInstanceUID for each in pair.slices["fixed"]}
        if Path(file.name).exists():
            assert pydicom.dcmread(file.name).SOPInstanceUID in references


def test_a_failed_result_warns_and_marks_its_files(make_pair, caplog):
    pair = make_pair(record=FAILED)
    files = export_everything(pair)
    disco.load("result").export_transform("field.nii.gz")
    assert caplog.text.count("verdict is FAIL") == len(files) + 1
    assert all(pydicom.dcmread(file).SeriesDescription.startswith("FAILED") for file in files)
    assert pair.run("export", "-o", "reg.dcm")[1].count("verdict is FAIL") == 1


@pytest.mark.parametrize("axes", rt.AXES)
def test_a_series_holds_the_true_values_where_they_belong(make_pair, axes):
    pair = make_pair(axes)
    classes = like(pair.fixed, (voxels(pair.fixed) % 5).astype(np.uint8))
    coarse = maps.centred_grid((61, 61, 61), (2, 2, 2))
    sitk.WriteImage(classes, "result/prm.nrrd")
    sitk.WriteImage(maps.image_of(lambda points: rt.ramp(points) / 10 - 3, coarse), "result/anisotropy.nrrd")
    smooth = like(pair.fixed, rt.ramp(rt.centres(pair.fixed)) / 10 - 3)
    for name, expected in {
        "prm": classes,
        "anisotropy": smooth,
        "warped": sitk.ReadImage("result/warped.nrrd"),
    }.items():
        assert pair.run("export", "--map", name, "-o", name)[0] == 0
        assert_same_image(rt.read_series(name), expected, values=1e-4)
    assert len({pydicom.dcmread(file).SOPInstanceUID for file in Path("prm").iterdir()}) == pair.fixed.GetDepth()


def test_what_is_unknown_in_a_map_becomes_padding(pair):
    values = voxels(pair.fixed) / np.float32(500)
    values[:, :9] = np.nan
    sitk.WriteImage(like(pair.fixed, values), "result/ventilation.nrrd")
    assert "padding value" in pair.run("export", "--map", "ventilation", "-o", "map")[1]
    written = pydicom.dcmread("map/PT0004.dcm")
    read = np.where(
        written.pixel_array == written.PixelPaddingValue, np.nan, written.pixel_array * written.RescaleSlope
    )
    np.testing.assert_allclose(read, values[3], atol=1e-4)
    assert not rt.errors_in("map/PT0004.dcm")


@pytest.mark.parametrize("is_valid", [True, False])
def test_a_map_that_rests_on_density_is_refused_if_there_is_none(make_pair, is_valid):
    pair = make_pair(record={"lung_function": {"density_valid": is_valid}})
    sitk.WriteImage(like(pair.fixed, voxels(pair.fixed) / np.float32(500)), "result/density_ventilation.nrrd")
    status, output = pair.run("export", "--map", "density_ventilation", "-o", "map")
    assert (status == 0) == Path("map").exists() == ("not densities" not in output) == is_valid


@pytest.mark.posix
def test_only_an_exported_series_is_ever_replaced(pair):
    assert pair.run("export", "--map", "warped", "-o", "series")[0] == 0
    assert "exists already" in pair.run("export", "--map", "warped", "-o", "series")[1]
    assert pair.run("export", "--map", "warped", "-o", "series", "--overwrite")[0] == 0
    Path("series/notes.txt").touch()
    Path("link.dcm").symlink_to(next(Path("fixed").iterdir()))
    for options in ("--map warped -o series", "--map warped -o fixed", "--map warped -o result", "-o link.dcm"):
        assert pair.run("export", *options.split(), "--overwrite")[0] == 2
    assert "never replaced" in pair.run("apply", write_inputs(pair)[0], "--to", "fixed", "-o", DOSE, "--overwrite")[1]
    assert Path("series/notes.txt").exists() and Path("link.dcm").is_symlink()


def test_scans_that_have_moved_are_asked_for(pair):
    rt.write_dose(DOSE, pair.header["moving"])
    Path("elsewhere").mkdir()
    for role in ("fixed", "moving"):
        Path(role).rename(f"elsewhere/{role}")
    for command in (["export"], ["apply", DOSE, "--to", "fixed"]):
        given = ["-o", "out.dcm", "--overwrite"]
        for role in ("fixed", "moving"):
            status, printed = pair.run(*command, *given)
            assert status == 2 and "has been moved" in printed and f"--{role}-dicom" in printed
            given += [f"--{role}-dicom", "elsewhere"]  # which holds both
        assert pair.run(*command, *given)[0] == 0
        assert pydicom.dcmread("out.dcm").FrameOfReferenceUID == pair.header["fixed"].FrameOfReferenceUID
    status, printed = pair.run("apply", DOSE, "--to", "fixed", "-o", "dose.nrrd")
    assert status == 0 and "could not be checked" in printed


@pytest.mark.parametrize("change", ["voxel", "slice", "swap"])
def test_scans_that_have_changed_are_refused(pair, change):
    edited, options = pair.slices["fixed"][0], []
    if change == "voxel":
        edited.PixelData = np.uint16(1500).tobytes() + edited.PixelData[2:]
        edited.save_as(edited.filename)
    elif change == "slice":
        Path(edited.filename).unlink()
    else:
        options = ["--fixed-dicom", "moving", "--moving-dicom", "fixed"]
    status, printed = pair.run("export", "-o", "reg.dcm", *options)
    assert status == 2 and ("size or position differs" if change == "slice" else "voxels differ") in printed


def test_a_folder_without_checksums_is_checked_by_its_grids_and_says_so(pair):
    rt.forget_checksums()
    status, printed = pair.run("export", "-o", "reg.dcm")
    assert status == 0 and all(f"only the size and position of the {role} scan" in printed for role in pair.slices)


def test_a_result_from_converted_scans_exports_with_their_dicom(small, tmp_path):
    # The fixed scan is badly calibrated: what is corrected for the registration must not count as a change.
    scans = {"fixed": sitk.Maximum(small.fixed + 150, -1024), "moving": sitk.Maximum(small.moving, -1024)}
    for role, scan in scans.items():
        rt.write_scan(scan, tmp_path / "dicom", prefix=role)
    converted = [sitk.DICOMOrient(scan, "RAS") for scan in scans.values()]
    parameters = disco.Parameters.preset("fast")
    result = disco.register(*converted, small.fixed_mask, small.moving_mask, parameters)
    with pytest.raises(disco.InputError, match="was not read from DICOM.*--fixed-dicom"):
        result.export_map("ventilation", tmp_path / "map")
    result.save(tmp_path / "result")
    assert not any(word in (tmp_path / "result/result.json").read_text() for word in ("2.25.1", "Quixote", "PX4815"))
    for name, image in {"ventilation": result.map("ventilation"), "jacobian": result.jacobian()}.items():
        result.export_map(name, tmp_path / "map", fixed_dicom=tmp_path / "dicom", overwrite=True)
        expected, found = voxels(sitk.DICOMOrient(image, "LPS")), voxels(rt.read_series(tmp_path / "map"))
        assert np.nanmax(np.abs(found - expected)) < 1e-3
    first = pydicom.dcmread(next((tmp_path / "dicom").glob("fixed*")))
    assert pydicom.dcmread(tmp_path / "map/PT0001.dcm").FrameOfReferenceUID == first.FrameOfReferenceUID


def test_a_folder_of_the_first_release_exports_with_the_series_that_it_is_given(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(archives.unpack(archives.FIRST_RELEASE, tmp_path))
    scans = {role: sitk.ReadImage(next(Path("inputs").glob(f"{role}.*"))) for role in ("fixed", "moving")}
    slices = {role: rt.write_scan(scan, Path(role)) for role, scan in scans.items()}
    result, places = disco.load("result"), {"fixed_dicom": "fixed", "moving_dicom": "moving"}
    result.export_transform("reg.dcm", **places)
    result.export_map("ventilation", "map", **places)
    transform, source = rt.read_registration("reg.dcm")
    assert np.allclose([transform.TransformPoint(point) for point in POINTS], result.to_moving(POINTS), atol=1e-3)
    assert source.SourceFrameOfReferenceUID == slices["moving"][0].FrameOfReferenceUID
    assert pydicom.dcmread("reg.dcm").FrameOfReferenceUID == slices["fixed"][0].FrameOfReferenceUID
    assert_same_image(rt.read_series("map"), result.map("ventilation"), values=1e-3)
    assert "only the size and position" in caplog.text
    rt.write_scan(scans["fixed"] - 30, Path("fixed"), prefix="other phase")
    with pytest.raises(disco.InputError, match="holds 2 series that could be the one"):
        result.export_transform("other.dcm", **places)


@pytest.mark.parametrize("ending", [".dcm", ".nrrd"])
def test_a_file_of_another_frame_of_reference_is_refused(pair, ending):
    for source in write_inputs(pair, "fixed"):
        status, printed = pair.run("apply", source, "--to", "fixed", "-o", f"out{ending}")
        assert status == 2 and "has the frame of reference of the fixed scan" in printed
    for each in pair.slices["moving"]:
        each.update({"FrameOfReferenceUID": "2.25.9", "PatientID": "other"})
    for source in write_inputs(pair):
        status, printed = pair.run("apply", source, "--to", "fixed", "-o", f"out{ending}")
        assert status == 2 and f"'{source}' has another frame of reference" in printed and "another patient" in printed


def test_structures_of_the_wrong_phase_are_refused_though_the_frame_is_shared(make_pair):
    pair = make_pair(FrameOfReferenceUID="2.25.9")
    for source in write_inputs(pair, "fixed")[1:]:
        status, printed = pair.run("apply", source, "--to", "fixed", "-o", "out.dcm")
        assert status == 2 and "was made on the fixed scan" in printed


def test_a_dose_of_the_wrong_phase_is_known_by_its_plan_or_its_place(make_pair):
    pair = make_pair(FrameOfReferenceUID="2.25.9")
    write_inputs(pair, "fixed")
    assert pair.run("apply", DOSE, "--to", "moving", "-o", "there.dcm")[0] == 0
    assert "was made on the moving scan" in pair.run("apply", "there.dcm", "--to", "moving", "-o", "out.dcm")[1]
    command = ["apply", "fixed", "--kind", "dose", "--to", "fixed", "-o", "out.dcm", "--overwrite"]
    DOSE.rename("fixed" / DOSE)
    status, printed = pair.run(*command)
    assert status == 0 and "lies in the fixed scan's folder" in printed
    plan = pydicom.dcmread(STRUCTURES.rename("fixed" / STRUCTURES))
    plan.ReferencedStructureSetSequence = [rt.item(ReferencedSOPInstanceUID=plan.SOPInstanceUID)]
    plan.update({"SOPClassUID": pydicom.uid.RTPlanStorage, "Modality": "RTPLAN", "SOPInstanceUID": rt.PLAN_UID})
    plan.save_as("fixed/plan.dcm")
    status, printed = pair.run(*command)
    assert status == 2 and "was made on the fixed scan" in printed


def test_images_of_another_frame_of_reference_draw_a_warning(pair):
    rt.write_scan(pair.moving, Path("pet"), Modality="PT")
    assert "warning" not in pair.run("apply", "moving", "--to", "fixed", "-o", "ct.nrrd")[1]
    status, printed = pair.run("apply", "pet", "--to", "fixed", "-o", "pet.nrrd")
    assert status == 0 and "does not have the moving scan's frame of reference" in printed


def test_an_export_with_both_kinds_needs_a_choice(pair):
    for source in write_inputs(pair)[:2]:
        source.rename("moving" / source)
    assert "--kind dose" in pair.run("apply", "moving", "--to", "fixed", "-o", "out.dcm")[1]
    for kind, modality in {"dose": "RTDOSE", "labels": "RTSTRUCT"}.items():
        assert pair.run("apply", "moving", "--to", "fixed", "--kind", kind, "-o", f"{kind}.dcm")[0] == 0
        assert pydicom.dcmread(f"{kind}.dcm").Modality == modality
    status, printed = pair.run("apply", "result/warped.nrrd", "--to", "moving", "-o", "out.dcm")
    assert status == 2 and "only those are written as DICOM" in printed


def test_objects_refer_to_the_frames_of_a_multi_frame_scan(pair):
    slices = pair.slices["fixed"][::-1]
    shutil.rmtree("fixed")
    scan = pydicom.Dataset(slices[0].copy())
    scan.file_meta, scan.SOPClassUID = slices[0].file_meta, pydicom.uid.EnhancedCTImageStorage
    scan.set_pixel_data(np.stack([each.pixel_array for each in slices]), "MONOCHROME2", 16)
    planes = [rt.item(ImagePositionPatient=each.ImagePositionPatient) for each in slices]
    scan.PerFrameFunctionalGroupsSequence = [rt.item(PlanePositionSequence=[plane]) for plane in planes]
    measures = rt.item(PixelSpacing=scan.pop("PixelSpacing").value, SliceThickness=scan.pop("SliceThickness").value)
    axes = rt.item(ImageOrientationPatient=scan.pop("ImageOrientationPatient").value)
    scan.SharedFunctionalGroupsSequence = [rt.item(PixelMeasuresSequence=[measures], PlaneOrientationSequence=[axes])]
    del scan.ImagePositionPatient
    scan.save_as("fixed", enforce_file_format=True)
    for file in export_everything(pair):
        assert not rt.errors_in(file), file
    for contour in pydicom.dcmread("out/structures.dcm").ROIContourSequence[0].ContourSequence:
        assert (
            planes[contour.ContourImageSequence[0].ReferencedFrameNumber - 1].ImagePositionPatient[2]
            == contour.ContourData[2]
        )
    segmentation = pydicom.dcmread("out/seg.dcm")
    heights = [
        each.PlanePositionSequence[0].ImagePositionPatient[2] for each in segmentation.PerFrameFunctionalGroupsSequence
    ]
    centre = np.average(heights, weights=segmentation.pixel_array.sum(axis=(1, 2)))
    assert centre == pytest.approx(rt.to_fixed(np.zeros(3))[2], abs=0.5)


def test_contours_lie_on_the_true_slices_of_an_uneven_scan(pair):
    for each in pair.slices["fixed"][13:22:2]:
        Path(each.filename).unlink()
    rt.forget_checksums()
    heights = {pydicom.dcmread(file).ImagePositionPatient[2] for file in Path("fixed").iterdir()}
    for file in export_everything(pair):
        assert not rt.errors_in(file), file
    assert {contour[0, 2] for contour in rt.read_contours("out/structures.dcm")["Ball"]} < heights
    back = disco.load("result").to_moving("out/seg.dcm")
    assert rt.dice(voxels(back) > 0, np.linalg.norm(rt.centres(pair.moving), axis=-1) < 9) > 0.88
