"""Reads a DICOM segmentation (binary, fractional or a label map), and writes it again on another scan."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ...errors import InputError
from ...geometry.grid import Grid, to_zyx
from ...geometry.morphology import bounding_box
from ...runtime import parallel
from ...runtime.notices import warn
from ..source_image import capitalised, check_size
from . import derived
from .derived import Derivation, Target, item
from .objects import DicomFile, items, reading, stored_values
from .planes import Destination, Planes, joins, plane_numbers, slice_step, usual_step
from .structures import Region, Structure, printable_name

_BINARY, _FRACTIONAL, _LABEL_MAP = "BINARY", "FRACTIONAL", "LABELMAP"
_CATEGORY, _TYPE = "SegmentedPropertyCategoryCodeSequence", "SegmentedPropertyTypeCodeSequence"
_KEPT = (_CATEGORY, _TYPE, "SegmentDescription", "RecommendedDisplayCIELabValue", "AnatomicRegionSequence")
_SLICER_CONTEXT = "Segmentation category and type - DICOM master list"
_DEFORMED = Derivation("deformed segments", "deformed segments", "Deformed from another scan's segmentation")

Patches = dict[int, tuple[tuple[slice, ...], np.ndarray]]
"""By slice, a box of it and a segment's values there."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    file: DicomFile
    structures: list[Structure]
    planes: dict[Structure, Planes]
    full: int
    """The value of a voxel that lies wholly inside."""

    def region(self, structure: Structure, grid: Grid) -> Region:
        box, values = self.planes[structure].on(grid)
        highest = int(self.planes[structure].values.max())
        return box, values > (highest if self.is_faint(structure) else self.full) // 2

    def is_faint(self, structure: Structure) -> bool:
        """Say whether no voxel is more than half inside, as when a writer stored 0 and 1 under a maximum of 255."""
        return bool(self.planes[structure].values.max() <= self.full // 2)

    def on_slices(self, slices: Sequence[Grid]) -> "Segmentation":
        """Take into account where its scan's slices truly lie, since some may be missing."""
        return replace(self, planes={each: planes.bridged(slices) for each, planes in self.planes.items()})

    def points(self, structure: Structure) -> np.ndarray:
        return self.planes[structure].inner_points() if structure in self.planes else np.empty((0, 3))

    def propagate(self, structure: Structure, destination: Destination) -> Patches:
        """Sample a segment on another scan's slices, by the nearest voxel."""
        if not (planes := self.planes.get(structure)):
            return {}
        corners = np.concatenate([planes.inner_points(), planes.corners()])
        slices, around = destination.slices, destination.windows(corners, float(np.median(np.diff(planes.heights))))

        def patch(number: int) -> tuple[tuple[slice, ...], np.ndarray]:
            box = slices[number].box_around(around[number].corners(0))
            return box[1:], planes.sampled(slices[number].cropped(box), destination.to_start)[0]

        patches = zip(around, parallel.each(patch, around), strict=True)
        return {number: (box, values) for number, (box, values) in patches if values.any()}


def read_segmentation(file: DicomFile, scan: Grid, described: str) -> Segmentation:
    header = file.header
    with reading(described):
        if header.SegmentationType not in (_BINARY, _FRACTIONAL, _LABEL_MAP):
            raise InputError(f"{capitalised(described)} is not binary, fractional or a label map. Export it as binary.")
        count = int(header.get("NumberOfFrames") or 1)
        check_size((int(header.Columns), int(header.Rows), 1), described)
        if not all(_of_frame(header, n, "PlanePositionSequence") for n in range(count)):
            raise InputError(f"{capitalised(described)} does not say where its frames lie. Give one made on a CT.")
        frame, stated = _frame(header, count, described)
        corners = [_of_frame(header, n, "PlanePositionSequence").ImagePositionPatient for n in range(count)]
        places, stored = frame.to_indices(to_zyx(corners)), stored_values(file, described)
        step, structures, planes = _step(stated, places[:, 0], slice_step(frame.direction[:, 0], scan)), [], {}
        for entry in header.SegmentSequence:
            number, name = int(entry.SegmentNumber), printable_name(entry.get("SegmentLabel"))
            if header.SegmentationType == _LABEL_MAP and number == int(header.get("PixelPaddingValue") or 0):
                continue
            pictures = {n: picture for n, picture in _pictures(header, stored, number) if picture.any()}
            structure = Structure(number, name, _colour(entry), _terminology(entry), bool(pictures))
            structures.append(structure)
            if pictures:
                planes[structure] = _planes(list(pictures.values()), places[list(pictures)], frame, step, bool(stated))
        full = int(header.MaximumFractionalValue) if header.SegmentationType == _FRACTIONAL else 1
    segmentation = Segmentation(file, structures, planes, full)
    if faint := [str(each.number) for each in planes if segmentation.is_faint(each)]:
        warn(
            "faint_segment",
            f"In {described}, the fractional values of segment {', '.join(faint)} never pass half of the stated "
            f"maximum, {full}. As a mask, such a segment is cut at half of its own highest value.",
        )
    return segmentation


def _pictures(header: pydicom.Dataset, stored: np.ndarray, number: int) -> Iterator[tuple[int, np.ndarray]]:
    for frame, picture in enumerate(stored):
        if header.SegmentationType == _LABEL_MAP:
            yield frame, picture == number
        elif _of_frame(header, frame, "SegmentIdentificationSequence").ReferencedSegmentNumber == number:
            yield frame, picture


def _step(stated: float, heights: np.ndarray, slices_mm: float) -> float:
    """Find the distance between frames. The stated spacing may be missing, or copied from a scan that has it wrong."""
    gaps = np.diff(plane_numbers(heights)[0])
    return max(stated, float(gaps.min(initial=slices_mm))) if stated else usual_step(gaps) or slices_mm


def _of_frame(header: pydicom.Dataset, frame: int, sequence: str) -> Any:
    own, groups = header.get("PerFrameFunctionalGroupsSequence"), items(header, "SharedFunctionalGroupsSequence")
    groups = [own[frame], *groups] if own else groups
    return next((group.get(sequence)[0] for group in groups if group.get(sequence)), None)


def _frame(header: pydicom.Dataset, count: int, described: str) -> tuple[Grid, float]:
    """Find the first frame's place, and the distance between frames if it is stated."""
    measures = [_of_frame(header, n, "PixelMeasuresSequence") for n in range(count)]
    orientations = [_of_frame(header, n, "PlaneOrientationSequence").ImageOrientationPatient for n in range(count)]
    layouts = np.array([[*axes, *each.PixelSpacing] for axes, each in zip(orientations, measures, strict=True)], float)
    if np.ptp(layouts, axis=0).max() > 1e-3:
        raise InputError(f"The frames of {described} differ in orientation or pixel size. Export it again.")
    along, down = layouts[0, :6].reshape(2, 3)
    corner = np.array(_of_frame(header, 0, "PlanePositionSequence").ImagePositionPatient, float)
    axes = np.column_stack([along, down, np.cross(along, down)])
    frame = Grid.from_itk((1, 1, 1), (layouts[0, 7], layouts[0, 6], 1), corner, axes)
    return frame, abs(float(measures[0].get("SpacingBetweenSlices") or 0))


def _planes(pictures: Sequence[np.ndarray], places: np.ndarray, frame: Grid, step: float, is_even: bool) -> Planes:
    """Stack a segment's frames.

    Frames with nothing in them are usually left out, so among even frames every gap is one in the segment.
    """
    heights, numbers = plane_numbers(places[:, 0])
    boxes = [bounding_box(picture[None])[1:] for picture in pictures]
    starts = np.rint(places[:, 1:]).astype(int) + [[side.start for side in box] for box in boxes]
    stops = starts + [[side.stop - side.start for side in box] for box in boxes]
    first = starts.min(axis=0)
    values = np.zeros((len(heights), *(stops.max(axis=0) - first)), np.uint8)
    for picture, box, number, start, stop in zip(pictures, boxes, numbers, starts - first, stops - first, strict=True):
        part = values[number, start[0] : stop[0], start[1] : stop[1]]
        np.maximum(part, picture[box], out=part, casting="unsafe")
    joined = np.diff(heights) < 1.5 * step if is_even else joins(np.diff(heights), step)
    return Planes.closed(values, heights, frame.subgrid((0, *first), (1, 1, 1)), step, joined)


def _colour(entry: pydicom.Dataset) -> tuple | None:
    if len(lab := entry.get("RecommendedDisplayCIELabValue") or ()) != 3:
        return None
    from highdicom.color import CIELabColor

    return tuple(part / 255 for part in CIELabColor.from_dicom_value(lab).to_rgb(clip=True))


def _terminology(entry: pydicom.Dataset) -> str:
    codes = [*items(entry, _CATEGORY)[:1], *items(entry, _TYPE)[:1]]
    if len(codes) < 2:
        return ""
    codes += items(codes[1], "SegmentedPropertyTypeModifierCodeSequence")[:1] or [pydicom.Dataset()]
    keys = ("CodingSchemeDesignator", "CodeValue", "CodeMeaning")
    texts = ["^".join(printable_name(code.get(key)) for key in keys) for code in codes]
    return "~".join([_SLICER_CONTEXT, *texts, "Anatomic codes - DICOM master list", "^^", "^^"])


def write_segmentation(
    path: Path,
    content: dict[Structure, Patches],
    source: Segmentation,
    target: Target,
    derivation: Derivation = _DEFORMED,
) -> None:
    """Write a segmentation of the source's type. The segments keep their order, names, colours and codes."""
    import highdicom  # slow to import

    # It would quote a patient's name that it finds odd. The caller's `quiet_pydicom` takes the filter away again.
    warnings.filterwarnings("ignore", module="highdicom")
    header, series = source.file.header, target.series
    kind, size = str(header.SegmentationType), series.slices[0].shape
    kept = kind == _LABEL_MAP and all(each.number for each in content)
    numbers = [each.number for each in content] if kept else list(range(1, len(content) + 1))
    is_multi_frame = len(series.instances) == 1
    if len(series.instances) not in (1, len(series.slices)):
        raise InputError(f"{capitalised(series.described)} is in several multi-frame files, which no SEG can refer to.")
    # highdicom wants the pictures in the order of the source's frames, of which the scan may be only some.
    places = [each.frame if is_multi_frame else number for number, each in enumerate(series.slices)]
    shape = (int(series.header.NumberOfFrames) if is_multi_frame else len(places), *size)
    pixels = _pixels(list(content.values()), numbers, places, shape, source.full if kind == _FRACTIONAL else None)
    entries = {int(entry.SegmentNumber): entry for entry in header.SegmentSequence}
    dataset = highdicom.seg.Segmentation(
        source_images=[_complete_header(each, target.grid) for each in series.instances],
        pixel_array=pixels,
        segmentation_type=kind,
        segment_descriptions=[
            _description(n, each, entries[each.number]) for n, each in zip(numbers, content, strict=True)
        ],
        series_instance_uid=derived.new_uid(),
        series_number=target.series_number,
        sop_instance_uid=derived.new_uid(),
        instance_number=1,
        manufacturer=derived.MANUFACTURER,
        manufacturer_model_name=derived.EQUIPMENT["ManufacturerModelName"],
        software_versions=derived.EQUIPMENT["SoftwareVersions"],
        device_serial_number=derived.EQUIPMENT["DeviceSerialNumber"],
        fractional_type=header.get("SegmentationFractionalType") or "PROBABILITY",
        max_fractional_value=source.full if kind == _FRACTIONAL else 255,
        content_label=target.short_label,
        content_description=target.label(derivation.remark),
        series_description=target.label(derivation.title),
    )
    dataset.ContentQualification = "RESEARCH"
    dataset.DerivationDescription = target.explanation(derivation.explanation)
    if derived.can_be_referred_to(header):
        dataset.SourceInstanceSequence = [derived.reference_to(header)]
    derived.list_references(dataset, [*series.instances, header])
    derived.save(dataset, path)


def _pixels(
    segments: list[Patches], numbers: list[int], places: list[int], shape: tuple[int, ...], full: int | None
) -> np.ndarray:
    """Make one label map if that can hold the segments, which takes far less memory, and else a layer for each."""
    if full is None:
        labels, marked = np.zeros(shape, np.min_scalar_type(max(numbers))), 0
        for number, patches in zip(numbers, segments, strict=True):
            for index, (box, values) in patches.items():
                labels[places[index]][box][values > 0] = number
                marked += int(np.count_nonzero(values))
        if marked == np.count_nonzero(labels):
            return labels
    layers = np.zeros((len(segments), *shape), np.float32 if full else np.uint8)
    for layer, patches in zip(layers, segments, strict=True):
        for index, (box, values) in patches.items():
            layer[places[index]][box] = np.minimum(values / (full or 1), 1)
    return np.moveaxis(layers, 0, -1)


def _complete_header(header: pydicom.Dataset, grid: Grid) -> pydicom.Dataset:
    """Add what DICOM and highdicom require, and many scans lack."""
    complete = item(**dict.fromkeys(derived.REQUIRED), Manufacturer=None)
    complete.update({element.tag: element for element in header if not element.is_private})
    complete.pop("SpacingBetweenSlices", None)  # it is often wrong, and highdicom works it out from the positions
    if not complete.get("SliceThickness"):
        complete.add_new("SliceThickness", "DS", derived.decimals([grid.spacing[0]]))
    return complete


def _description(number: int, structure: Structure, entry: pydicom.Dataset) -> Any:
    from highdicom import AlgorithmIdentificationSequence, seg
    from pydicom.sr.coding import Code

    tissue, method = Code("85756007", "SCT", "Tissue"), Code("125027", "DCM", "Deformed for Registration")
    algorithm = AlgorithmIdentificationSequence(derived.MANUFACTURER, method, derived.EQUIPMENT["SoftwareVersions"])
    description = seg.SegmentDescription(number, structure.name or str(number), tissue, tissue, "AUTOMATIC", algorithm)
    description.update(derived.copied(entry, _KEPT))
    return description
