"""No name of a file or folder, and no text of a header, reaches a stored file. The scans are found all the same."""

import contextlib
import csv
import gzip
import io
import json
import shutil
import stat
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

import DISCOLogic as disco
from DISCOLogic.cli import main
from DISCOLogic.io.source_image import describe
from DISCOLogic.runtime.privacy import storable
from DISCOLogic.scan.masks.region_names import is_anatomical
from Testing import rt_files as rt
from Testing.input_files import like, segmentation, voxels
from Testing.Release.archives import QUICK, QUICK_FLAGS

pytestmark = pytest.mark.slow

MARKER = "Quillfeather"
NAME = f"{MARKER}' O'{MARKER} & {MARKER}"
LABEL = "<script>Case 'seven' & co</script>"
_DICOM_TEXTS = ("PatientName", "PatientID", "StudyDescription", "InstitutionName", "ImageComments", "ProtocolName")


def run(*words):
    """Return a command's status and all that it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        return main(list(map(str, words))), printed.getvalue()


def write_image(image, path):
    copy, own = like(image, voxels(image)), {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}
    for key, text in (own | dict.fromkeys(("descrip", "aux_file", "ITK_FileNotes", "PatientName"), MARKER)).items():
        copy.SetMetaData(key, text)
    sitk.WriteImage(copy, path)
    return path


def write_series(scan, folder, description=MARKER, **tags):
    tags |= dict.fromkeys(_DICOM_TEXTS, MARKER)
    slices = rt.write_scan(scan, folder, prefix=f"{NAME} ", SeriesDescription=description, **tags)
    (folder / f"{NAME} IM1008").touch()  # It draws a warning that names it.
    return slices[0]


def holds_marker(file):
    content = file.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content += gzip.decompress(content)
    elif content.startswith(b"NRRD") and b"encoding: gzip" in content:
        content += gzip.decompress(content.partition(b"\n\n")[2])
    return MARKER.lower().encode() in content.lower()


@pytest.fixture(scope="module")
def pair(small, tmp_path_factory):
    """Two DICOM scans and their result. Each input has a flaw, so that a warning names it."""
    given, out = tmp_path_factory.mktemp("given") / NAME, tmp_path_factory.mktemp("stored")
    files = {role: given / f"{NAME} {role}" for role in ("fixed", "moving")}
    headers = {role: write_series(getattr(small, role), folder) for role, folder in files.items()}
    for role in headers:
        labels = voxels(getattr(small, f"{role}_mask"))
        parts = [(f"{NAME} right lung", 0, 1, labels == 1), ("left lung", 0, 2, labels == 2)]
        mask = segmentation(getattr(small, role), [*parts, (f"{NAME} tumour", 1, 1, labels == 9)])
        files[f"{role}_mask"] = write_image(mask, given / f"{NAME} {role}.seg.nrrd")
        files[f"{role}_landmarks"] = given / f"{NAME} {role}.txt"
        np.savetxt(files[f"{role}_landmarks"], getattr(small, f"{role}_landmarks"), header=NAME, comments="")
    options = [f"--{role.replace('_', '-')}={path}" for role, path in files.items() if "_" in role]
    words = files["fixed"], files["moving"], *options, *QUICK_FLAGS, "--label", LABEL
    status, printed = run("register", *words, "-o", out / "result")
    assert status == 0, printed
    return SimpleNamespace(given=given, out=out, result=out / "result", files=files, headers=headers, printed=printed)


@pytest.fixture(scope="module")
def cycle(pair, phantom_cycle):
    folder = pair.given / f"{NAME} 4DCT"
    shared = {f"{name}UID": uid.generate_uid(None) for name in ("StudyInstance", "FrameOfReference")}
    headers = [
        write_series(phantom_cycle.scans[k], folder / f"{NAME} {k}", f"{MARKER} {12.5 * k}%", SeriesNumber=k, **shared)
        for k in (0, 2, 4)
    ]
    write_image(phantom_cycle.scans[1], folder / f"{NAME} average.nii.gz")
    (folder / f"{NAME}.txt").write_text(NAME)
    target = write_image(phantom_cycle.tumour, pair.given / f"{NAME} tumour.nii.gz")
    status, printed = run("cycle", folder, "--target", target, *QUICK_FLAGS, "--label", LABEL, "-o", pair.out / "cycle")
    assert status == 0, printed
    return SimpleNamespace(folder=pair.out / "cycle", target=target, header=headers[0], printed=printed)


def test_no_command_stores_a_name_of_a_file_or_the_text_of_a_header(pair, cycle, small, phantom_cycle):
    given, out = pair.given, pair.out
    offset = write_image(like(small.moving, voxels(small.moving) + 1024), given / f"{NAME} offset.nii.gz")
    dose = write_image(sitk.Cast(phantom_cycle.tumour, sitk.sitkFloat32) * 2.5, given / f"{NAME} dose.nrrd")
    rt_dose = rt.write_dose(given / f"{NAME} dose.dcm", pair.headers["moving"], SeriesDescription=MARKER)
    (broken := given / f"{NAME} broken.nrrd").write_text(NAME)
    cases = {"warned": offset, "failed": broken, "missing": given / f"{NAME} gone.nii"}
    with open(table := given / f"{NAME}.csv", "w", newline="", encoding="utf-8") as file:
        rows = ([case, pair.files["fixed"], moving] for case, moving in cases.items())
        csv.writer(file).writerows([["id", "fixed", "moving"], *rows])
    commands = {
        "lungs.seg.nrrd": ("segment", offset),
        "scan.nii.gz": ("apply", pair.result, offset, "--to", "fixed"),
        "dose.nrrd": ("apply", pair.result, rt_dose, "--to", "fixed"),
        "points.csv": ("apply", pair.result, pair.files["fixed_landmarks"], "--to", "moving"),
        "field.nii.gz": ("export", pair.result),
        "transform.h5": ("export", pair.result),
        "registration.dcm": ("export", pair.result),
        "envelope.nii.gz": ("envelope", cycle.folder, cycle.target),
        "sum.nrrd": ("accumulate", cycle.folder, dose),
    }
    for name, words in commands.items():
        status, printed = run(*words, "-o", out / name)
        assert status == 0, printed
    assert run("batch", table, *QUICK_FLAGS, "--workers", 1, "-o", out / "cohort")[0] == 1
    disco.load(pair.result).save(out / "result again")
    disco.load_cycle(cycle.folder).save(out / "cycle again")

    stored = [file for file in out.rglob("*") if file.is_file()]
    assert [str(file.relative_to(out)) for file in stored if holds_marker(file)] == ["registration.dcm"]
    assert not any(MARKER in str(file) for file in stored)
    assert "+ 1024" in (out / "cohort/warned/report.html").read_text(encoding="utf-8")
    assert "is text, not an image" in (out / "cohort/summary.csv").read_text(encoding="utf-8")


def test_the_terminal_names_the_file_and_the_stored_warning_its_role(pair, cycle):
    assert f"{MARKER} fixed', 1 empty or damaged DICOM file(s)" in pair.printed
    assert disco.load(pair.result).warnings[0].startswith("In the fixed scan, 1 empty or damaged DICOM file(s)")
    assert f"{MARKER} average.nii.gz' is labelled as an average" in cycle.printed
    assert "The scan is labelled as an average, so it was left out." in disco.load_cycle(cycle.folder).warnings


@pytest.mark.parametrize(
    ("shown", "stored"),
    [
        (
            "The fixed scan 'a/O'Doe.nii' is blank. Give the scan's own.",
            "The fixed scan is blank. Give the scan's own.",
        ),
        ("In the mask 'a', 'b' is flat. Choose the lungs' own.", "In the mask, '…' is flat. Choose the lungs' own."),
        ("The pixels of 'Jones' son Doe.dcm' are cut short.", "The pixels of '…' are cut short."),
        ("The phase 75% Ex 'Doe\nJane' and the phase 3 'Roe", "The phase 75% Ex and the phase 3"),
        (describe("Jones' son 'Bob' old scans", "folder") + " is empty", "the folder is empty"),
    ],
)
def test_a_stored_sentence_loses_all_that_it_quotes(shown, stored):
    assert storable(shown) == storable(stored) == stored


def test_a_region_keeps_its_segments_name_only_if_that_is_anatomy(pair):
    regions = disco.load(pair.result).summary()["lung_function"]["regions"]
    assert [row["name"] for row in regions] == ["Right lung", "left lung"]
    assert all(map(is_anatomical, ["Lung_L", "RUL", "lung_upper_lobe_right", "Lunge rechts", "Lungs-GTV", "Segment_2"]))
    assert not any(map(is_anatomical, ["LungDoe", "Doe left lung", "lung 4711", "lung 12.03.51", "肺 张三"]))


def test_the_label_is_the_title_and_stays_text(pair, cycle):
    title = "<h1>&lt;script&gt;Case &#39;seven&#39; &amp; co&lt;/script&gt;"
    for folder, rest in ((pair.result, ""), (cycle.folder, ""), (cycle.folder / "phases/01", ", phase 25%")):
        page = (folder / "report.html").read_text(encoding="utf-8")
        assert f"{title}{rest}</h1>" in page and "<script>Case" not in page
    assert disco.load(pair.result).summary()["label"] == disco.load_cycle(cycle.folder).summary()["label"] == LABEL


def test_an_export_finds_the_scans_of_a_folder_without_paths_for_its_user_alone(pair, cycle, tmp_path, monkeypatch):
    moved = shutil.copytree(pair.result, tmp_path / "moved")
    assert json.loads((moved / "result.json").read_bytes())["inputs"]["fixed"]["path"] is None
    disco.load(moved).export_transform(tmp_path / "found.dcm")
    assert pydicom.dcmread(tmp_path / "found.dcm").StudyInstanceUID == pair.headers["fixed"].StudyInstanceUID
    structures = rt.write_structures(tmp_path / "rs.dcm", cycle.header, {"GTV": [_square_on(cycle.header)]})
    disco.load_cycle(cycle.folder).export_envelope(structures, tmp_path / "envelope.dcm")

    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "another user"))
    with pytest.raises(disco.InputError, match="fixed scan was not read from DICOM by this user.*--fixed-dicom"):
        disco.load(moved).export_transform(tmp_path / "told.dcm")
    places = {f"{role}_dicom": pair.files[role] for role in pair.headers}
    disco.load(moved).export_transform(tmp_path / "told.dcm", **places)


def _square_on(header):
    return np.array([(-10, -10), (10, -10), (10, 10), (-10, 10)]) @ np.eye(2, 3) + (
        0,
        0,
        header.ImagePositionPatient[2],
    )


def test_an_anonymised_copy_never_lends_its_name_to_the_original_or_takes_it(pair, small, tmp_path):
    for role in pair.headers:
        rt.write_scan(getattr(small, role), tmp_path / role, PatientName="Anonymous")
    masks, parameters = (small.fixed_mask, small.moving_mask), disco.Parameters.preset("fast").replace(**QUICK)
    copy = disco.register(tmp_path / "fixed", tmp_path / "moving", *masks, parameters)
    copy.save(tmp_path / "result", analysis=False, small_outputs=True)
    assert str(tmp_path) not in f"{copy!r} {copy.summary(analysis=False)}"
    for folder, name in ((pair.result, MARKER), (tmp_path / "result", "Anonymous")):
        disco.load(folder).export_transform(tmp_path / f"{name}.dcm")
        assert pydicom.dcmread(tmp_path / f"{name}.dcm").PatientName == name


@pytest.mark.posix
def test_the_index_is_private_and_no_run_depends_on_it(pair, tmp_path, monkeypatch):
    result = disco.load(pair.result)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    result.save(tmp_path / "first", small_outputs=True)
    (entry,) = filter(Path.is_file, (tmp_path / "data").rglob("*"))
    assert MARKER in entry.read_text() and stat.S_IMODE(entry.parent.stat().st_mode) == 0o700
    for damage in ("", "[1, 2]", "7"):
        entry.write_text(damage)
        assert disco.load(tmp_path / "first").warnings == result.warnings
    monkeypatch.setenv("XDG_DATA_HOME", str(entry))  # A file, in which not even an administrator can make a folder.
    result.save(tmp_path / "second", small_outputs=True)
    assert disco.load(tmp_path / "second").warnings == result.warnings


def test_a_cycle_that_is_written_over_another_keeps_the_users_files_and_no_old_phase(cycle, registered_cycle, tmp_path):
    registered_cycle.save(folder := tmp_path / "cycle")
    own = {Path("notes.txt"), Path("phases/01/drawn.nrrd"), Path("phases/06/drawn.nrrd")}
    for name in own:
        (folder / name).write_text("a week of work")
    disco.load_cycle(cycle.folder).save(folder, overwrite=True)
    disco.load_cycle(folder).save(folder, overwrite=True)
    now, new = ({file.relative_to(each) for file in each.rglob("*")} for each in (folder, cycle.folder))
    assert now == new | own | {Path("phases/06")}
