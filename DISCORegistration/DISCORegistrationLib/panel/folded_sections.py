"""The parts that are folded away: parameters, landmarks and outputs."""

import html
from functools import partial
from typing import Any

import qt

from DISCOLogic import Parameters
from DISCOLogic.host import Description, value_text

from .. import BREATH, SIDES
from ..result_import import OUTPUTS
from . import controls
from .settings import Settings


class ParametersSection:
    """A control for each of the engine's parameters. Only those that differ from the preset are stored."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.box, form = controls.section("Parameters", collapsed=True)
        self.controls: dict[str, Any] = {}
        self.labels: dict[str, Any] = {}
        group = None
        for description in Parameters.describe():
            if description.group != group:
                group = description.group
                form.addRow(qt.QLabel(f"<b>{group}</b>"))
            control = self.controls[description.name] = self._control(description)
            label = self.labels[description.name] = qt.QLabel(_title(description))
            control.toolTip = label.toolTip = _toolTip(description)
            form.addRow(label, control)
        self.resetButton = controls.button(
            "Back to the preset", "Undo every change to the parameters above.", self._reset
        )
        form.addRow(self.resetButton)
        self.lobeModel = qt.QLineEdit()
        self.lobeModel.placeholderText = "Download from its makers"
        self.lobeModel.toolTip = "A folder that holds lungmask's weights, for a computer with no connection."
        self.lobeModel.connect("textChanged(QString)", self._onLobeModel)
        form.addRow("Lobe model:", self.lobeModel)

    def _control(self, description: Description) -> Any:
        onChange = partial(self._onChange, description.name)
        if description.type is bool:
            control = qt.QCheckBox()
            control.connect("toggled(bool)", onChange)
        elif description.choices:
            control = qt.QComboBox()
            control.addItems(list(description.choices))
            control.connect("currentTextChanged(QString)", onChange)
        else:
            # A spin box would round: the weights span many powers of ten.
            control = qt.QLineEdit()
            control.connect("textEdited(QString)", onChange)
        return control

    def _presetTexts(self) -> dict[str, str]:
        return {
            name: value_text(value) for name, value in Parameters.preset(self._settings["preset"]).to_dict().items()
        }

    def _onChange(self, name: str, value: object) -> None:
        changes = {key: text for key, text in self._settings["parameters"].items() if key != name}
        text = value if isinstance(value, str) else value_text(value)
        self._settings["parameters"] = changes | ({} if text == self._presetTexts()[name] else {name: text})

    def _onLobeModel(self, folder: str) -> None:
        self._settings["lobeModel"] = folder

    def _reset(self) -> None:
        self._settings["parameters"] = {}

    def refresh(self) -> None:
        changes = self._settings["parameters"]
        texts = self._presetTexts() | changes
        for description in Parameters.describe():
            control, text = self.controls[description.name], texts[description.name]
            if description.type is bool:
                controls.setQuietly(control, "checked", text == "true")
            else:
                controls.setQuietly(control, "currentText" if description.choices else "text", text)
            self.labels[description.name].styleSheet = "font-weight: bold" if description.name in changes else ""
        self.box.text = f"Parameters ({len(changes)} changed)" if changes else "Parameters"
        self.resetButton.enabled = bool(changes)
        controls.setQuietly(self.lobeModel, "text", self._settings["lobeModel"])


def _title(description: Description) -> str:
    words = description.name.removesuffix(f"_{description.unit.lower()}").replace("_", " ").capitalize()
    return f"{words} ({description.unit}):" if description.unit else f"{words}:"


def _toolTip(description: Description) -> str:
    symbol = f" In the paper: {description.symbol}." if description.symbol else ""
    return f"<p>{html.escape(description.text + symbol)}</p><p>In scripts: <code>{description.name}</code></p>"


class LandmarksSection:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.box, form = controls.section("Landmarks for scoring", collapsed=True)
        self.selectors = {}
        for side in SIDES:
            toolTip = "Corresponding points, in the same order in both lists. They never steer the registration."
            self.selectors[side] = controls.nodeSelector(
                settings, f"{side}Landmarks", ["vtkMRMLMarkupsFiducialNode"], "None", toolTip
            )
            form.addRow(f"{BREATH[side].capitalize()} points:", self.selectors[side])

    def refresh(self) -> None:
        for side, selector in self.selectors.items():
            controls.select(selector, self._settings.node(f"{side}Landmarks"))


class OutputsSection:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.box, form = controls.section("Outputs", collapsed=True)
        self.checkBoxes = {name: qt.QCheckBox(title) for name, title in OUTPUTS.items()}
        for checkBox in self.checkBoxes.values():
            checkBox.connect("toggled(bool)", self._onToggle)
            form.addRow(checkBox)

    def _onToggle(self) -> None:
        self._settings["outputs"] = [name for name, checkBox in self.checkBoxes.items() if checkBox.checked]

    def refresh(self) -> None:
        for name, checkBox in self.checkBoxes.items():
            controls.setQuietly(checkBox, "checked", name in self._settings["outputs"])
