"""Stands in for qSlicerApplication (Base/QTCore, Base/QTGUI): the scene, the module logics and the main window."""

import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import slicer
import vtk
from PySide6 import QtCore, QtWidgets

from .file_io import IOManager
from .slice_views import LayoutManager

_LOGICS = {
    "Colors": "vtkSlicerColorLogic",
    "Volumes": "vtkSlicerVolumesLogic",
    "Terminologies": "vtkSlicerTerminologiesModuleLogic",
    "SubjectHierarchy": "vtkSlicerSubjectHierarchyModuleLogic",
    "Segmentations": "vtkSlicerSegmentationsModuleLogic",
    "Markups": "vtkSlicerMarkupsLogic",
    "Transforms": "vtkSlicerTransformLogic",
    "Tables": "vtkSlicerTablesLogic",
    "Sequences": "vtkSlicerSequencesLogic",
}


class _SegmentEditor:
    """Notes what qMRMLSegmentEditorWidget was asked to edit."""

    def setSegmentationNode(self, node):
        self.segmentation = node

    def setSourceVolumeNode(self, node):
        self.volume = node


class _MainWindow(QtWidgets.QMainWindow):
    def __init__(self):
        super().__init__()
        self.setObjectName("qSlicerMainWindow")
        self.selectedModule = None

    def moduleSelector(self):
        return SimpleNamespace(selectModule=self._select)

    def _select(self, name):
        """qSlicerModulePanel calls `exit` on the widget that it removes, and then `enter` on the one that it adds."""
        before, self.selectedModule = self.selectedModule, name
        for each, call in ((before, "exit"), (name, "enter")) if name != before else ():
            module = getattr(slicer.modules, (each or "").lower(), None)
            if isinstance(module, slicer.qSlicerScriptedLoadableModule):
                getattr(module.widgetRepresentation().self(), call)()


class Application(QtWidgets.QApplication):
    startupCompleted = QtCore.Signal()
    temporaryPath = QtCore.Property(str, lambda self: str(self._folder / "temporary"))

    def __init__(self):
        super().__init__(["Slicer"])
        self.status = 0
        self._window = self._layout_manager = None
        self._folder = Path(tempfile.mkdtemp(prefix="slicer-host-"))
        (self._folder / "temporary").mkdir()
        self._supply_python_slicer()
        # The logics complain of the colour and terminology files that only the desktop application has.
        vtk.vtkObject.GlobalWarningDisplayOff()
        self._start_core()
        vtk.vtkObject.GlobalWarningDisplayOn()

    def _supply_python_slicer(self):
        """Slicer's is a launcher: Python runs as its child, and lives on when the launcher is killed."""
        launcher = self._folder / "PythonSlicer"
        launcher.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
        launcher.chmod(0o755)
        os.environ["PATH"] = f"{self._folder}{os.pathsep}{os.environ['PATH']}"

    def _start_core(self):
        scene = slicer.mrmlScene = slicer.vtkMRMLScene()
        self._logic = slicer.vtkSlicerApplicationLogic()
        self._logic.SetMRMLScene(scene)
        self._logic.SetTemporaryPath(self.property("temporaryPath"))
        self._remote = slicer.vtkMRMLRemoteIOLogic()
        self._remote.SetMRMLScene(scene)
        self._remote.GetCacheManager().SetRemoteCacheDirectory(str(self._folder / "cache"))
        self._remote.AddDataIOToScene()
        slicer.modules = SimpleNamespace()
        for name, logic_class in _LOGICS.items():
            logic = getattr(slicer, logic_class)()
            logic.SetMRMLApplicationLogic(self._logic)
            self._logic.SetModuleLogic(name, logic)
            logic.SetMRMLScene(scene)
            setattr(slicer.modules, name.lower(), SimpleNamespace(name=name, logic=lambda logic=logic: logic))
        # qSlicerSequencesModule::showSequenceBrowser puts a browser in the toolbar.
        sequences = slicer.modules.sequences
        sequences.showSequenceBrowser = lambda browser: setattr(sequences, "browserInToolBar", browser.GetID())
        editor = SimpleNamespace(editor=_SegmentEditor())
        slicer.modules.segmenteditor = SimpleNamespace(name="SegmentEditor", widgetRepresentation=lambda: editor)

    def open_main_window(self):
        self._window = _MainWindow()
        self._layout_manager = LayoutManager(self._logic)

    def shut_down(self):
        self.aboutToQuit.emit()
        shutil.rmtree(self._folder, ignore_errors=True)

    def exit(self, status=0):
        self.status = status

    def applicationLogic(self):
        return self._logic

    def layoutManager(self):
        return self._layout_manager

    def coreIOManager(self):
        return IOManager()

    def moduleManager(self):
        return SimpleNamespace(module=lambda name: getattr(slicer.modules, name.lower(), None))

    def commandOptions(self):
        return SimpleNamespace(runPythonAndExit=False)

    def testingEnabled(self):
        return False
