"""Reads an RT Structure Set, and writes it again with its contours on another scan."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pydicom

from ...errors import InputError
from ...geometry.grid import Grid, to_xyz, to_zyx
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ..source_image import capitalised, damaged
from . import derived
from .contours import Solid, common_normal, has_area
from .derived import Derivation, Target, item
from .objects import RTSTRUCT, DicomFile, check_whole, items, reading
from .planes import Destination, slice_step, usual_step
from .structures import Region, Structure, printable_name

_CLOSED, _POINT, _OPEN = "CLOSED_PLANAR", "POINT", "OPEN_NONPLANAR"
_TARGETS = ("PTV", "CTV", "GTV", "TREATED_VOLUME", "IRRAD_VOLUME", "DOSE_REGION")
_TYPES_BY_NAME = {"GTV": r"i?gtv|tumou?r", "CTV": r"i?ctv|itv", "PTV": r"ptv", "EXTERNAL": r"(body|external)$"}
_FARTHEST_MM = 2500
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
_KEPT_OF_OBSERVATION = (
    *("RTROIInterpretedType", "RTROIIdentificationCodeSequence"),
    *("SegmentedPropertyCategoryCodeSequence", "AnatomicRegionSequence"),
)
_KEPT_WHEN_DEFORMED = ("ROIObservationLabel", "MaterialID", "ROIPhysicalPropertiesSequence")
DEFORMED = Derivation(
    "deformed structures", "deformed from another scan", "Derived from another scan's contours by deformation"
)


@dataclass(frozen=True)
class Contour:
    kind: str
    points: np.ndarray
    slice: int | None = None


@dataclass(frozen=True, eq=False)
class StructureSet:
    file: DicomFile
    scan: Grid
    structures: list[Structure]
    solids: dict[Structure, Solid]
    marks: dict[Structure, list[Contour]]
    """Points and open lines."""

    def region(self, structure: Structure, grid: Grid) -> Region:
        box, values = self.solids[structure].mask(grid).on(grid)
        return box, values.view(bool)

    def points(self, structure: Structure) -> np.ndarray:
        if structure in self.solids:
            inner = self.solids[structure].mask(self.scan).inner_points()
            return inner if len(inner) else np.concatenate(self.solids[structure].contours)
        return np.concatenate([np.empty((0, 3)), *(mark.points for mark in self.marks[structure])])

    def on_slices(self, slices: Sequence[Grid]) -> "StructureSet":
        """Take into account where its scan's slices truly lie, since some may be missing."""
        return replace(self, solids={each: replace(solid, slices=slices) for each, solid in self.solids.items()})

    def without_strays(self, structure: Structure, share: float) -> "StructureSet":
        return replace(self, solids=self.solids | {structure: self.solids[structure].without_strays(share)})

    def propagate(self, structure: Structure, destination: Destination) -> list[Contour]:
        onward = destination.from_start.map_points
        contours = [Contour(mark.kind, onward(mark.points)) for mark in self.marks[structure]]
        if solid := self.solids.get(structure):
            by_slice = solid.propagate(self.scan, destination)
            if not by_slice and (by_slice := _on_nearest_slice(solid, destination)):
                warn(
                    "structure_moved",
                    f"The structure {structure} fell between two slices, and was put on the nearer one.",
                )
            contours += closed_contours(by_slice)
        return contours


def closed_contours(by_slice: dict[int, list[np.ndarray]]) -> list[Contour]:
    return [Contour(_CLOSED, points, number) for number in by_slice for points in by_slice[number]]


def _on_nearest_slice(solid: Solid, destination: Destination) -> dict[int, list[np.ndarray]]:
    """Put a structure's longest contour on the nearest slice, if it arrives within the scan."""
    slices, points = destination.slices, destination.from_start.map_points(max(solid.contours, key=len))
    heights = np.array([plane.to_indices(points.mean(axis=0))[0] for plane in slices])
    number = int(np.abs(heights).argmin())
    if abs(heights[number]) > np.abs(np.diff(heights)).max() / 2:
        return {}
    return {number: [slices[number].to_points(slices[number].to_indices(points) * (0, 1, 1))]}


