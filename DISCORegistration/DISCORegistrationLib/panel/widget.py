"""The panel: puts the sections together, keeps them in step with the scene, and acts on the buttons."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import qt
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget

from DISCOLogic import InputError, Parameters
from DISCOLogic.host import legend

from .. import BREATH, SIDES, Node, inputs, results, sequences, views
from ..logic import DISCORegistrationLogic
from ..provenance import changes
from ..results import CycleNodes, ResultNodes
from . import controls
from .cycle_section import CycleSection
from .dicom_section import DicomSection
from .folded_sections import LandmarksSection, OutputsSection, ParametersSection
from .propagation_section import PropagationSection
from .result_section import ResultSection
from .runner import Runner
from .save_section import SaveSection
from .scans_section import ScansSection
from .settings import CHOSEN_ROLES, INPUT_ROLES, Settings


class DISCORegistrationWidget(ScriptedLoadableModuleWidget):
    def __init__(self, parent: Any = None) -> None:
        self._sceneObservers: list[tuple[Any, int]] = []
        self._nodeObservers: list[tuple[Any, int]] = []
        self._watched: list[Node] = []
        self._onReturn: Callable[[], None] | None = None
        super().__init__(parent)

    def setup(self) -> None:
        super().setup()
        self.logic = DISCORegistrationLogic()
        self.settings = Settings(self.logic)
        self.runner = Runner(self.refresh)
        self.scans = ScansSection(self.settings, self.onSegment)
        self.cycle = CycleSection(self.settings)
        self.parameters = ParametersSection(self.settings)
        self.landmarks = LandmarksSection(self.settings)
        self.outputs = OutputsSection(self.settings)
        self.result = ResultSection(self.settings)
        self.dicom = DicomSection(self.settings, self.logic, self.runner)
        self.carry = PropagationSection(self.settings, self.logic, self.runner)
        self.saving = SaveSection(self.settings, self.logic, self.runner)
        self._resultSections = (self.result, self.carry, self.saving, self.dicom)
        self._inputSections = (self.scans, self.cycle, self.parameters, self.landmarks, self.outputs)

        self.demoButton = controls.button("Load demo phantom", "Make a breathing phantom to try this on.", self.onDemo)
        self.loadButton = controls.button("Load result folder…", "Show a result of `disco register`.", self.onLoad)
        self.applyButton = controls.button("Apply", "Register the chosen scans.", self.onApply)
        self.applyButton.minimumHeight = 36
        self.whyNot, self.caution = controls.note(), controls.note()
        loaders = qt.QHBoxLayout()
        loaders.addWidget(self.demoButton)
        loaders.addWidget(self.loadButton)
        self.layout.addLayout(loaders)
        for section in self._inputSections:
            self.layout.addWidget(section.box)
        for control in (self.caution, self.applyButton, self.whyNot, self.runner.box, self.runner.message):
            self.layout.addWidget(control)
        for control in (self.result.verdict, self.result.inViews, *(each.box for each in self._resultSections)):
            self.layout.addWidget(control)
        self.layout.addStretch(1)

        results.watchScene()
        views.watchScene()
        self._observeScene()
        self.enter()

    def enter(self) -> None:
        views.isPanelOpen = True
        self.refresh()
        if pending := self._onReturn:
            self._onReturn = None
            pending()

    def exit(self) -> None:
        views.isPanelOpen = False
        views.endOverlay()

    def cleanup(self) -> None:
        self.runner.cancel()
        self.result.report.close()
        for observers in (self._sceneObservers, self._nodeObservers):
            _forget(observers)

    def _observeScene(self) -> None:
        @vtk.calldata_type(vtk.VTK_OBJECT)
        def onRemoval(scene: Any, event: str, node: Node) -> None:
            # This comes before the selectors hear of it: each would move on to the next node, maybe another patient's.
            if not scene.IsClosing():
                for role in CHOSEN_ROLES:
                    if self.settings.node(role) is node:
                        self.settings.setNode(role, None)

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def onAddition(scene: Any, event: str, node: Node) -> None:
            if results.isRecord(node):  # A script may register the pair that is chosen.
                self.refresh()

        def onClosed(*_: object) -> None:
            self._onReturn = None
            self.result.report.close()

        scene = slicer.mrmlScene
        events = (scene.EndCloseEvent, scene.EndImportEvent, scene.EndBatchProcessEvent, scene.NodeRemovedEvent)
        tags = [scene.AddObserver(event, self.refresh, -100.0) for event in events]
        tags.append(scene.AddObserver(scene.NodeAboutToBeRemovedEvent, onRemoval, 100.0))
        tags.append(scene.AddObserver(scene.NodeAddedEvent, onAddition, -100.0))
        tags.append(scene.AddObserver(scene.EndCloseEvent, onClosed))
        self._sceneObservers = [(scene, tag) for tag in tags]

    def _observeNodes(self) -> None:
        result = self.settings.result()
        nodes = [self.settings.parameterNode, *map(self.settings.node, CHOSEN_ROLES)]
        nodes += [each.record for each in (*results.inScene(), *results.cyclesInScene())]
        nodes += changes.inputNodes(result) if result else []
        sequence = self.settings.sequence()
        nodes += [sequence, sequence and sequences.browserOf(self.settings.node("fixedVolume"))]
        nodes += slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
        if nodes == self._watched:
            return
        self._watched = nodes
        _forget(self._nodeObservers)
        for node in set(filter(None, nodes)):
            onChange = self._refreshViews if node.IsA("vtkMRMLSliceCompositeNode") else self.refresh
            self._nodeObservers += [(node, node.AddObserver(event, onChange)) for event in _eventsOf(node)]

    def _refreshViews(self, *_: object) -> None:
        if views.isPanelOpen and not slicer.mrmlScene.IsBatchProcessing():
            self.result.refreshViews()

    def refresh(self, *_: object) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            return
        self._observeNodes()
        idle = self.runner.job is None
        for section in self._inputSections:
            section.refresh()
            section.box.enabled = idle
        isCycle = self.settings.sequence() is not None
        self.landmarks.box.visible = self.outputs.box.visible = not isCycle
        self.applyButton.text = "Apply to all phases" if isCycle else "Apply"
        if views.isPanelOpen:  # Else each stroke in the Segment Editor would have the mask read again.
            for each in self._resultSections:
                each.refresh()
        self.demoButton.enabled = self.loadButton.enabled = idle
        reason = self._whyNot() if idle else ""
        self.applyButton.enabled = idle and not reason
        controls.say(self.whyNot, reason)
        controls.warn(self.caution, self._cautions())

    def _cautions(self) -> list[str]:
        if sequence := self.settings.sequence():
            return sequences.patientWarnings(sequence, self.settings.node("target"))
        return inputs.patientWarnings(*map(self.settings.scan, SIDES))

    def _whyNot(self) -> str:
        fixed, moving = map(self.settings.scan, SIDES)
        isCycle = self.settings.sequence() is not None
        try:
            if isCycle:
                sequences.Cycle(*self.cycle.inputs())
            else:
                inputs.check(fixed, moving)
            Parameters.preset(self.settings["preset"]).replace(**self.settings["parameters"])
        except InputError as error:
            return str(error)
        if fixed.volume is moving.volume and not isCycle:
            return "The inhale and the exhale scan are the same. Choose two different scans."
        return ""

    def onApply(self) -> None:
        isFirst = self.settings.result() is None
        if self.settings.sequence():
            self._applyToCycle(fit=isFirst)
            return
        self.runner.run(
            "Starting",
            lambda: self.logic.register(**self.settings.arguments(), wait=False),
            lambda nodes: self._present(nodes, fit=isFirst),
            self.settings["lobes"],
        )

    def _applyToCycle(self, *, fit: bool) -> None:
        def use(transforms: Node) -> None:
            slicer.modules.sequences.showSequenceBrowser(sequences.browserOf(transforms))
            self._present(cast(CycleNodes, self.logic.cycleResult(transforms)), fit=fit)

        if arguments := self.cycle.arguments():
            self.runner.run("Starting", lambda: self.logic.registerCycle(**arguments, wait=False), use)

    def onSegment(self) -> None:
        """Segment one scan after the other."""
        sides = self.scans.unsegmented()
        if not sides:
            return
        side, volume = sides[0], self.settings.node(f"{sides[0]}Volume")

        def use(segmentation: Node) -> None:
            self.settings.setNode(f"{side}Segmentation", segmentation)
            self._showLungs("fixed" if self.settings.node("fixedVolume") else side)
            self.onSegment()

        start = partial(self.logic.segmentLungs, volume, **self.settings.lobeArguments(), wait=False)
        self.runner.run(f"Segmenting the {BREATH[side]} scan", start, use, self.settings["lobes"])

    def onDemo(self) -> None:
        def use(nodes: dict[str, Node]) -> None:
            self._choose(nodes)
            self._showLungs("fixed")

        self.runner.run("Making the phantom", lambda: self.logic.loadDemo(wait=False), use)

    def onLoad(self) -> None:
        folder = qt.QFileDialog.getExistingDirectory(self.parent, "Choose a result folder")
        if not folder:
            return
        controls.say(self.runner.message, "")
        try:
            nodes = self.logic.loadResult(folder)
        except InputError as error:
            self.runner.fail(error)
            return
        self._choose({"fixedVolume": nodes.fixedVolume, "movingVolume": nodes.movingVolume})
        self.settings.setNode("loadedResult", nodes.record)
        self._present(nodes, fit=True)

    def _choose(self, nodes: dict[str, Node]) -> None:
        for role in INPUT_ROLES:
            self.settings.setNode(role, nodes.get(role))

    def _showLungs(self, side: str | None) -> None:
        """Show one scan with its own segmentation alone, or hide both segmentations."""
        for each in SIDES:
            segmentation = self.settings.node(f"{each}Segmentation")
            if segmentation and segmentation.IsA("vtkMRMLSegmentationNode"):
                segmentation.SetDisplayVisibility(each == side)
        if side:
            views.showScan(self.settings.node(f"{side}Volume"))

    def _present(self, nodes: ResultNodes, *, fit: bool) -> None:
        def show() -> None:
            self.refresh()
            self._showLungs(None)
            self.result.show(fit=fit)

        if views.isPanelOpen:
            show()
        else:  # The views belong to whatever the user has turned to.
            self._onReturn = show
        if nodes.verdict == legend.FAIL:
            slicer.util.warningDisplay(
                f"{legend.VERDICTS[legend.FAIL]} The panel gives the reasons.", "DIS-CO: the registration failed"
            )


def _eventsOf(node: Node) -> list[int]:
    events = [vtk.vtkCommand.ModifiedEvent]
    if node.IsA("vtkMRMLTransformableNode"):
        events.append(node.TransformModifiedEvent)
    if node.IsA("vtkMRMLVolumeNode"):
        events.append(node.ImageDataModifiedEvent)
    if node.IsA("vtkMRMLSegmentationNode"):
        kind = slicer.vtkSegmentation
        events += [kind.SegmentAdded, kind.SegmentRemoved, kind.SegmentModified, kind.SourceRepresentationModified]
    return events


def _forget(observers: list[tuple[Any, int]]) -> None:
    for subject, tag in observers:
        subject.RemoveObserver(tag)
    observers.clear()
