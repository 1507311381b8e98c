"""What the slice views show. The overlay borrows the user's scans and views, and gives them back."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import slicer
import vtk

from DISCOLogic import InputError

from . import Node, appearance, results, sequences
from .appearance import LAYERS
from .results import CycleNodes, ResultNodes

OVERLAYS = ("before", "after")

# The user's own settings are kept on the nodes, so that they can be put back after the scene was saved and loaded.
_UNTINTED = "DISCORegistration.Untinted"
_UNBLENDED = "DISCORegistration.Unblended"

isPanelOpen = False


def available(result: ResultNodes) -> list[str]:
    """List the views that the result has the nodes for."""
    if isinstance(result, CycleNodes):
        return ["phases", *(role for role in ("midposition", "amplitude", "ventilation") if getattr(result, role))]
    overlays = OVERLAYS if result.fixedVolume and result.movingVolume and result.warped else ()
    return [*(role for role in LAYERS if getattr(result, role, None)), *overlays, "scan"]


def _layers(result: ResultNodes, view: str) -> tuple[Node, Node]:
    """Give a view's background, and what lies on it."""
    layer = getattr(result, view) if view in LAYERS else None
    if isinstance(result, CycleNodes):
        return result.midposition if view == "midposition" else result.fixedVolume, layer
    if view in OVERLAYS:
        layer = result.movingVolume if view == "before" else result.warped
    return result.fixedVolume or result.warped, layer


def show(result: ResultNodes, view: str, *, fit: bool = False) -> None:
    """Put a map on the fixed scan, or overlay the scans "before" or "after", or show the fixed "scan" alone."""
    if view not in available(result):
        raise InputError(f"This result has no view {view!r}. Choose one of {', '.join(available(result))}.")
    watchScene()
    removeOverlay()
    background, layer = _layers(result, view)
    isOverlay = view in OVERLAYS
    if isOverlay:
        _tint(background, "orange")
        _tint(layer, "blue")
    elif layer and isinstance(result, CycleNodes):
        _showReference(result)
    for composite in _composites() if layer and view != "prm" else ():
        composite.SetAttribute(_UNBLENDED, f"{composite.GetCompositing()} {composite.GetForegroundOpacity()}")
        composite.SetCompositing(composite.Add if isOverlay else composite.Alpha)
        composite.SetForegroundOpacity(1.0 if isOverlay else 0.75)
    slicer.util.setSliceViewerLayers(
        background=background,
        foreground=None if view == "prm" else layer,
        label=layer if view == "prm" else None,
        labelOpacity=0.75 if view == "prm" else None,
        fit=fit,
    )
    _refreshLegends()


def showScan(volume: Node) -> None:
    """Leave whatever result is on show for a plain scan."""
    removeOverlay()
    slicer.util.setSliceViewerLayers(background=volume, foreground=None, label=None, fit=True)
    _refreshLegends()


def centreOn(result: ResultNodes, point: Sequence[float]) -> None:
    """Move every slice view to a RAS point of the fixed scan."""
    if isinstance(result, CycleNodes):
        _showReference(result)
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        view.JumpSliceByCentering(*point)


def shownView(result: ResultNodes) -> str | None:
    """Tell which of a result's views the slice views show, whoever chose their layers."""
    for composite in _composites():
        background, *layers = _volumesIn(composite)
        for view in available(result):
            base, layer = _layers(result, view)
            isPlain = layer is None and not any(layers)
            if base and base is background and (isPlain or (layer and layer in layers)):
                return view
    return None


def shownOutputs() -> list[tuple[ResultNodes, str]]:
    """List each result of which a slice view shows an image, with that image's role.

    The overlay "before" counts too.
    """
    layers = [_volumesIn(composite) for composite in _composites()]
    shown, found = [volume for each in layers for volume in each if volume], []
    for result in (*results.inScene(), *results.cyclesInScene()):
        roles = [role for role in (*LAYERS, "warped", "midposition") if getattr(result, role, None) in shown]
        if not isinstance(result, CycleNodes) and _isTinted(result.movingVolume):
            roles += ["before"] * any(each[:2] == [result.fixedVolume, result.movingVolume] for each in layers)
        found += [(result, role) for role in roles[:1]]
    return found