def read_structure_set(file: DicomFile, scan: Grid, described: str) -> StructureSet:
    """Read the structures and their contours.

    `scan` is the grid of the scan that it belongs to, whose slices say how thick a lone contour is.
    """
    header, structures, solids, marks = file.header, list[Structure](), {}, {}
    with reading(described):
        check_whole(file, described)
        drawings = defaultdict(list)
        for drawing in header.ROIContourSequence:
            drawings[int(drawing.ReferencedROINumber)].append(drawing)
        for roi in header.StructureSetROISequence:
            number, name = int(roi.ROINumber), printable_name(roi.get("ROIName"))
            if number in (structure.number for structure in structures):
                raise damaged(described, f"two of its structures have the number {number}")
            contours = [each for drawing in drawings[number] for each in items(drawing, "ContourSequence")]
            closed, loose = _classify_contours(contours, name, described)
            structure = Structure(
                number=number,
                name=name,
                colour=next(filter(None, map(_colour, drawings[number])), None),
                terminology="",
                has_volume=bool(closed),
                is_target=_observation(header, number).get("RTROIInterpretedType") in _TARGETS,
            )
            structures.append(structure)
            marks[structure] = loose
            if closed and any(mark.kind == _OPEN for mark in loose):
                warn(
                    "open_contours",
                    f"In {described}, structure {number} has open lines beside its closed contours. They add nothing "
                    "to its volume.",
                )
            if closed:
                if (normal := common_normal(closed, scan)) is None:
                    raise InputError(
                        f"In {described}, the contours of {structure} do not lie in parallel planes. Export the "
                        "structure set again, on the scan's slices or without that structure."
                    )
                solids[structure] = Solid(closed, normal, slice_step(normal, scan))
        numbers = {structure.number for structure in structures}
        if any(items(each, "ContourSequence") for number in drawings.keys() - numbers for each in drawings[number]):
            warn(
                "contours_left_out",
                f"{capitalised(described)} has contours that belong to no structure; they were left out.",
            )
    if not structures:
        raise InputError(f"{capitalised(described)} holds no structures. Export it again.")
    return StructureSet(file, scan, structures, _use_own_step(solids, described), marks)


def _classify_contours(
    contours: list[pydicom.Dataset], name: str, described: str
) -> tuple[list[np.ndarray], list[Contour]]:
    """Separate the contours that have an area from the points and lines. A contour that is there twice counts once."""
    closed, loose, flat = {}, list[Contour](), list[Contour]()
    for contour in contours:
        points = _points(contour)
        if len(points) < int(contour.get("NumberOfContourPoints") or 0) or not (np.abs(points) < 1e5).all():
            raise damaged(described, f"a contour of {quoted(name)} lacks points, or has some that are not numbers")
        # Planning systems have types of their own for closed contours, such as INTERPOLATED_PLANAR.
        is_closed = not str(contour.get("ContourGeometricType")).upper().startswith((_POINT, "OPEN"))
        if not len(points):
            continue
        if is_closed and has_area(points):
            closed[points.tobytes()] = points
        else:
            (flat if is_closed else loose).append(Contour(_POINT if len(points) == 1 else _OPEN, points))
    if closed and np.ptp(np.concatenate(list(closed.values())), axis=0).max() > _FARTHEST_MM:
        raise damaged(described, f"the contours of {quoted(name)} lie metres apart")
    return list(closed.values()), loose if closed else loose + flat


def _points(contour: pydicom.Dataset) -> np.ndarray:
    """Parse a contour from the file's own bytes. pydicom would make an object of each of a million numbers."""
    value = contour.get_item("ContourData").value if "ContourData" in contour else None
    numbers = value.strip(b" \0").split(b"\\") if isinstance(value, bytes) and value.strip(b" \0") else value
    return to_zyx(np.array([] if isinstance(numbers, bytes | None) else list(map(float, numbers))).reshape(-1, 3))


def _colour(drawing: pydicom.Dataset) -> tuple | None:
    parts = np.ravel(drawing.get("ROIDisplayColor") or [])
    return tuple((parts.astype(float).clip(0, 255) / 255).tolist()) if len(parts) == 3 else None


def _observation(header: pydicom.Dataset, number: int) -> pydicom.Dataset:
    observations = items(header, "RTROIObservationsSequence")
    return next((each for each in observations if each.get("ReferencedROINumber") == number), pydicom.Dataset())


