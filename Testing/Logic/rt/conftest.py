"""A pair of small DICOM scans with a result whose transform is known."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from DISCOLogic.cli import main
from Testing import rt_files as rt


@pytest.fixture
def make_pair(tmp_path, monkeypatch, capsys):
    """Writes "fixed", "moving" and "result" in the working folder. `run` gives a command's status and output."""
    monkeypatch.chdir(tmp_path)

    def run(command, *arguments):
        capsys.readouterr()
        status = main([command, "result", *map(str, arguments)])
        return status, "".join(capsys.readouterr())

    def make(fixed_axes="supine", moving_axes="supine", *, record=None, **tags):
        scans = {"fixed": rt.make_scan(fixed_axes, 1), "moving": rt.make_scan(moving_axes, 2)}
        slices = {role: rt.write_scan(scan, Path(role), **tags) for role, scan in scans.items()}
        rt.write_result(tmp_path / "result", scans, {role: tmp_path / role for role in scans}, **record or {})
        return SimpleNamespace(**scans, slices=slices, header={role: slices[role][0] for role in scans}, run=run)

    return make


@pytest.fixture
def pair(make_pair):
    return make_pair()
