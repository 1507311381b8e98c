"""The widgets of CTK and Slicer that the module uses, with the properties and signals of their C++ headers."""

import slicer
from PySide6 import QtCore, QtWidgets


def _stored(kind, name, changed=None):
    def write(self, value):
        setattr(self, name, value)
        if changed:
            getattr(self, changed)()

    return QtCore.Property(kind, lambda self: getattr(self, name), write)


class ctkCollapsibleButton(QtWidgets.QAbstractButton):
    """A title bar that folds its children away (CTK, Libs/Widgets/ctkCollapsibleButton.h)."""

    _BAR = 24
    collapsed = _stored(bool, "_collapsed", "_fold")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._collapsed = False
        self.setContentsMargins(0, self._BAR, 0, 0)
        self.clicked.connect(lambda: self.setProperty("collapsed", not self._collapsed))

    def _fold(self):
        self.setMinimumHeight(self._BAR if self._collapsed else 0)
        self.setMaximumHeight(self._BAR if self._collapsed else 16777215)

    def paintEvent(self, _):
        bar = QtWidgets.QStyleOptionButton()
        bar.initFrom(self)
        bar.rect = QtCore.QRect(0, 0, self.width(), self._BAR)
        painter = QtWidgets.QStylePainter(self)
        painter.drawControl(QtWidgets.QStyle.CE_PushButtonBevel, bar)
        title = ("▸ " if self._collapsed else "▾ ") + self.text()
        painter.drawText(bar.rect.adjusted(8, 0, 0, 0), QtCore.Qt.AlignVCenter, title)


class ctkMessageBox(QtWidgets.QMessageBox):
    """Notes its text in `shown`, and is answered with the first of `answers`, or else with OK."""

    shown = []
    answers = []

    def exec_(self):
        if slicer.util.mainWindow() is None:
            raise RuntimeError(f"A dialog would hang a Slicer that has no main window: {self.text()}")
        self.shown.append(self.text())
        return self.answers.pop(0) if self.answers else QtWidgets.QMessageBox.Ok


class qSlicerWebWidget(QtWidgets.QWidget):
    """Notes the address that it was given, and renders nothing (Slicer, Base/QTGUI/qSlicerWebWidget.h)."""

    url = _stored(str, "_url")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._url = ""


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """A choice among the scene's nodes (Slicer, Libs/MRML/Widgets/qMRMLNodeComboBox.h)."""

    currentNodeChanged = QtCore.Signal(object)
    cpp_signals = {"currentNodeChanged(vtkMRMLNode*)": 1}

    nodeTypes = _stored("QStringList", "_types", "_fill")
    hideChildNodeTypes = _stored("QStringList", "_hidden_types", "_fill")
    showChildNodeTypes = _stored(bool, "_children", "_fill")
    noneEnabled = _stored(bool, "_none", "_fill")
    noneDisplay = _stored(str, "_none_text", "_fill")
    addEnabled = _stored(bool, "_add")
    removeEnabled = _stored(bool, "_remove")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._types, self._hidden_types, self._children, self._none, self._none_text = [], [], True, False, "None"
        self._add = self._remove = True
        self._attributes = []
        self._scene, self._current, self._nodes = None, None, []
        self._box = QtWidgets.QComboBox()
        self._box.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self._box.activated.connect(lambda row: self.setCurrentNode(self._nodes[row]))
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._box)
        self.setEnabled(False)

    def setMRMLScene(self, scene):
        self._scene = scene
        for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent):
            scene.AddObserver(event, lambda *_: self._fill(), 10.0)
        self.setEnabled(True)
        self._fill()

    def currentNode(self):
        return self._current

    def setCurrentNode(self, node):
        self._fill([node])

    def addAttribute(self, node_type, name, value):
        self._attributes.append((node_type, name, value))
        self._fill()

    def _offers(self, node):
        if any(node.IsA(kind) and node.GetAttribute(name) != value for kind, name, value in self._attributes):
            return False
        if node.GetHideFromEditors() or any(node.IsA(name) for name in self._hidden_types):
            return False
        return any(node.IsA(name) if self._children else node.GetClassName() == name for name in self._types)

    def _fill(self, choice=()):
        if self._scene is None:
            return
        before = self._nodes
        self._nodes = [None] * self._none + [node for node in self._scene.GetNodes() if self._offers(node)]
        if choice:
            current = choice[0] if choice[0] in self._nodes else None
        elif self._current in self._nodes or not self._nodes:
            current = self._current if self._nodes else None
        else:  # Like any QComboBox, it moves to a neighbour when the current row goes.
            row = before.index(self._current) if self._current in before else 0
            current = self._nodes[min(row, len(self._nodes) - 1)]
        self._box.clear()
        self._box.addItems([node.GetName() if node else self._none_text for node in self._nodes])
        self._box.setCurrentIndex(self._nodes.index(current) if current in self._nodes else -1)
        if current is not self._current:
            self._current = current
            self.currentNodeChanged.emit(current)
