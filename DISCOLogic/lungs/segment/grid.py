"""The coarse, isotropic grid on which the lungs are found, and the way back to the scan's own."""

from itertools import permutations

import numpy as np
import SimpleITK as sitk
from scipy import sparse

from .shapes import Box

_STEP_MM = 2.0
_SMALL_SCAN_MM3, _SMALL_SCAN_STEP_MM = 4e6, 1.5
_MOST_VOXELS = 40e6
_HU_RANGE = (-1024, 200)  # padding and bone would shift the edges that they blur into


class CoarseGrid:
    """Covers a scan along the scan's own axes, in the order and sense nearest to superior, posterior, left."""

    def __init__(self, scan: sitk.Image) -> None:
        self._scan = scan
        self._scan_shape = scan.GetSize()[::-1]
        self._scan_spacing = scan.GetSpacing()[::-1]
        extent = np.multiply(self._scan_shape, self._scan_spacing)
        volume = float(extent.prod())
        self.step_mm = max(_STEP_MM, (volume / _MOST_VOXELS) ** (1 / 3))
        if volume < _SMALL_SCAN_MM3:
            self.step_mm = _SMALL_SCAN_STEP_MM
        self._shape = np.maximum(np.rint(extent / self.step_mm), 1).astype(int).tolist()
        direction = np.reshape(scan.GetDirection(), (3, 3))[::-1, ::-1]
        self._order = max(permutations(range(3)), key=lambda order: np.abs(direction[range(3), order]).sum())
        senses = np.where(direction[range(3), self._order] < 0, -1, 1)
        self._flips = tuple(slice(None, None, int(sense)) for sense in senses)
        self.leftward: np.ndarray = direction[2, self._order] * senses
        """The unit vector towards the patient's left, in the coarse grid's axes."""

    def hounsfield(self) -> np.ndarray:
        """The scan averaged onto this grid, which also takes most of its noise away."""
        voxels = sitk.GetArrayViewFromImage(self._scan)
        across, down, along = (
            _weights(self._centres(axis, coarse=False), self._centres(axis, coarse=True)) for axis in range(3)
        )
        planes = np.empty((len(voxels), *self._shape[1:]), np.float32)
        for index, plane in enumerate(voxels):
            planes[index] = (along @ (down @ np.clip(plane, *_HU_RANGE).astype(np.float32)).T).T
        coarse = np.rint(across @ planes.reshape(len(planes), -1)).astype(np.int16).reshape(self._shape)
        return np.ascontiguousarray(coarse.transpose(self._order)[self._flips])

    def labels_on_scan(self, levels: dict[int, np.ndarray], box: Box) -> sitk.Image:
        """Give each label the scan's voxels at which its level, given within `box` and interpolated, is positive."""
        labels = np.zeros(self._scan_shape, np.uint8)
        for label, level_in_box in levels.items():
            level = np.full(self._shape, level_in_box.min(), np.int16)
            level.transpose(self._order)[self._flips][box] = level_in_box
            across, down, along = (
                _weights(self._centres(axis, coarse=True), self._centres(axis, coarse=False), average=False)
                for axis in range(3)
            )
            inside = level > 0
            slices, rows, columns = (
                _span(weights @ inside.any(axis=others) > 0)
                for weights, others in ((across, (1, 2)), (down, (0, 2)), (along, (0, 1)))
            )
            down, along = down[rows], along[columns]
            for index in range(slices.start, slices.stop):
                entries = slice(*across.indptr[index : index + 2])
                plane = (across.data[entries, None, None] * level[across.indices[entries]]).sum(axis=0)
                np.copyto(labels[index, rows, columns], label, where=down @ (along @ plane.T).T > 0)
        image = sitk.GetImageFromArray(labels)
        image.CopyInformation(self._scan)
        return image

    def _centres(self, axis: int, *, coarse: bool) -> np.ndarray:
        """Voxel centres in mm from the middle of the scan, so that the order of storage does not matter."""
        count, step = (
            (self._shape[axis], self.step_mm) if coarse else (self._scan_shape[axis], self._scan_spacing[axis])
        )
        return (np.arange(count) - (count - 1) / 2) * step


def _weights(sources: np.ndarray, targets: np.ndarray, *, average: bool = True) -> sparse.csr_array:
    """The matrix of linear interpolation, widened to an average where the targets lie further apart."""
    width = max(
        float(np.diff(centres).max(initial=1e-3)) for centres in ((sources, targets) if average else (sources,))
    )
    tent = np.maximum(1 - np.abs(np.clip(targets, sources[0], sources[-1])[:, None] - sources) / width, 0)
    return sparse.csr_array((tent / tent.sum(axis=1, keepdims=True)).astype(np.float32))


def _span(flags: np.ndarray) -> slice:
    where = np.flatnonzero(flags)
    return slice(where[0], where[-1] + 1) if len(where) else slice(0, 0)
