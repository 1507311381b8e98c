"""Propagates scans, label maps, doses and points from one scan to the other, each in the way that suits it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import LazyVolume, Volume
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume, single_layer
from ...io.points.landmarks import is_point_file, read_named_points
from ...io.source_image import SourceImage, capitalised, describe
from ...norms import AIR_HU
from ...runtime.notices import warn
from ...transform.protocol import Transform
from ...transform.warp import warp
from ..data import ResultData, other_role
from ..kinds import DOSE, KINDS, LABELS, SCAN
from .outside_lungs import RegisteredLungs
from .scan_edge import find_share_beyond, lies_outside, warn_of_cut_labels

_FEW_VALUES = 32
_SAMPLE_VOXELS = 200_000


@dataclass(frozen=True)
class PropagatedImage:
    image: LazyVolume
    kind: str
    outside: float
    segment_fields: dict[str, str]
    """The names, colours and layers of a Slicer segmentation."""

    def to_itk(self) -> sitk.Image:
        image = self.image.image()
        for key, value in self.segment_fields.items():
            image.SetMetaData(key, value.encode(errors="replace").decode())
        return image


class Propagator:
    """Takes things from the scan `start` to the scan `to`. `places` has the scans' DICOM series, if they have moved."""

    def __init__(self, result: ResultData, to: str, places: Mapping[str, Any] | None = None) -> None:
        self._result, self._places = result, places or {}
        self.start, self.to = other_role(to), to

    @cached_property
    def lungs(self) -> RegisteredLungs | None:
        """Those of the scan that things start in, if nothing else was registered."""
        return RegisteredLungs.of(self._result, self.start)

    def transform_from(self, role: str) -> Transform:
        return self._result.field if role == "fixed" else self._result.field.inverse()

    def propagate_points(self, source: Any, *, convention: str | None = None) -> tuple[np.ndarray, Sequence[str]]:
        """Read and propagate points. Their names are returned too, if the source gives any."""
        if isinstance(source, np.ndarray | list | tuple) and not len(source):
            return np.empty((0, 3)), ()
        grid = self._result.grids[self.start]
        points, names = read_named_points(source, name="points", scan=grid, convention=convention)
        if strays := np.count_nonzero(~grid.contains(points)):
            warn(
                "outside_scan",
                f"{strays} of the {len(points)} points lie outside the {self.start} scan, where the motion is not "
                "known. Check that they belong to that scan, and whether they are LPS or RAS.",
            )
        if self.lungs:
            self.lungs.check_points(points)
        return self.transform_from(self.start).map_points(points), names

    def propagate_image(
        self, source: Any, *, kind: str | None = None, outside: float | None = None, series: str | None = None
    ) -> PropagatedImage:
        """Read an image or a DICOM object, and propagate it onto the other scan's grid."""
        if kind not in (None, *KINDS):
            raise InputError(f"There is no kind of image {kind!r}. Choose one of {', '.join(KINDS)}.")
        described = describe(source, "image")
        if may_be_dicom(source):
            from .dicom_inputs import open_dicom  # pydicom is slow to import
            from .dicom_scans import DicomScans

            volume, kind = open_dicom(source, kind, series, self.start, DicomScans(self._result, self._places))
        else:
            volume = open_volume(source, described, series)
        return self.propagate_volume(volume, kind or guess_image_kind(volume), outside, described)

    def propagate_volume(
        self, volume: SourceImage, kind: str, outside: float | None, described: str, dose_grid: Grid | None = None
    ) -> PropagatedImage:
        """Propagate an image that has been read. A `dose_grid` takes the scan's place, and grows to hold the dose."""
        grid, onward = dose_grid or self._result.grids[self.to], self.transform_from(self.start)
        volume = layers = tidy_axes(volume, described)
        segment_fields = segment_fields_on(volume, grid) if kind == LABELS else {}
        if kind != LABELS or volume.values.shape[3] == 1:
            volume = single_layer(volume, described)
        dtype = np.dtype(np.float32) if kind == DOSE and volume.values.dtype.kind != "f" else volume.values.dtype
        if outside is None:
            outside = AIR_HU if kind == SCAN and _fits(AIR_HU, dtype) else 0
        if not _fits(outside, dtype):
            raise InputError(f"{capitalised(described)} holds {dtype.name}, so its outside value cannot be {outside}.")
        self._check_place(volume.grid, grid, described)
        if self.lungs:
            self.lungs.check_image(layers, kind, described)
        if kind == DOSE:
            grid = self._fit_dose(volume, grid, dose_grid is not None, described)
        elif kind == LABELS:
            warn_of_cut_labels(layers, lambda x: grid.contains(onward.map_points(x)), f"the {self.to} scan", described)
        native = volume.with_values(volume.values.astype(dtype.newbyteorder("="), copy=False))
        warped = warp(native, self.transform_from(self.to), grid, outside=outside, nearest=kind == LABELS)
        return PropagatedImage(warped, kind, outside, segment_fields)

    def _fit_dose(self, dose: Volume, grid: Grid, may_grow: bool, described: str) -> Grid:
        share, grown = find_share_beyond(dose, grid, self.transform_from(self.start))
        finding = f"{share:.0%} of the integral of {described} arrives beyond the edge of the {self.to} scan."
        if share and may_grow:
            remark = "It was kept, but nothing was registered there: it moves as the scan's edge does."
            warn("outside_scan", f"{finding} {remark}")
        elif share:
            warn("cut_off", f"{finding} The image is on that scan's grid, so it lacks this part.")
        return grown if may_grow else grid

    def _check_place(self, grid: Grid, destination: Grid, described: str) -> None:
        scan = self._result.grids[self.start]
        if lies_outside(grid, scan):
            raise InputError(
                f"{capitalised(described)} lies outside the {self.start} scan. Only what belongs to that scan can be "
                f"carried to the {self.to} one."
            )
        if grid.matches(destination, 0.01) and not grid.matches(scan, 0.01):
            warn(
                "wrong_scan",
                f"{capitalised(described)} is on the {self.to} scan's grid already. If it belongs to that scan, carry "
                f"it to the {self.start} one instead.",
            )


def is_image(source: object) -> bool:
    return isinstance(source, sitk.Image) or (isinstance(source, str | os.PathLike) and not is_point_file(source))


def guess_image_kind(image: SourceImage) -> str:
    return LABELS if image.segment_tags else guess_kind(image.values)


def guess_kind(voxels: np.ndarray) -> str:
    """Tell a scan by its air, and labels by whole numbers that are few or come in runs. All else is like a dose."""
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
    """Tell a difference of doses by its one peak, at 0. A scan has one for air, and its tissue lies beside 0."""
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
    """Restate a segmentation's header for a new grid, since Slicer crops each segment to its stated extent."""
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
