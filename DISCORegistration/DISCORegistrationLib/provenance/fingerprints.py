"""A few values that tell what a scan or a mask holds and where it appears. They outlast saving and loading."""

import zlib
from collections.abc import Callable, Sequence
from itertools import permutations, product
from typing import Any, TypedDict

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from DISCOLogic import InputError

from .. import Node, images, lungs
from ..images import Volume

_SAME_PLACE_MM = 0.01
_PROBES_IF_BENT = 6  # along each axis
_MOST_REMEMBERED = 256

_Content = tuple[str, np.ndarray]
"""A checksum, and the matrix that takes the unit cube to the box around what was summed."""

_NOTHING: _Content = ("", np.eye(4))
_remembered: dict[tuple, _Content] = {}


class Fingerprint(TypedDict):
    checksum: str
    probes: list[list[float]]
    """Where some points of the node appear, in RAS."""


def forget() -> None:
    """Have the voxels read again. Otherwise that happens only once Slicer has been told of a change."""
    _remembered.clear()


def hasMoved(then: Fingerprint, now: Fingerprint) -> bool:
    probes = np.array(then["probes"]), np.array(now["probes"])
    return probes[0].shape != probes[1].shape or not np.allclose(*probes, rtol=0, atol=_SAME_PLACE_MM)


def ofScan(node: Node, placement: Any) -> Fingerprint:
    turn = linearPart(placement)
    state = _volumeState(node)
    content = _recalled((state, turn), lambda: _summed(images.ofNode(node), turn)) if state else _NOTHING
    return _probed(content, placement)


def ofMask(node: Node, keys: Sequence[str | int], placement: Any) -> Fingerprint:
    """Of the segments or labels with these keys alone."""
    turn = linearPart(placement)
    if node.IsA("vtkMRMLSegmentationNode"):
        segmentation = node.GetSegmentation()
        segments, kind = map(segmentation.GetSegment, keys), segmentation.GetSourceRepresentationName()
        sources = [(segment and segment.GetRepresentation(kind), segment) for segment in segments]
        if not all(source for source, _ in sources):
            return _probed(_NOTHING, placement)
        if sources[0][0].IsA("vtkPolyData"):
            return _probed(_ofSurfaces([source for source, _ in sources]), placement)
        state = tuple((source.GetMTime(), segment.GetLabelValue()) for source, segment in sources)
        # Saving may give a segment another label value.
        parts = [lungs.Part(key, number, "") for number, key in enumerate(keys, 1)]
    else:
        state, parts = _volumeState(node), [lungs.Part(key, int(key), "") for key in keys]
    content = _recalled((state, *keys, turn), lambda: _ofLabels(node, parts, turn)) if state else _NOTHING
    return _probed(content, placement)


def linearPart(placement: Any) -> tuple[float, ...]:
    """Give a placement's 3 x 3 matrix, roughly. The identity, if it bends."""
    matrix = images.matrixOf(placement)
    return tuple((np.eye(3) if matrix is None else matrix[:3, :3]).round(3).ravel())


def upright(volume: Volume, turn: Sequence[float] = (1, 0, 0, 0, 1, 0, 0, 0, 1)) -> Volume:
    """Give a view whose axes lie, after `turn`, nearest to the LPS axes.

    Slicer reverses a left-handed volume on loading.
    """
    cosines = (images.FLIP[:, None] * (np.reshape(turn, (3, 3)) @ volume.direction)).round(6)
    order = list(max(permutations(range(3)), key=lambda order: np.abs(cosines[range(3), order]).sum()))
    senses = np.where(cosines[range(3), order] < 0, -1, 1)
    array = volume.array.T.transpose(order)[tuple(slice(None, None, sense) for sense in senses)]
    matrix = volume.ijkToRas[:, [*order, 3]]
    matrix[:, 3] += matrix[:, :3] @ ((senses < 0) * np.subtract(array.shape, 1))
    matrix[:, :3] *= senses
    return Volume(array.T, matrix)


def hasVoxels(node: Node) -> bool:
    """Also False in the midst of an update, when the image has its new size but not yet its voxels."""
    image = node.GetImageData() if node.IsA("vtkMRMLScalarVolumeNode") else None
    if image is None or (scalars := image.GetPointData().GetScalars()) is None:
        return False
    return scalars.GetNumberOfValues() == image.GetNumberOfPoints() > 0


def _volumeState(node: Node) -> tuple:
    """Give a value that changes whenever a volume does.

    VTK's modification times come from one counter, so they also tell one image from another.
    """
    return (node.GetImageData().GetMTime(), images.ofNode(node).ijkToRas.tobytes()) if hasVoxels(node) else ()


def _recalled(key: tuple, compute: Callable[[], _Content]) -> _Content:
    content = _remembered.pop(key, None) or compute()
    _remembered[key] = content
    if len(_remembered) > _MOST_REMEMBERED:
        del _remembered[next(iter(_remembered))]
    return content


def _summed(volume: Volume, turn: Sequence[float]) -> _Content:
    volume, checksum = upright(volume, turn), 0
    for plane in volume.array:
        checksum = zlib.crc32(np.ascontiguousarray(plane).data, checksum)
    return f"{volume.array.shape} {checksum:08x}", volume.ijkToRas * [*np.subtract(volume.array.shape[::-1], 1), 1]


def _ofLabels(node: Node, parts: list[lungs.Part], turn: Sequence[float]) -> _Content:
    """Cropped to the labels, since Slicer pads and crops segments as it sees fit."""
    try:
        mask = lungs.labelled(node, parts, {})[0]
    except InputError:
        return _NOTHING
    filled = [np.flatnonzero(mask.array.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    ijkToRas = mask.ijkToRas.copy()
    ijkToRas[:, 3] = ijkToRas @ [*(indices[0] for indices in filled[::-1]), 1]
    return _summed(Volume(mask.array[tuple(slice(at[0], at[-1] + 1) for at in filled)], ijkToRas), turn)


def _ofSurfaces(surfaces: list[Any]) -> _Content:
    lists = [numpy_support.vtk_to_numpy(each.GetPoints().GetData()) for each in surfaces if each.GetNumberOfPoints()]
    if not lists:
        return _NOTHING
    points = np.concatenate(lists).astype(np.float32) + np.float32(0)  # The sum turns -0 into 0.
    box = np.diag([*np.ptp(points, axis=0), 1.0])
    box[:3, 3] = points.min(axis=0)
    return f"{len(points)} {zlib.crc32(points.data):08x}", box


def _probed(content: _Content, placement: Any) -> Fingerprint:
    checksum, box = content
    isBent = images.matrixOf(placement) is None
    transform = _trilinear(placement) if isBent else placement
    cube = product(np.linspace(0, 1, _PROBES_IF_BENT if isBent else 2), repeat=3)
    probes = [transform.TransformPoint((box @ [*point, 1])[:3]) for point in cube]
    return {"checksum": checksum, "probes": np.round(probes, 3).tolist()}


def _trilinear(placement: Any) -> Any:
    """Give a transform as trilinear.

    Slicer reads every grid transform back as cubic, which must not count as a move.
    """
    steps, chain = vtk.vtkCollection(), vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.FlattenGeneralTransform(steps, placement)
    chain.PostMultiply()
    for step in steps:
        if step.IsA("vtkGridTransform"):
            step.Update()
            original, step = step, type(step)()
            step.DeepCopy(original)
            step.SetInterpolationModeToLinear()
        chain.Concatenate(step)
    return chain
