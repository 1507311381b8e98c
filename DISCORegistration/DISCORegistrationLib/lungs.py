"""The lungs among the segments of a segmentation node, or the labels of a label map."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import slicer
import vtk

from DISCOLogic import InputError
from DISCOLogic.host import LOBE_COLOURS, LOBE_NAMES, is_something_else, lungs_spanned, pick_lungs

from . import Node, images
from .images import Volume

_MOST_LOBES = 6
_MOST_LABELS = 1000
_LABELMAP = "Binary labelmap"
_TERMINOLOGY = (
    "Segmentation category and type - 3D Slicer General Anatomy list~SCT^123037004^Anatomical Structure"
    "~{kind}~Anatomic codes - DICOM master list~^^~^^"
)
_RIGHT, _LEFT = "SCT^24028007^Right", "SCT^7771000^Left"
_UPPER, _LOWER = "SCT^45653009^Upper lobe of lung", "SCT^90572001^Lower lobe of lung"
_FOUND_LUNGS = {
    1: ("right lung", f"SCT^39607008^Lung~{_RIGHT}", (0.35, 0.65, 0.9)),
    2: ("left lung", f"SCT^39607008^Lung~{_LEFT}", (0.45, 0.8, 0.45)),
}
_LOBE_KINDS = {
    "left upper lobe": f"{_UPPER}~{_LEFT}",
    "left lower lobe": f"{_LOWER}~{_LEFT}",
    "right upper lobe": f"{_UPPER}~{_RIGHT}",
    "right middle lobe": "SCT^72481006^Middle lobe of right lung~^^",
    "right lower lobe": f"{_LOWER}~{_RIGHT}",
}
_FOUND_LOBES = {value: (name, _LOBE_KINDS[name], LOBE_COLOURS[value]) for value, name in LOBE_NAMES.items()}


class Part(NamedTuple):
    """A segment, whose key is its ID, or a label, whose key is its value."""

    key: str | int
    value: int
    name: str
    terminology: str = ""

    @property
    def title(self) -> str:
        return self.name or f"Label {self.value}"


def parts(node: Node) -> list[Part]:
    if node.IsA("vtkMRMLSegmentationNode"):
        segmentation = node.GetSegmentation()
        segments = {key: segmentation.GetSegment(key) for key in segmentation.GetSegmentIDs()}
        return [Part(key, s.GetLabelValue(), s.GetName() or "", _terminology(s)) for key, s in segments.items()]
    image = node.GetImageData()
    if not image or not image.GetPointData().GetScalars():
        return []
    values = _labelValues(node.GetID(), image.GetMTime())
    colours = node.GetDisplayNode() and node.GetDisplayNode().GetColorNode()
    if not colours or not node.IsA("vtkMRMLLabelMapVolumeNode"):
        return [Part(value, value, "") for value in values]
    named = [Part(v, v, colours.GetColorName(v) if v < colours.GetNumberOfColors() else "") for v in values]
    # A built-in colour table is just the default, and would call the labels 1 and 2 "tissue" and "bone".
    if colours.GetSingletonTag() and not calledLung(named):
        return [Part(value, value, "") for value in values]
    return named


def _terminology(segment: Any) -> str:
    entry = vtk.reference("")
    segment.GetTag(segment.GetTerminologyEntryTagName(), entry)
    return entry.get()


@lru_cache(maxsize=8)
def _labelValues(nodeId: str, modifiedAt: int) -> tuple[int, ...]:
    values: set[int] = set()
    for plane in images.ofNode(slicer.mrmlScene.GetNodeByID(nodeId)).array:
        values.update(np.unique(np.rint(plane[plane > 0.5])).astype(int).tolist())
    return tuple(sorted(values)[:_MOST_LABELS])


def calledLung(found: Sequence[Part]) -> list[Part]:
    return [found[position] for position in pick_lungs([(part.name, part.terminology) for part in found])]


def suggested(found: Sequence[Part]) -> list[Part]:
    """Suggest the parts that are called lung.

    Failing that, a few parts are taken for lobes, and many for a whole body.
    """
    candidates = [part for part in found if not is_something_else(part.name)]
    return calledLung(found) or (candidates if len(found) <= _MOST_LOBES else [])


def picked(node: Node, wanted: Sequence[str | int] | None) -> list[Part]:
    """Pick the parts with the wanted IDs, names or label values. None asks for the suggested ones."""
    found = parts(node)
    if not found:
        raise InputError(f"'{node.GetName()}' is empty. Segment the lungs in it, or choose none to have them found.")
    titles = ", ".join(f"'{part.title}'" for part in found[:12]) + ", …" * (len(found) > 12)
    if wanted is None:
        chosen = suggested(found)
    else:
        wanted = [wanted] if isinstance(wanted, (str, int)) else wanted
        keys = {part.key for part in found}
        for name in wanted:
            if name not in keys and not any(name == part.name for part in found):
                raise InputError(f"'{node.GetName()}' has no segment {name!r}. Pick among {titles}.")
        chosen = [part for part in found if part.key in wanted or part.name in set(wanted) - keys]
    if not chosen:
        raise InputError(f"No part of '{node.GetName()}' is picked as lung. Pick the lungs among {titles}.")
    return chosen


def labelled(node: Node, chosen: Sequence[Part], valueByName: dict[str, int]) -> tuple[Volume, dict[int, str]]:
    """Make a label map of the chosen parts alone, and the name of each label.

    The engine pairs the two masks' regions by value. So `valueByName` learns the values of the first mask, and gives
    them to the segments of the same name in the second.
    """
    if node.IsA("vtkMRMLSegmentationNode"):
        values = _pairedValues(chosen, valueByName)
        mask = _merged(node, chosen, values)
    else:
        values = [part.value for part in chosen]
        mask = images.ofNode(node)
        array = np.rint(mask.array) if mask.array.dtype.kind == "f" else mask.array
        mask = Volume((array * np.isin(array, values)).astype(np.min_scalar_type(max(values))), mask.ijkToRas)
    if not mask.array.any():
        raise InputError(f"The lungs picked in '{node.GetName()}' are empty. Segment them, or pick other segments.")
    valueByName.update({part.name.casefold(): value for part, value in zip(chosen, values, strict=True) if part.name})
    return mask, {value: part.name for part, value in zip(chosen, values, strict=True)}


def _pairedValues(chosen: Sequence[Part], valueByName: dict[str, int]) -> list[int]:
    values: dict[Part, int] = {}
    for part in sorted(chosen, key=lambda part: part.name.casefold() not in valueByName):
        wishes = (valueByName.get(part.name.casefold(), part.value), part.value)
        taken = set(values.values())
        values[part] = next(value for options in (wishes, count(1)) for value in options if value not in taken)
    return [values[part] for part in chosen]


def _merged(node: Node, chosen: Sequence[Part], values: Sequence[int]) -> Volume:
    if not node.GetSegmentation().ContainsRepresentation(_LABELMAP):
        original, node = node, slicer.vtkMRMLSegmentationNode()
        node.GetSegmentation().DeepCopy(original.GetSegmentation())
        if not node.GetSegmentation().CreateRepresentation(_LABELMAP):
            raise InputError(f"'{original.GetName()}' cannot be turned into a label map. Convert it in Segmentations.")
    segmentIds, labels = vtk.vtkStringArray(), vtk.vtkIntArray()
    # The later segment wins, and a whole lung must not paint over its lobes.
    ordered = sorted(
        zip(chosen, values, strict=True), key=lambda pair: -lungs_spanned(pair[0].name, pair[0].terminology)
    )
    for part, value in ordered:
        segmentIds.InsertNextValue(part.key)
        labels.InsertNextValue(value)
    image = slicer.vtkOrientedImageData()
    extent = slicer.vtkSegmentation.EXTENT_UNION_OF_EFFECTIVE_SEGMENTS_PADDED
    isMade = node.GenerateMergedLabelmapForAllSegments(image, extent, None, segmentIds, labels)
    if not isMade or image.IsEmpty():
        return Volume(np.zeros((1, 1, 1), np.uint8), np.eye(4))
    return images.ofOrientedImage(image)


def lobeOptions(lobes: bool, model: str | Path | None) -> list[str]:
    """Give the options for the lobes of `disco register` and `disco segment`.

    As there, naming a model asks for the lobes.
    """
    return [f"--lobe-model={Path(model).expanduser().absolute()}"] if model else ["--lobes"] * bool(lobes)


def addSegmentation(mask: Volume, volume: Node, lobes: bool = False) -> Node:
    """Add a segmentation node from the engine's mask of where `volume` appears, with the labels of `disco segment`."""
    title = slicer.mrmlScene.GenerateUniqueName(f"{volume.GetName()} {'lobes' if lobes else 'lungs'}")
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", title)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetOpacity2DFill(0.2)
    node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
    image = slicer.vtkOrientedImageData()
    image.DeepCopy(images.imageData(mask.array))
    image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(mask.ijkToRas))
    for value, (name, kind, colour) in (_FOUND_LOBES if lobes else _FOUND_LUNGS).items():
        if (mask.array == value).any():
            segment = slicer.vtkSegment()
            segment.SetName(name)
            segment.SetColor(*colour)
            segment.SetTag(segment.GetTerminologyEntryTagName(), _TERMINOLOGY.format(kind=kind))
            segment.SetLabelValue(value)
            segment.AddRepresentation(_LABELMAP, image)
            node.GetSegmentation().AddSegment(segment)
    return node
