"""Starts Slicer's core in this process, with a main window, before the tests import the module."""

from pathlib import Path

import pytest

from Testing.Slicer.shell import start

start(Path(__file__).resolve().parents[2] / "DISCORegistration", main_window=True)

import qt  # noqa: E402
import slicer  # noqa: E402

from Testing.Slicer import scenes  # noqa: E402
from Testing.Slicer.shell import pythonqt, widgets  # noqa: E402


@pytest.fixture(autouse=True)
def empty_scene():
    """Every test must also leave no temporary file, and no exception that Qt swallowed."""
    yield
    slicer.mrmlScene.Clear()
    slicer.util.selectModule("DISCORegistration")
    errors = list(pythonqt.slot_errors)
    for record in (pythonqt.slot_errors, widgets.ctkMessageBox.shown, widgets.ctkMessageBox.answers):
        record.clear()
    assert errors == []
    assert scenes.temporary_files() == []


@pytest.fixture
def panel():
    widget = slicer.util.getModuleWidget("DISCORegistration")
    slicer.util.selectModule("DISCORegistration")
    widget.parent.show()
    widget.runner.message.text, widget.runner.message.visible = "", False
    yield widget
    widget.runner.cancel()


@pytest.fixture
def logic(panel):
    return panel.logic


@pytest.fixture
def load(panel, monkeypatch):
    def press(folder):
        monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(folder))
        panel.loadButton.click()
        return panel.settings.result()

    return press


@pytest.fixture
def result(load, phantom_result):
    return load(phantom_result)


@pytest.fixture
def dialogs():
    return widgets.ctkMessageBox


@pytest.fixture(scope="session")
def phantom(tmp_path_factory):
    from DISCOLogic.phantom import small_phantom

    folder = tmp_path_factory.mktemp("slicer") / "phantom ü"
    small_phantom().save(folder)
    return folder


@pytest.fixture(scope="session")
def phantom_result(phantom):
    """The command line's result folder for the phantom."""
    return scenes.disco_register(phantom, phantom.parent / "result")
