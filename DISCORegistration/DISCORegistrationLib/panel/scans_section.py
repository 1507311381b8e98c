"""The part that is always in sight: the two scans, their lungs and the preset."""

from collections.abc import Callable
from typing import Any

import qt
import slicer

from DISCOLogic.host import PRESETS

from .. import BREATH, SIDES, lungs, sequences, views
from . import controls
from .settings import Settings

_MOST_ROWS = 5


class LungPicker:
    """A segmentation or label map, and a list in which its lungs are ticked."""

    def __init__(self, settings: Settings, side: str) -> None:
        self._settings, self._side = settings, side
        self._parts: list[lungs.Part] = []
        self.selector = controls.nodeSelector(
            settings,
            f"{side}Segmentation",
            ["vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode"],
            "Find automatically",
            f"A segmentation or label map of the {BREATH[side]} scan. Without one, Apply finds the lungs itself.",
        )
        self.editButton = controls.button("Edit", "Correct the segmentation in the Segment Editor.", self._edit)
        self.list = qt.QListWidget()
        self.list.toolTip = "Tick the segments that are lung: whole lungs, or lobes."
        self.list.connect("itemChanged(QListWidgetItem*)", self._onTick)

    def refresh(self) -> None:
        scan = self._settings.scan(self._side)
        controls.select(self.selector, scan.segmentation)
        self.editButton.enabled = bool(scan.segmentation and scan.segmentation.IsA("vtkMRMLSegmentationNode"))
        parts = lungs.parts(scan.segmentation) if scan.segmentation else []
        if scan.segments and (left := [p.key for p in parts if p.key in scan.segments]) != list(scan.segments):
            self._settings[f"{self._side}Segments"] = left  # A ticked segment was deleted.
        ticked = [part.key for part in lungs.suggested(parts)] if scan.segments is None else scan.segments
        with controls.quiet(self.list):
            # The rows are kept while they can be: this also runs inside the signal of the row that was just ticked.
            if parts != self._parts:
                self._parts = parts
                self.list.clear()
                self.list.addItems([part.title for part in parts])
            for index, part in enumerate(parts):
                self.list.item(index).setCheckState(qt.Qt.Checked if part.key in ticked else qt.Qt.Unchecked)
        self.list.visible = bool(parts)
        if parts:
            self.list.setFixedHeight(min(len(parts), _MOST_ROWS) * self.list.sizeHintForRow(0) + 6)

    def _onTick(self) -> None:
        states = (self.list.item(index).checkState() for index in range(self.list.count))
        keys = [part.key for part, state in zip(self._parts, states, strict=True) if state == qt.Qt.Checked]
        self._settings[f"{self._side}Segments"] = keys

    def _edit(self) -> None:
        scan = self._settings.scan(self._side)
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(scan.segmentation)
        if scan.volume:
            editor.setSourceVolumeNode(scan.volume)
            views.showScan(scan.volume)
        for side in SIDES:
            if segmentation := self._settings.node(f"{side}Segmentation"):
                segmentation.SetDisplayVisibility(segmentation is scan.segmentation)


class ScansSection:
    def __init__(self, settings: Settings, segment: Callable[[], None]) -> None:
        self._settings = settings
        self.box, form = controls.section("Scans")
        self.volumes: dict[str, Any] = {}
        self.lungs = {side: LungPicker(settings, side) for side in SIDES}
        toolTips = {
            "fixed": "The fixed scan. The results lie on its grid. For a 4DCT, choose its sequence.",
            "moving": "The moving scan, which is deformed onto the inhale scan.",
        }
        for side in SIDES:
            nodeTypes = ["vtkMRMLScalarVolumeNode", *["vtkMRMLSequenceNode"] * (side == "fixed")]
            self.volumes[side] = controls.nodeSelector(
                settings, f"{side}Volume", nodeTypes, "Choose a CT scan", toolTips[side]
            )
            form.addRow(f"{BREATH[side].capitalize()} scan:", self.volumes[side])
        self.volumes["fixed"].addAttribute("vtkMRMLSequenceNode", "DataNodeClassName", "vtkMRMLScalarVolumeNode")
        self._columns = {side: qt.QWidget() for side in SIDES}
        for side, picker in self.lungs.items():
            column = self._columns[side]
            layout = qt.QVBoxLayout(column)
            layout.setContentsMargins(0, 0, 0, 0)
            layout.addWidget(controls.row(picker.selector, picker.editButton))
            layout.addWidget(picker.list)
            form.addRow(f"{BREATH[side].capitalize()} lungs:", column)
        self.segmentButton = controls.button(
            "Segment lungs", "Find the lungs of each scan that has none chosen, to check or edit before Apply.", segment
        )
        self.lobes = qt.QCheckBox("Find the lobes")
        self.lobes.toolTip = (
            "Give figures by lobe, with the lungmask network. It is installed on request, and takes minutes without a "
            "graphics card. A segmentation that has lobes needs no tick."
        )
        self.lobes.connect("toggled(bool)", self._onLobes)
        form.addRow("", controls.row(self.segmentButton, self.lobes))
        self.preset = qt.QComboBox()
        self.preset.addItems(list(PRESETS))
        self.preset.toolTip = "default is the most accurate, fast the quickest, and paper follows the publication."
        self.preset.connect("currentIndexChanged(int)", self._onPreset)
        form.addRow("Preset:", self.preset)
        self.label = qt.QLineEdit()
        self.label.placeholderText = "None"
        self.label.toolTip = "A title for the report, which is stored with the result. The names of the scans are not."
        self.label.connect("textChanged(QString)", self._onLabel)
        form.addRow("Label:", self.label)

    def unsegmented(self) -> list[str]:
        scans = map(self._settings.scan, SIDES)
        return [scan.side for scan in scans if scan.volume and not scan.segmentation]

    def refresh(self) -> None:
        isPair = self._settings.sequence() is None
        self.volumes["moving"].enabled = not sequences.isSequence(self._settings.node("fixedVolume"))
        for side in SIDES:
            self._columns[side].enabled = isPair
            controls.select(self.volumes[side], self._settings.node(f"{side}Volume"))
            self.lungs[side].refresh()
        self.segmentButton.enabled = isPair and bool(self.unsegmented())
        self.lobes.enabled = isPair
        controls.setQuietly(self.lobes, "checked", self._settings["lobes"])
        controls.setQuietly(self.preset, "currentIndex", list(PRESETS).index(self._settings["preset"]))
        controls.setQuietly(self.label, "text", self._settings["label"])

    def _onLabel(self, text: str) -> None:
        self._settings["label"] = text

    def _onLobes(self, isTicked: bool) -> None:
        self._settings["lobes"] = isTicked

    def _onPreset(self, index: int) -> None:
        self._settings["preset"] = list(PRESETS)[index]