def _use_own_step(solids: dict[Structure, Solid], described: str) -> dict[Structure, Solid]:
    """Take the step between planes from the contours, which may have been drawn on other slices than the scan's."""
    usual = usual_step(np.concatenate([[], *(solid.gaps for solid in solids.values())]))
    stepped = {structure: replace(solid, step=usual or solid.step) for structure, solid in solids.items()}
    if any((stepped[each].gaps[stepped[each].joined] > 1.5 * solids[each].step).any() for each in solids):
        warn(
            "contours_filled",
            f"Contours of {described} lie further apart than the scan's slices; those between were filled.",
        )
    return stepped


def write_structure_set(
    path: Path,
    content: dict[Structure, list[Contour]],
    source: StructureSet,
    target: Target,
    derivation: Derivation = DEFORMED,
) -> None:
    """Write contours on the target's slices.

    The structures keep their numbers, names, colours and types, but not their approval.
    """
    scan, header = target.series.header, source.file.header
    kept = _KEPT_OF_OBSERVATION + _KEPT_WHEN_DEFORMED * (derivation is DEFORMED)
    dataset = target.new_object(pydicom.uid.RTStructureSetStorage, RTSTRUCT, derivation.title)
    images = [target.image_reference(number) for number in range(len(target.series.slices))]
    study = item(
        ReferencedSOPClassUID=_STUDY_CLASS,
        ReferencedSOPInstanceUID=scan.StudyInstanceUID,
        RTReferencedSeriesSequence=[item(SeriesInstanceUID=scan.SeriesInstanceUID, ContourImageSequence=images)],
    )
    dataset.update(
        item(
            OperatorsName=None,
            StructureSetLabel=target.short_label,
            StructureSetName=target.label(derivation.title),
            StructureSetDescription=target.explanation(derivation.explanation),
            StructureSetDate=dataset.pop("ContentDate").value,
            StructureSetTime=dataset.pop("ContentTime").value,
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[
                item(FrameOfReferenceUID=scan.FrameOfReferenceUID, RTReferencedStudySequence=[study])
            ],
            StructureSetROISequence=[],
            ROIContourSequence=[],
            RTROIObservationsSequence=[],
        )
    )
    if derived.can_be_referred_to(header):
        dataset.PredecessorStructureSetSequence = [derived.reference_to(header)]
    for position, (structure, contours) in enumerate(content.items(), 1):
        dataset.StructureSetROISequence.append(
            item(
                ROINumber=structure.number,
                ReferencedFrameOfReferenceUID=scan.FrameOfReferenceUID,
                ROIName=structure.name,
                ROIGenerationAlgorithm="AUTOMATIC",
                ROIGenerationDescription=target.label(derivation.remark),
            )
        )
        drawing = item(ReferencedROINumber=structure.number)
        if structure.colour:
            drawing.ROIDisplayColor = [round(255 * part) for part in structure.colour]
        if contours:
            drawing.ContourSequence = [_contour_item(contour, images) for contour in contours]
        dataset.ROIContourSequence.append(drawing)
        observation = item(
            ObservationNumber=position,
            ReferencedROINumber=structure.number,
            RTROIInterpretedType=_likely_type(structure.name, contours),
            ROIInterpreter=None,
        )
        observation.update(derived.copied(_observation(header, structure.number), kept))
        dataset.RTROIObservationsSequence.append(observation)
    derived.save(dataset, path, implicit=True)  # with explicit types, a contour could hold only 64 kB


def _likely_type(name: str, contours: list[Contour]) -> str:
    """Tell a type from the name, for a structure that states none."""
    if contours and all(contour.kind != _CLOSED for contour in contours):
        return "MARKER"
    return next((kind for kind, start in _TYPES_BY_NAME.items() if re.match(start, name, re.IGNORECASE)), "ORGAN")


def _contour_item(contour: Contour, images: list[pydicom.Dataset]) -> pydicom.Dataset:
    entry = item(ContourGeometricType=contour.kind, NumberOfContourPoints=len(contour.points))
    if contour.slice is not None:
        entry.ContourImageSequence = [images[contour.slice]]
    text = "\\".join(map(repr, (to_xyz(contour.points).round(3) + 0.0).ravel().tolist())).encode()
    # As bytes, for speed. The file's types are implicit, so it is read as the decimal string that it is.
    entry.add_new("ContourData", "OB", text + b" " * (len(text) % 2))
    return entry
