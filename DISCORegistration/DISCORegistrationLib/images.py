"""Volumes and points between Slicer's RAS and the engine's LPS files."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from DISCOLogic import InputError
from DISCOLogic.host import is_intact

from . import Node

FLIP = np.array([-1.0, -1.0, 1.0])
"""Turns LPS into RAS, and back."""

_SKEW_LIMIT = 1e-4


class Volume(NamedTuple):
    array: np.ndarray
    """Indexed k, j, i."""
    ijkToRas: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.ijkToRas[:3, :3], axis=0)

    @property
    def direction(self) -> np.ndarray:
        return self.ijkToRas[:3, :3] / self.spacing


def read(path: Path) -> Volume:
    import SimpleITK as sitk  # Slow to import, and Slicer imports this file at every start.

    try:
        image = sitk.ReadImage(str(path))
    except RuntimeError as error:
        raise InputError(f"{path} is missing or damaged. Run the registration again.") from error
    if path.suffix == ".nrrd" and not is_intact(path):
        raise InputError(f"{path} is damaged: it fails its checksum. Restore it, or run the registration again.")
    matrix = np.eye(4)
    matrix[:3, :3] = FLIP[:, None] * np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    matrix[:3, 3] = FLIP * image.GetOrigin()
    return Volume(sitk.GetArrayFromImage(image), matrix)


def write(path: Path, volume: Volume, header: dict[str, str] | None = None) -> None:
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(volume.array, isVector=volume.array.ndim > 3)
    image.SetSpacing(_asInFile(volume.spacing))
    image.SetDirection(_asInFile((FLIP[:, None] * volume.direction).ravel()))
    image.SetOrigin(_asInFile(FLIP * volume.ijkToRas[:3, 3]))
    for key, value in (header or {}).items():
        image.SetMetaData(key, value)
    sitk.WriteImage(image, str(path))


def _asInFile(values: np.ndarray) -> list[float]:
    """Round a geometry to what its file had.

    Slicer's matrix inversions turn a header's 2.5 into 2.4999999999999996. Undo that, to match the command line.
    """
    for original in (values.astype(np.float32).astype(float), values.round(8)):
        values = np.where(np.isclose(values, original, rtol=1e-14, atol=1e-14), original, values)
    return values.tolist()


def ofNode(node: Node) -> Volume:
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    return _volume(node.GetImageData(), matrix)


def ofOrientedImage(image: Any) -> Volume:
    matrix = vtk.vtkMatrix4x4()
    image.GetImageToWorldMatrix(matrix)
    return _volume(image, matrix)


def _volume(image: Any, matrix: Any) -> Volume:
    ijkToRas = slicer.util.arrayFromVTKMatrix(matrix)
    ijkToRas[:, 3] = ijkToRas @ [*image.GetExtent()[::2], 1]
    array = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())
    return Volume(array.reshape(image.GetDimensions()[::-1]), ijkToRas)


def imageData(array: np.ndarray) -> Any:
    """Make a VTK image that shares the array's memory, and keeps it alive."""
    image = vtk.vtkImageData()
    image.SetDimensions(array.shape[2::-1])
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(array.reshape(-1, *array.shape[3:])))
    return image


def fill(node: Node, volume: Volume) -> None:
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(volume.ijkToRas))
    slicer.util.updateVolumeFromArray(node, volume.array)


def placement(node: Node, ignoring: Node = None) -> Any:
    """Give the transform from a node to where it appears. The chain of its parents stops before `ignoring`."""
    parent = node.GetParentTransformNode()
    top = ignoring if ignoring and parent and (parent is ignoring or parent.IsTransformNodeMyParent(ignoring)) else None
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(parent, top, transform)
    return transform


def matrixOf(transform: Any) -> np.ndarray | None:
    """Give a transform's matrix, or None if it bends."""
    linear = vtk.vtkTransform()
    isLinear = slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(transform, linear)
    return slicer.util.arrayFromVTKMatrix(linear.GetMatrix()) if isLinear else None


def placed(volume: Volume, transform: Any, *, labels: bool) -> Volume:
    """Give the volume after a transform. Its voxels are resampled only if the transform bends or shears their grid."""
    if (matrix := matrixOf(transform)) is not None:
        moved = Volume(volume.array, matrix @ volume.ijkToRas)
        if np.allclose(matrix, np.eye(4)) or np.allclose(
            moved.direction.T @ moved.direction, np.eye(3), atol=_SKEW_LIMIT
        ):
            return moved

    size = np.array(volume.array.shape[::-1])
    lattice = np.stack(np.meshgrid(*(np.linspace(0, n - 1, 9) for n in size), [1.0]), axis=-1).reshape(-1, 4)
    reached = np.array([transform.TransformPoint(point[:3]) for point in lattice @ volume.ijkToRas.T])
    left, _, right = np.linalg.svd(volume.direction)
    axes = left @ right * volume.spacing
    indices = reached @ np.linalg.inv(axes).T
    ijkToRas = np.eye(4)
    ijkToRas[:3, :3], ijkToRas[:3, 3] = axes, axes @ indices.min(axis=0)
    shape = tuple(np.ceil(np.ptp(indices, axis=0)).astype(int)[::-1] + 1)
    outside = 0 if labels else float(volume.array.min())
    return resampled(volume, ijkToRas, shape, transform.GetInverse(), nearest=labels, outside=outside)


def resampled(
    volume: Volume, ijkToRas: np.ndarray, shape: tuple, toSource: Any = None, *, nearest: bool, outside: float = 0
) -> Volume:
    chain = vtk.vtkGeneralTransform()
    chain.PostMultiply()
    chain.Concatenate(slicer.util.vtkMatrixFromArray(ijkToRas))
    if toSource:
        chain.Concatenate(toSource)
    chain.Concatenate(slicer.util.vtkMatrixFromArray(np.linalg.inv(volume.ijkToRas)))
    reslice = vtk.vtkImageReslice()
    reslice.SetInputData(imageData(volume.array))
    reslice.SetResliceTransform(chain)
    reslice.SetInterpolationMode(vtk.VTK_RESLICE_NEAREST if nearest else vtk.VTK_RESLICE_LINEAR)
    reslice.SetBackgroundLevel(outside)
    reslice.SetOutputOrigin(0, 0, 0)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent(0, shape[2] - 1, 0, shape[1] - 1, 0, shape[0] - 1)
    reslice.Update()
    return _volume(reslice.GetOutput(), slicer.util.vtkMatrixFromArray(ijkToRas))
