"""Small builders that the sections share."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ctk
import qt
import slicer

from .. import Node
from .settings import Settings

# A label wraps at spaces, slashes and hyphens only, and is as wide as its longest word.
_LONG_WORD = re.compile(r"[^\s/-]{48}(?=[^\s/-])")


def section(title: str, *, collapsed: bool = False) -> tuple[Any, Any]:
    box = ctk.ctkCollapsibleButton()
    box.text = title
    form = qt.QFormLayout(box)
    form.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)
    box.collapsed = collapsed
    return box, form


def button(text: str, toolTip: str, action: Callable[[], None]) -> Any:
    control = qt.QPushButton(text)
    control.toolTip = toolTip
    control.connect("clicked()", lambda: action())
    return control


def note() -> Any:
    """Make a label for sentences. They hold users' names, so they are never read as HTML."""
    label = qt.QLabel()
    label.setTextFormat(qt.Qt.PlainText)
    label.setTextInteractionFlags(qt.Qt.TextSelectableByMouse)
    label.wordWrap = True
    label.minimumWidth = 1  # Else it widens the panel.
    label.visible = False
    return label


def say(label: Any, text: str, style: str = "") -> None:
    label.text, label.styleSheet, label.visible = wrappable(text), style, bool(text)


def wrappable(text: str) -> str:
    return _LONG_WORD.sub("\\g<0>\n", text)


def banner(background: str, foreground: str = "white") -> str:
    return f"background: {background}; color: {foreground}; padding: 6px; border-radius: 3px;"


WARNING = banner("#fff3cd", "black")


def warn(label: Any, sentences: Sequence[str]) -> None:
    say(label, "\n".join(f"Warning: {sentence}" for sentence in sentences), WARNING)


def row(*controls: Any) -> Any:
    """Put controls side by side. The first takes the spare width."""
    box = qt.QWidget()
    layout = qt.QHBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    for control in controls:
        layout.addWidget(control, int(control is controls[0]))
    return box


def nodeSelector(settings: Settings, role: str, nodeTypes: Sequence[str], none: str, toolTip: str) -> Any:
    selector = slicer.qMRMLNodeComboBox()
    selector.nodeTypes = list(nodeTypes)
    selector.showChildNodeTypes = False
    selector.addEnabled = selector.removeEnabled = False
    selector.noneEnabled = True
    selector.noneDisplay = none
    selector.toolTip = toolTip
    selector.setMRMLScene(slicer.mrmlScene)

    def onChoice(node: Node) -> None:
        if not slicer.mrmlScene.IsBatchProcessing():
            settings.setNode(role, node)

    selector.connect("currentNodeChanged(vtkMRMLNode*)", onChoice)
    return selector


@contextmanager
def quiet(control: Any) -> Iterator[None]:
    """Change a control without its signals telling the settings of it."""
    wasBlocked = control.blockSignals(True)
    try:
        yield
    finally:
        control.blockSignals(wasBlocked)


def setQuietly(control: Any, name: str, value: Any) -> None:
    if getattr(control, name) != value:
        with quiet(control):
            setattr(control, name, value)


def select(selector: Any, node: Node) -> None:
    if selector.currentNode() is not node:  # Setting it closes an open list, as each frame of a playing 4DCT would.
        with quiet(selector):
            selector.setCurrentNode(node)
