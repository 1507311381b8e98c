"""The classes that Slicer looks for in a scripted module."""

from typing import Any

import numpy as np
import slicer
from DISCORegistrationLib import results, views
from DISCORegistrationLib.logic import DISCORegistrationLogic
from DISCORegistrationLib.panel.widget import DISCORegistrationWidget
from DISCORegistrationLib.results import ResultNodes
from DISCORegistrationLib.worker.job import Cancelled, WorkerError, removeAbandonedFolders
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

__all__ = ["Cancelled", "DISCORegistrationLogic", "DISCORegistrationWidget", "ResultNodes", "WorkerError"]


class DISCORegistration(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "DIS-CO Lung Registration"
        parent.categories = ["Registration"]
        parent.dependencies = [
            "Colors",
            "Markups",
            "SegmentEditor",
            "Segmentations",
            "Sequences",
            "Tables",
            "Transforms",
            "Volumes",
        ]
        parent.contributors = ["The DIS-CO contributors"]
        parent.helpText = (
            "Registers an inhale and an exhale chest CT, and shows where the lung moves and ventilates. Choose the two "
            "scans and press Apply. Research software: not a medical device."
        )
        parent.acknowledgementText = (
            "The method is that of Rühaak et al., Estimation of Large Motion in Lung CT by Integrating Regularized "
            "Keypoint Correspondences into Dense Deformable Registration, IEEE Transactions on Medical Imaging, 2017."
        )
        slicer.app.connect("startupCompleted()", lambda: results.watchScene())
        slicer.app.connect("startupCompleted()", lambda: views.watchScene())
        slicer.app.connect("startupCompleted()", lambda: removeAbandonedFolders())


class DISCORegistrationTest(ScriptedLoadableModuleTest):
    """The self-test. It clears the scene, and installs the worker's packages if they are missing."""

    def runTest(self) -> None:
        self.test_the_scenes_transform_follows_the_phantoms_breathing()

    def test_the_scenes_transform_follows_the_phantoms_breathing(self) -> None:
        slicer.mrmlScene.Clear()
        logic = DISCORegistrationLogic()
        logic.installPackages()
        self.delayDisplay("Registering a small phantom")
        demo = logic.loadDemo(small=True)
        nodes = logic.register(**demo, preset="fast")

        fixed, moving = (slicer.util.arrayFromMarkupsControlPoints(demo[f"{s}Landmarks"]) for s in ("fixed", "moving"))
        carried = np.array([nodes.transform.GetTransformFromParent().TransformPoint(point) for point in fixed])
        error = np.linalg.norm(carried - moving, axis=1).mean()
        self.assertLess(error, 1.0)
        self.assertAlmostEqual(error, nodes.summary["landmarks"]["mean_mm"], delta=0.01)
        self.delayDisplay(f"Test passed: the mean error is {error:.2f} mm")
