"""Stands in for `slicer.ScriptedLoadableModule` (Base/Python/slicer) and the modules' loader (Base/QTGUI)."""

import importlib
import sys
import unittest
from pathlib import Path

import slicer

from .pythonqt import qt

__all__ = [
    "ScriptedLoadableModule",
    "ScriptedLoadableModuleLogic",
    "ScriptedLoadableModuleTest",
    "ScriptedLoadableModuleWidget",
]


def load_modules(folder):
    """Like Slicer, take every Python file directly in the folder for a module."""
    folder = Path(folder).resolve()
    sys.path.insert(0, str(folder))
    for path in sorted(folder.glob("*.py")):
        module = qSlicerScriptedLoadableModule(path)
        setattr(slicer.modules, path.stem.lower(), module)
        instance = getattr(importlib.import_module(path.stem), path.stem)(module)
        setattr(slicer.modules, path.stem + "Instance", instance)


class qSlicerScriptedLoadableModule:
    __slots__ = (
        *("name", "path", "title", "categories", "dependencies", "contributors"),
        *("helpText", "acknowledgementText", "icon", "_widget"),
    )

    def __init__(self, path):
        self.name, self.path, self._widget = path.stem, str(path), None

    def widgetRepresentation(self):
        if self._widget is None:
            self._widget = qSlicerScriptedLoadableModuleWidget(getattr(sys.modules[self.name], self.name + "Widget"))
        return self._widget


class qSlicerScriptedLoadableModuleWidget(qt.QWidget):
    def __init__(self, widget_class):
        super().__init__()
        self.setLayout(qt.QVBoxLayout())
        self._scripted = widget_class(self)
        self._scripted.setup()

    def self(self):
        return self._scripted


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent
        self.moduleName = type(self).__name__
        for suffix in (".png", ".svg"):
            icon = Path(parent.path).parent / "Resources" / "Icons" / (self.moduleName + suffix)
            if icon.is_file():
                parent.icon = qt.QIcon(str(icon))
        vars(slicer).setdefault("selfTests", {})[self.moduleName] = self.runTest

    def runTest(self, msec=100):
        getattr(sys.modules[self.__module__], self.moduleName + "Test")().runTest()


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.moduleName = type(self).__name__.removesuffix("Widget")
        self.parent = parent
        self.layout = parent.layout()
        slicer.app.connect("aboutToQuit()", self.cleanup)

    def setup(self):
        """Slicer adds its developer section here."""

    def cleanup(self):
        """Slicer calls this before it unloads the module."""


class ScriptedLoadableModuleLogic:
    def __init__(self, parent=None):
        self.moduleName = type(self).__name__.removesuffix("Logic")

    def getParameterNode(self):
        node = slicer.mrmlScene.GetSingletonNode(self.moduleName, "vtkMRMLScriptedModuleNode")
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(self.moduleName)
            node.SetName(self.moduleName)
            node = slicer.mrmlScene.AddNode(node)
        if node.GetAttribute("ModuleName") != self.moduleName:
            node.SetAttribute("ModuleName", self.moduleName)
        return node


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        slicer.util.delayDisplay(message, 0)
