"""A segmentation node as the engine's layered image, and back."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk

from DISCOLogic import InputError

from .. import Node, images, lungs
from ..images import Volume

_LABELMAP = "Binary labelmap"


class Segments:
    """A copy of a node's segments as they are now. Those that overlap lie in different layers."""

    def __init__(self, node: Node, scan: Node) -> None:
        """Read a node's segments.

        Surfaces and contours are laid on the grid of `scan`, unless the node names another.
        """
        self._name, self._copy = node.GetName(), slicer.vtkMRMLSegmentationNode()
        segmentation = self._segmentation = self._copy.GetSegmentation()
        segmentation.DeepCopy(node.GetSegmentation())
        if not segmentation.GetNumberOfSegments():
            raise self._empty()
        if not segmentation.ContainsRepresentation(_LABELMAP):
            converter = slicer.vtkSegmentationConverter
            parameter = converter.GetReferenceImageGeometryParameterName()
            if scan and not segmentation.GetConversionParameter(parameter):
                matrix = vtk.vtkMatrix4x4()
                scan.GetIJKToRASMatrix(matrix)
                segmentation.SetConversionParameter(
                    parameter, converter.SerializeImageGeometry(matrix, scan.GetImageData())
                )
            if not segmentation.CreateRepresentation(_LABELMAP):
                raise InputError(f"'{self._name}' cannot be turned into a label map. Convert it in Segmentations.")
        segmentation.CollapseBinaryLabelmaps(False)
        self._segments = {key: segmentation.GetSegment(key) for key in segmentation.GetSegmentIDs()}
        self._layers = {key: segmentation.GetLayerIndex(key, _LABELMAP) for key in self._segments}
        self._filled: list[str] = []

    def write(self, path: Path, placement: Any) -> None:
        """Write a .seg.nrrd file. Each segment's label is its position, from 1."""
        extent, keys = slicer.vtkSegmentation.EXTENT_UNION_OF_EFFECTIVE_SEGMENTS_PADDED, vtk.vtkStringArray()
        for key in self._segments:
            keys.InsertNextValue(key)
        geometry = self._segmentation.DetermineCommonLabelmapGeometry(extent, keys)
        grid = slicer.vtkOrientedImageData()
        if not slicer.vtkSegmentationConverter.DeserializeImageGeometry(geometry, grid, False) or grid.IsEmpty():
            raise self._empty()
        layers = [self._merged(layer, grid) for layer in range(max(self._layers.values()) + 1)]
        present = {int(value) for layer in layers for plane in layer.array for value in np.unique(plane)}
        self._filled = [key for label, key in enumerate(self._segments, 1) if label in present]
        if not self._filled:
            raise self._empty()
        layers = [images.placed(layer, placement, labels=True) for layer in layers]
        array = np.stack([layer.array for layer in layers], axis=-1) if len(layers) > 1 else layers[0].array
        images.write(path, Volume(array, layers[0].ijkToRas), self._header())

    def addPropagated(self, path: Path, node: Node) -> list[str]:
        """Give `node` these segments, with the voxels that the engine made of `write`'s file. Return warnings."""
        propagated, lost = images.read(path), []
        layers = propagated.array.reshape(*propagated.array.shape[:3], -1)
        labelmaps = [_cropped(layers[..., layer], propagated.ijkToRas) for layer in range(layers.shape[3])]
        present = {int(value) for each in labelmaps for value in np.unique(images.ofOrientedImage(each).array)}
        for label, (key, original) in enumerate(self._segments.items(), 1):
            segment = slicer.vtkSegment()
            segment.DeepCopyMetadata(original)
            segment.SetLabelValue(label)
            segment.AddRepresentation(_LABELMAP, labelmaps[self._layers[key]])
            node.GetSegmentation().AddSegment(segment, key)
            if key in self._filled and label not in present:
                lost.append(f"'{original.GetName()}'")
        converter, matrix = slicer.vtkSegmentationConverter, slicer.util.vtkMatrixFromArray(propagated.ijkToRas)
        grid = vtk.vtkImageData()
        grid.SetDimensions(layers.shape[2::-1])
        node.GetSegmentation().SetConversionParameter(
            converter.GetReferenceImageGeometryParameterName(), converter.SerializeImageGeometry(matrix, grid)
        )
        return [f"Of '{self._name}', {', '.join(lost)} meet no voxel of the other scan, and are now empty."] * bool(
            lost
        )

    def _merged(self, layer: int, grid: Any) -> Volume:
        keys, labels = vtk.vtkStringArray(), vtk.vtkIntArray()
        for label, key in enumerate(self._segments, 1):
            if self._layers[key] == layer:
                keys.InsertNextValue(key)
                labels.InsertNextValue(label)
        image, extent = slicer.vtkOrientedImageData(), slicer.vtkSegmentation.EXTENT_REFERENCE_GEOMETRY
        if not self._copy.GenerateMergedLabelmapForAllSegments(image, extent, grid, keys, labels):
            raise InputError(f"'{self._name}' cannot be turned into a label map. Convert it in Segmentations.")
        merged = images.ofOrientedImage(image)
        return merged._replace(array=merged.array.astype(np.min_scalar_type(len(self._segments))))

    def _header(self) -> dict[str, str]:
        return _header(
            (label, segment.GetName() or key, segment.GetColor(), self._layers[key])
            for label, (key, segment) in enumerate(self._segments.items(), 1)
        )

    def _empty(self) -> InputError:
        return InputError(f"'{self._name}' is empty. Draw a segment in it, or choose another.")


def labelHeader(labelMap: Node) -> dict[str, str]:
    """Give the names and colours of a label map's labels."""
    table, entries = labelMap.GetDisplayNode() and labelMap.GetDisplayNode().GetColorNode(), []
    for part in lungs.parts(labelMap):
        colour = [0.5] * 4
        if table and part.value < table.GetNumberOfColors():
            table.GetColor(part.value, colour)
        entries.append((part.value, part.title, colour[:3], 0))
    return _header(entries)


def _header(segments: Iterable[tuple[int, str, Sequence[float], int]]) -> dict[str, str]:
    header: dict[str, str] = {}
    for index, (label, name, colour, layer) in enumerate(segments):
        fields = {"ID": f"Segment_{label}", "Name": " ".join(name.split()), "LabelValue": label, "Layer": layer}
        fields["Color"] = " ".join(f"{part:.6f}" for part in colour)
        header |= {f"Segment{index}_{key}": str(value) for key, value in fields.items()}
    return header


def _cropped(labels: np.ndarray, ijkToRas: np.ndarray) -> Any:
    spans = [np.flatnonzero(labels.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = [slice(span[0], span[-1] + 1) if len(span) else slice(0, 1) for span in spans]
    image = slicer.vtkOrientedImageData()
    image.DeepCopy(images.imageData(np.ascontiguousarray(labels[tuple(box)])))
    image.SetExtent([int(end) for side in box[::-1] for end in (side.start, side.stop - 1)])
    image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijkToRas))
    return image
