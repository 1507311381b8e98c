import functools

import pytest
import qt
import slicer

from Testing.Slicer.scenes import run_host


def test_properties_are_attributes_and_cannot_be_called():
    box = qt.QComboBox()
    box.addItem("a", [1, 2])
    assert (box.count, box.currentText, box.currentData) == (1, "a", (1, 2))
    for name in ("count", "currentText", "width"):
        with pytest.raises(TypeError):
            getattr(box, name)()
    assert qt.QVBoxLayout().count() == 0
    assert qt.QListWidgetItem("a").text() == "a"
    assert qt.QCheckBox().isChecked() is False


def test_only_python_subclasses_take_new_attributes():
    class Label(qt.QLabel):
        pass

    label = Label()
    label.mine = 1
    assert label.mine == 1
    with pytest.raises(AttributeError):
        qt.QLabel().mine = 1
    with pytest.raises(AttributeError):
        slicer.qMRMLNodeComboBox().nodeType = ["vtkMRMLNode"]


def test_keywords_and_scoped_enumerations_are_refused():
    with pytest.raises(TypeError):
        qt.QLabel(text="a")
    with pytest.raises(AttributeError):
        _ = qt.Qt.CheckState.Checked
    assert qt.Qt.Checked == 2


def test_clicked_passes_checked_to_whatever_can_take_it():
    calls = []
    button = qt.QPushButton()
    button.clicked.connect(functools.partial(lambda *given: calls.append(given), "partial"))
    button.clicked.connect(lambda *given: calls.append(given))
    button.clicked.connect(lambda: calls.append(()))
    button.click()
    assert calls == [("partial", False), (False,), ()]


def test_a_misspelt_signal_raises():
    with pytest.raises(AttributeError):
        qt.QPushButton().connect("clickd()", print)


@pytest.mark.slow
def test_a_users_script_runs_with_no_window_and_sets_the_exit_status(phantom, tmp_path):
    script = tmp_path / "job.py"
    script.write_text(
        """
import sys
import slicer
from DISCORegistration import DISCORegistrationLogic

scan, lungs = slicer.util.loadVolume(sys.argv[1]), slicer.util.loadSegmentation(sys.argv[2])
assert slicer.util.mainWindow() is None and slicer.app.layoutManager() is None
nodes = DISCORegistrationLogic().register(scan, slicer.util.loadVolume(sys.argv[3]), lungs, preset="fast")
assert nodes.transform.GetScene() is slicer.mrmlScene and nodes.summary["inputs"]["moving_mask"]["automatic"]
print(nodes.verdict, [name for name in ("numba", "matplotlib", "jinja2", "pydicom", "psutil") if name in sys.modules])
slicer.util.exit(7)
"""
    )
    run = run_host(script, phantom / "fixed.nii.gz", phantom / "fixed_mask.nii.gz", phantom / "moving.nii.gz")
    assert run.returncode == 7 and "pass []" in run.stdout.splitlines(), run.stderr
