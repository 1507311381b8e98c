"""Carries scans, label maps, doses and points from one scan to the other, each in the way that suits it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import LazyVolume
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume, single_layer
from ...io.points.landmarks import is_point_file, read_named_points
from ...io.source_image import SourceImage, capitalised, describe
from ...norms import AIR_HU
from ...runtime.old_notices import announce
from ...transform.protocol import Transform
from ...transform.warp import warp
from ..kinds import DOSE, KINDS, LABELS, SCAN
from .outside_lungs import RegisteredLungs
from .scan_edge import ScanEdge

if TYPE_CHECKING:
    from .dicom_scans import DicomScans

_FEW_VALUES = 32
_SAMPLE_VOXELS = 200_000


@dataclass(frozen=True)
class CarriedImage:
    image: LazyVolume
    kind: str
    outside: float
    segment_fields: dict[str, str]
    """The names, colours and layers of a Slicer segmentation."""

    def whole(self) -> sitk.Image:
        image = self.image.image()
        for key, value in self.segment_fields.items():
            image.SetMetaData(key, value.encode(errors="replace").decode())
        return image


@dataclass(frozen=True)
class Carrier:
    """Carries things to the scan that `to` names. `grids` has the grids of the "fixed" and the "moving" scan."""

    fixed_to_moving: Transform
    grids: dict[str, Grid]
    to: str
    lungs: RegisteredLungs | None
    """Those of the scan that things start in, if nothing else was registered."""
    dicom_scans: Callable[[list[str]], "DicomScans"]
    """Gives the way to the scans' DICOM series, which adds its warnings to a list."""

    @property
    def start(self) -> str:
        return "moving" if self.to == "fixed" else "fixed"

    def points(self, source: Any) -> np.ndarray:
        return self.named_points(source)[0]

    def named_points(self, source: Any, *, convention: str | None = None) -> tuple[np.ndarray, Sequence[str]]:
        if isinstance(source, np.ndarray | list | tuple) and not len(source):
            return np.empty((0, 3)), ()
        grid, warnings = self.grids[self.start], list[str]()
        points, names = read_named_points(source, name="points", scan=grid, convention=convention)
        if strays := np.count_nonzero(~grid.contains(points)):
            warnings.append(
                f"{strays} of the {len(points)} points lie outside the {self.start} scan, where the motion is not "
                "known. Check that they belong to that scan, and whether they are LPS or RAS."
            )
        if self.lungs:
            warnings += self.lungs.point_warnings(points)
        announce(warnings)
        return self.transform_from(self.start).map_points(points), names

    def image(
        self, source: Any, *, kind: str | None = None, outside: float | None = None, series: str | None = None
    ) -> CarriedImage:
        if kind not in (None, *KINDS):
            raise InputError(f"There is no kind of image {kind!r}. Choose one of {', '.join(KINDS)}.")
        described, warnings = describe(source, "image"), list[str]()
        if may_be_dicom(source) and (opened := self._rt_object(source, kind, series, described, warnings)):
            return self.opened_image(*opened, outside, described, warnings, may_grow=False)
        volume = open_volume(source, described, series)
        if volume.modality == "RTDOSE" and (opened := self._rt_object(source, DOSE, series, described, warnings)):
            return self.opened_image(opened[0], kind or DOSE, outside, described, warnings, may_grow=False)
        if volume.modality == "CT" and kind == DOSE:
            raise InputError(f"{capitalised(described)} holds a scan, but no RT Dose. Give the dose's file or folder.")
        if volume.modality:
            from .dicom_inputs import check_images

            check_images(source, series, self.start, self.dicom_scans(warnings), described)
        kind = kind or (LABELS if volume.segment_tags else guess_kind(volume.values))
        return self.opened_image(volume, kind, outside, described, warnings, may_grow=False)

    def _rt_object(
        self, source: Any, kind: str | None, series: str | None, described: str, warnings: list[str]
    ) -> tuple[SourceImage, str] | None:
        from .dicom_inputs import open_as_image  # pydicom is slow to import

        return open_as_image(source, kind, series, self.start, self.dicom_scans(warnings), described)

    def opened_image(
        self,
        volume: SourceImage,
        kind: str,
        outside: float | None,
        described: str,
        warnings: list[str],
        *,
        may_grow: bool = True,
    ) -> CarriedImage:
        """Carry an image that has been read. A dose's grid may grow beyond the scan's, as an RT Dose's is free to."""
        volume = source_image = tidy_axes(volume, described)
        segment_fields = segment_fields_on(volume, self.grids[self.to]) if kind == LABELS else {}
        if kind != LABELS or volume.values.shape[3] == 1:
            volume = single_layer(volume, described)
        dtype = np.dtype(np.float32) if kind == DOSE and volume.values.dtype.kind != "f" else volume.values.dtype
        if outside is None:
            outside = AIR_HU if kind == SCAN and _fits(AIR_HU, dtype) else 0
        if not _fits(outside, dtype):
            raise InputError(f"{capitalised(described)} holds {dtype.name}, so its outside value cannot be {outside}.")
        self._check_place(volume.grid, described, warnings)
        if self.lungs:
            warnings += self.lungs.image_warnings(source_image, kind, described)
        grid = self.grids[self.to]
        edge = ScanEdge(self.to, grid, self.transform_from(self.start))
        if kind == DOSE:
            grid = edge.grid_for_dose(volume, may_grow, described, warnings)
        elif kind == LABELS:
            warnings += edge.label_warnings(source_image, described)
        announce(warnings)
        native = volume.with_values(volume.values.astype(dtype.newbyteorder("="), copy=False))
        carried = warp(native, self.transform_from(self.to), grid, outside=outside, nearest=kind == LABELS)
        return CarriedImage(carried, kind, outside, segment_fields)

    def transform_from(self, role: str) -> Transform:
        return self.fixed_to_moving if role == "fixed" else self.fixed_to_moving.inverse()

    def _check_place(self, grid: Grid, described: str, warnings: list[str]) -> None:
        scan = self.grids[self.start]
        corners = scan.to_indices(grid.corners())
        if (corners.max(axis=0) < -0.5).any() or (corners.min(axis=0) > np.subtract(scan.shape, 0.5)).any():
            raise InputError(
                f"{capitalised(described)} lies outside the {self.start} scan. Only what belongs to that scan can be "
                f"carried to the {self.to} one."
            )
        if grid.matches(self.grids[self.to], 0.01) and not grid.matches(scan, 0.01):
            warnings.append(
                f"{capitalised(described)} is on the {self.to} scan's grid already. If it belongs to that scan, carry "
                f"it to the {self.start} one instead."
            )


