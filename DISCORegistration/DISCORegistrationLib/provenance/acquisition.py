"""A DICOM series with gaps or tilt, which Slicer loads under an acquisition transform."""

from typing import Any

import numpy as np
import slicer

from DISCOLogic.host import irregular, warn

from .. import Node, images
from ..images import Volume

_PARALLEL_MM = 0.05
_POSITION = "0020,0032"


def placedScan(scan: Volume, holder: Node, ignoring: Node, subject: str) -> Volume:
    """Give a scan where the parents of `holder` put it. `subject` starts the notice that it was resampled."""
    transform = images.placement(holder, ignoring)
    if _isUnderAcquisitionTransform(scan, holder, ignoring) and (stack := _stacked(scan, transform, subject)):
        return stack
    placed = images.placed(scan, transform, labels=False)
    if placed.array is not scan.array:
        warn(
            "resampled",
            f"{subject} lies under a transform that bends or shears it; it was resampled to a rectangular grid, which "
            "smooths it and shifts density figures.",
        )
    return placed


def isMisplaced(volume: Node) -> bool:
    """Say whether the slices' DICOM positions are not those of the volume. The 4DCT importer ignores gaps and tilt."""
    database, instances = (
        getattr(slicer, "dicomDatabase", None),
        (volume.GetAttribute("DICOM.instanceUIDs") or "").split(),
    )
    scan = images.ofNode(volume)
    stated = [database.instanceValue(each, _POSITION).split("\\") for each in instances] if database else []
    if len(stated) != len(scan.array) or any(len(position) != 3 for position in stated):
        return False
    step, positions = scan.ijkToRas[:3, 2], np.array(stated, float) * images.FLIP
    positions = positions[np.argsort(positions @ step)]
    errors = positions - positions[0] - np.outer(range(len(positions)), step)
    return bool(np.abs(errors).max() > scan.spacing.min() / 2)


def _isUnderAcquisitionTransform(scan: Volume, holder: Node, ignoring: Node) -> bool:
    """Tell whether a scan lies under the DICOM importer's acquisition transform.

    That is a grid transform with one vector at each corner of each slice. Users may have renamed it.
    """
    parent = holder.GetParentTransformNode()
    if parent is None or parent is ignoring:
        return False
    transform = parent.GetTransformToParentAs("vtkOrientedGridTransform", False)
    grid = transform and transform.GetDisplacementGrid()
    if not grid or len(scan.array) < 2 or grid.GetDimensions() != (2, 2, len(scan.array)):
        return False
    return images.matrixOf(images.placement(parent, ignoring)) is not None


def _stacked(scan: Volume, transform: Any, subject: str) -> Volume | None:
    """Evenly spaced slices, as the engine reads them from DICOM. A tilt stays in the axes: the engine warns of it.

    None unless the slices are parallel, in order and in line.
    """
    slices, rows, columns = scan.array.shape
    indices = np.array([[i, j, k, 1] for k in range(slices) for j in (0, rows) for i in (0, columns)])
    corners = np.reshape([transform.TransformPoint(point[:3]) for point in indices @ scan.ijkToRas.T], (slices, 4, 3))
    positions, sides = corners[:, 0], corners - corners[:, :1]
    axes = sides[0, 1] / columns, sides[0, 2] / rows
    normal, travel = np.cross(*axes), positions[-1] - positions[0]
    along = (positions - positions[0]) @ normal * np.sign(travel @ normal) / np.linalg.norm(normal)
    if (
        np.abs(sides - sides[0]).max() > _PARALLEL_MM
        or not np.diff(along).min() > 0
        or irregular.drift_mm(positions, along) > max(*scan.spacing[:2], 2 * irregular.POSITION_TOLERANCE_MM)
    ):
        return None
    count = irregular.even_count(along, subject)
    ijkToRas = np.eye(4)
    ijkToRas[:3] = np.column_stack([*axes, travel / (count - 1), positions[0]])
    return Volume(irregular.evened(scan.array, along, count), ijkToRas)
