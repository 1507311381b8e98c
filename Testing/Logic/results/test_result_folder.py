import errno
import os
from pathlib import Path

import pytest

import DISCOLogic as disco
from DISCOLogic.results.folder import check_destination
from Testing import format_one


@pytest.fixture
def result(tmp_path_factory):
    return disco.load(format_one.write(tmp_path_factory.mktemp("source") / "result"))


@pytest.fixture
def earlier(tmp_path):
    return format_one.write(tmp_path / "earlier")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_result_is_replaced_only_when_asked(result, earlier):
    (earlier / "chest_parts.nrrd").write_text("of the earlier run")
    with pytest.raises(disco.InputError, match="--overwrite"):
        result.save(earlier)
    result.save(earlier, overwrite=True)
    assert not (earlier / "chest_parts.nrrd").exists() and (earlier / "jacobian.nrrd").exists()
    assert list(earlier.parent.iterdir()) == [earlier]


def test_an_empty_folder_and_missing_parents_are_fine(result, tmp_path):
    (tmp_path / "empty").mkdir()
    for folder in (tmp_path / "empty", tmp_path / "a" / "b"):
        result.save(folder)
        assert disco.load(folder).warnings == result.warnings


@pytest.mark.parametrize("record", [None, "{}", '{"format_version": 1, "versions": {"other": "1"}}', "3"])
def test_overwrite_never_deletes_what_is_not_a_result(result, tmp_path, record):
    (tmp_path / "thesis.tex").write_text("years of work")
    if record:
        (tmp_path / "result.json").write_text(record)
    before = contents(tmp_path)
    for target, message in ((tmp_path, "not a result folder"), (tmp_path / "thesis.tex", "is a file")):
        with pytest.raises(disco.InputError, match=message):
            result.save(target, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.posix
def test_overwrite_spares_inputs_and_the_working_folder(earlier, tmp_path, monkeypatch):
    (tmp_path / "link.nrrd").symlink_to(earlier / "fixed_mask.nrrd")
    for source in (earlier / "fixed_mask.nrrd", tmp_path / "link.nrrd", earlier):
        with pytest.raises(disco.InputError, match="holds the input"):
            check_destination(earlier, overwrite=True, inputs=[source])
    monkeypatch.chdir(earlier)
    with pytest.raises(disco.InputError, match="working folder"):
        check_destination(Path("."), overwrite=True)


@pytest.mark.posix
def test_a_link_to_a_result_stays_a_link(result, earlier, tmp_path):
    (tmp_path / "link").symlink_to(earlier)
    result.save(tmp_path / "link", overwrite=True)
    assert (tmp_path / "link").is_symlink() and (earlier / "jacobian.nrrd").exists()


@pytest.mark.parametrize("name", ["result.json/out", "x" * 300])
def test_a_place_that_cannot_be_written_is_refused(earlier, name):
    with pytest.raises(disco.InputError, match="cannot be written"):
        check_destination(earlier / name, overwrite=False)


def test_an_interrupt_keeps_the_earlier_result(result, earlier):
    def interrupt(stage, done):
        if done == 1:
            raise KeyboardInterrupt

    before = contents(earlier.parent)
    with pytest.raises(KeyboardInterrupt):
        result.save(earlier, overwrite=True, progress=interrupt)
    assert contents(earlier.parent) == before


def add_own_files(folder):
    format_one.write(folder / "inner")
    (folder / "empty").mkdir()
    (folder / "notes.txt").write_text("a week of work")
    (folder / "tumour.nrrd").write_text("drawn")
    (folder / "link").symlink_to(folder / "gone")


@pytest.mark.posix
def test_overwrite_keeps_what_the_user_put_there_and_no_file_of_the_earlier_run(result, earlier, tmp_path):
    of_the_run = contents(earlier)
    add_own_files(earlier)
    own = {path: content for path, content in contents(earlier).items() if path not in of_the_run}
    result.save(tmp_path / "fresh", analysis=False, small_outputs=True)
    result.save(earlier, overwrite=True)
    result.save(earlier, overwrite=True, analysis=False, small_outputs=True)
    fresh = {earlier / path.name: content for path, content in contents(tmp_path / "fresh").items()}
    assert contents(earlier) == own | fresh


def test_a_folder_of_the_user_under_the_name_of_an_output_is_kept(result, earlier):
    (earlier / "jacobian.nrrd").mkdir()
    (earlier / "jacobian.nrrd" / "notes.txt").write_text("a week of work")
    before = contents(earlier.parent)
    with pytest.raises(disco.InputError, match="jacobian.nrrd is in the way"):
        result.save(earlier, overwrite=True)
    assert contents(earlier.parent) == before


@pytest.mark.parametrize("name", ["new/displacement.nrrd", "new/result.json", "earlier/displacement.nrrd"])
@pytest.mark.posix
def test_a_failure_among_the_renames_puts_the_earlier_result_back(result, earlier, monkeypatch, name):
    add_own_files(earlier)
    rename = Path.rename

    def refuse_the_new(path, target):
        if path.match(name):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return rename(path, target)

    before = contents(earlier.parent)
    monkeypatch.setattr(Path, "rename", refuse_the_new)
    with pytest.raises(OSError, match="earlier"):
        result.save(earlier, overwrite=True)
    assert contents(earlier.parent) == before


def test_a_folder_that_appears_meanwhile_is_not_replaced(result, tmp_path):
    def another_run(stage, done):
        if done == 1:
            format_one.write(tmp_path / "out")

    with pytest.raises(disco.InputError, match="exists already"):
        result.save(tmp_path / "out", progress=another_run)
    assert not (tmp_path / "out" / "jacobian.nrrd").exists()


@pytest.mark.parametrize("name", ["earlier", "t.nii", "t.nii.gz", "t.mha", "t.tfm", "t.h5", "t.nrrd"])
def test_a_full_disk_leaves_nothing_new(result, earlier, name):
    resource = pytest.importorskip("resource", reason="needs a limit on the size of files")
    write = result.save if name == "earlier" else result.export_transform
    before, limits = contents(earlier.parent), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match=name):
            write(earlier.parent / name, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(earlier.parent) == before