def is_image(source: object) -> bool:
    return isinstance(source, sitk.Image) or (isinstance(source, str | os.PathLike) and not is_point_file(source))


def guess_kind(voxels: np.ndarray) -> str:
    """A scan has air in it. Labels are whole numbers that are few, or that come in runs. All else is like a dose."""
    if np.fmin.reduce(voxels, axis=None) < -200:
        return DOSE if _is_difference(voxels) else SCAN
    values: set[float] = set()
    marked = repeated = 0
    for plane in voxels:
        changes = plane[:, 1:] != plane[:, :-1]
        run_values = np.concatenate([plane[:, 1:][changes], plane[:, 0].ravel()])
        if voxels.dtype.kind == "f" and (run_values % 1 > 0).any():
            return DOSE
        if len(values) <= _FEW_VALUES:
            values.update(np.unique(run_values[np.isfinite(run_values)]).tolist())
        nonzero = int(np.count_nonzero(plane))
        marked, repeated = marked + nonzero, repeated + nonzero - int(np.count_nonzero(run_values))
    return LABELS if len(values) <= _FEW_VALUES or repeated > 0.7 * marked else DOSE


def _is_difference(voxels: np.ndarray) -> bool:
    """A difference of doses has one peak, at 0. A scan has one for air and lung, and its tissue lies beside 0."""
    stride = max(1, round((voxels.size / _SAMPLE_VOXELS) ** (1 / 3)))
    sample = voxels[::stride, ::stride, ::stride].astype(float).ravel()
    sample = sample[np.isfinite(sample)]
    if not len(sample) or abs(np.median(sample)) > 15:
        return False
    air, between, near_zero = np.histogram(sample, (-1100, -650, -200, 250))[0]
    tails, tissue = np.histogram(np.abs(sample[sample != 0]), (0, 15, 60))[0]
    falls_off = air <= 1.5 * between and between < near_zero / 2
    is_beyond_scans = len(np.unique(sample[sample < -1300])) > 8  # a scan's padding has one value, or a few
    return bool(falls_off or is_beyond_scans or (air < 0.1 * len(sample) and tails > tissue))


def segment_fields_on(volume: SourceImage, grid: Grid) -> dict[str, str]:
    """Slicer crops each segment to its stated extent, so that has to follow the new grid."""
    fields = dict(volume.segment_tags)
    for segment in sorted({key.partition("_")[0] for key in fields}):
        fields[f"{segment}_Extent"] = " ".join(f"0 {count - 1}" for count in grid.shape[::-1])
    if fields:
        fields["Segmentation_ContainedRepresentationNames"] = "Binary labelmap|"
        fields["Segmentation_MasterRepresentation"] = "Binary labelmap"
        fields["Segmentation_ReferenceImageExtentOffset"] = "0 0 0"
    return fields


def _fits(value: float, dtype: np.dtype) -> bool:
    return dtype.kind == "f" or (float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max)