def removeOverlay() -> None:
    """Give the scans their colours and windows back, and the views their blending."""
    for composite in _composites():
        isOverlay = _isTinted(_volumesIn(composite)[1])
        if isOverlay:
            composite.SetForegroundVolumeID(None)
        # The first release kept no note.
        note = composite.GetAttribute(_UNBLENDED) or (isOverlay and f"{composite.Alpha} 0.75")
        if note:
            compositing, opacity = note.split()
            composite.SetCompositing(int(compositing))
            composite.SetForegroundOpacity(float(opacity))
            composite.RemoveAttribute(_UNBLENDED)
    for display in _tinted():
        automatic, low, high = map(float, display.GetAttribute(_UNTINTED).split())
        if display.GetColorNode() is None or appearance.isOwnColourTable(display.GetColorNode()):
            display.SetAndObserveColorNodeID(display.GetNodeReferenceID(_UNTINTED) or "vtkMRMLColorTableNodeGrey")
        display.SetAutoWindowLevel(False)
        display.SetWindowLevelMinMax(low, high)
        display.SetAutoWindowLevel(int(automatic))
        display.RemoveAttribute(_UNTINTED)
        display.SetNodeReferenceID(_UNTINTED, None)


def endOverlay() -> None:
    """Remove the overlay as `removeOverlay` does, but leave a map that is on show as it is."""
    if _tinted():
        removeOverlay()


@cache
def watchScene() -> None:
    """From now on, end the overlay when its result is deleted, or when its scene is opened in another module."""

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def onRemoval(scene: Any, event: str, node: Node) -> None:
        if scene.IsClosing() or not _tinted():
            return
        for result in results.inScene():
            scans = (result.fixedVolume, result.movingVolume, result.warped)
            isOnShow = _isTinted(scans[0]) and any(map(_isTinted, scans[1:]))
            if isOnShow and node in (result.record, result.transform, *scans):
                removeOverlay()

    def onImport(*_: object) -> None:
        if slicer.util.mainWindow() and not isPanelOpen:
            endOverlay()

    scene = slicer.mrmlScene
    scene.AddObserver(scene.NodeAboutToBeRemovedEvent, onRemoval)
    scene.AddObserver(scene.EndImportEvent, onImport, -50.0)


def _composites() -> list[Node]:
    return slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")


def _volumesIn(composite: Node) -> list[Node]:
    ids = composite.GetBackgroundVolumeID(), composite.GetForegroundVolumeID(), composite.GetLabelVolumeID()
    return [slicer.mrmlScene.GetNodeByID(each) if each else None for each in ids]


def _showReference(result: CycleNodes) -> None:
    """Show a cycle's reference, since its maps lie on that frame."""
    browser = result.fixedVolume and sequences.browserOf(result.fixedVolume)
    if browser and result.sequence:
        browser.SetPlaybackActive(False)
        browser.SetSelectedItemByIndexValue(result.sequence.GetNthIndexValue(result.reference), False)


def _refreshLegends() -> None:
    """Refresh the colour legends.

    Slicer's legends follow a change of layers only when it is made in a view's own controller.
    """
    for scale in slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode"):
        scale.Modified()


def _tint(volume: Node, colour: str) -> None:
    volume.CreateDefaultDisplayNodes()
    display = volume.GetDisplayNode()
    if not _isTinted(volume):
        own = (display.GetAutoWindowLevel(), display.GetWindowLevelMin(), display.GetWindowLevelMax())
        display.SetAttribute(_UNTINTED, " ".join(map(str, own)))
        display.SetNodeReferenceID(_UNTINTED, display.GetColorNodeID())
    display.SetAndObserveColorNodeID(appearance.colourTable(colour).GetID())
    appearance.setWindow(volume, *appearance.LUNG_WINDOW)


def _isTinted(volume: Node) -> bool:
    return bool(volume and volume.GetDisplayNode() and volume.GetDisplayNode().GetAttribute(_UNTINTED))


def _tinted() -> list[Node]:
    displays = slicer.util.getNodesByClass("vtkMRMLScalarVolumeDisplayNode")
    return [display for display in displays if display.GetAttribute(_UNTINTED)]
