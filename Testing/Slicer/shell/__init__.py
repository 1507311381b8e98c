"""The part of desktop Slicer that `slicer-core` lacks. The scene, its nodes and the module logics are Slicer's own."""

import atexit
import os
import sys
import types


def start(module_folder, *, main_window=False):
    """Put `qt`, `ctk`, `slicer.app`, `slicer.mrmlScene` and `slicer.modules` in place, and load the modules."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    # Empty means beside the sources: the worker then shares the kernels that the command line has compiled.
    os.environ.setdefault("NUMBA_CACHE_DIR", "")
    import slicer

    from . import application, pythonqt, scripted_module, widgets

    sys.modules["qt"] = pythonqt.qt
    ctk = sys.modules["ctk"] = types.ModuleType("ctk")
    ctk.ctkCollapsibleButton = pythonqt.wrapper_class(widgets.ctkCollapsibleButton)
    ctk.ctkMessageBox = pythonqt.wrapper_class(widgets.ctkMessageBox)
    slicer.qMRMLNodeComboBox = pythonqt.wrapper_class(widgets.qMRMLNodeComboBox)
    slicer.qSlicerWebWidget = pythonqt.wrapper_class(widgets.qSlicerWebWidget)
    slicer.ScriptedLoadableModule = sys.modules["slicer.ScriptedLoadableModule"] = scripted_module
    slicer.qSlicerScriptedLoadableModule = scripted_module.qSlicerScriptedLoadableModule
    slicer.qSlicerScriptedLoadableModuleWidget = scripted_module.qSlicerScriptedLoadableModuleWidget

    shell = application.Application()
    slicer.app = pythonqt.wrap(shell)
    atexit.register(shell.shut_down)
    if main_window:
        shell.open_main_window()
    scripted_module.load_modules(module_folder)
    shell.startupCompleted.emit()
    return shell
