"""Reads an RT Dose from one file, from its beams or from its planes, and writes one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime.notices import note, warn
from ...runtime.privacy import quoted
from ...transform.warp import warp
from ..dicom.acquisitions import FEWEST_SLICES
from ..source_image import SourceImage, capitalised, check_size, damaged
from . import derived
from .derived import Derivation, Target, item
from .objects import (
    RTDOSE,
    RTPLAN,
    RTSTRUCT,
    Contents,
    DicomFile,
    frames_of_reference,
    items,
    names_of,
    reading,
    stored_values,
)
from .planes import WIDEST_STEP_MM, joins

GRAY, RELATIVE = "GY", "RELATIVE"
_UNITS = {"": 1, GRAY: 1, "GRAY": 1, "CGY": 0.01, "CGRAY": 0.01, RELATIVE: 1}  # DICOM itself has no centigray
_BEAMS = ("BEAM", "BEAM_SESSION")
_WHOLE = ("PLAN", "MULTI_PLAN", "FRACTION_SESSION")
_UNDERSHOOT = 0.01  # of the maximum: interpolation leaves such values below 0, and a difference of doses has more
_SAME_PLACE_MM = 0.02
_MOST_SUBDIVISIONS = 6
_CHOOSE = "Give one file, or a folder with the beams of one plan."
DEFORMED = Derivation(
    "deformed dose",
    "deformed, not calculated on this scan",
    "Deformed from another scan, and not calculated on this one",
)


@dataclass(frozen=True)
class Dose:
    image: SourceImage
    """In gray, unless it is relative."""
    parts: list[list[DicomFile]]
    """The doses that were summed. Each is one file, or one for each plane."""
    structure_set: DicomFile | None
    """That of its plan, if both were exported with it. Only this tells which series the dose was calculated on."""

    @property
    def files(self) -> list[DicomFile]:
        return [file for part in self.parts for file in part]

    @property
    def unit(self) -> str:
        return "Gy" if _unit(self.files[0]) == GRAY else "in relative units"

    @property
    def is_of_one_session(self) -> bool:
        return _is_of_one_session(self.files[0])

    @property
    def type(self) -> str:
        """Physical, effective or an error."""
        return _text(self.files[0], "DoseType") or "PHYSICAL"

    @property
    def beams(self) -> frozenset[tuple[int, int]]:
        """Those that it is the dose of, unless it is a whole plan's."""
        return frozenset(beam for file in self.files if _summation(file) in _BEAMS for beam in _beams(file))

    @property
    def witness(self) -> DicomFile:
        """The file that may tell which series it was calculated on."""
        return self.structure_set or self.files[0]


def read_dose(files: list[DicomFile], contents: Contents, described: str) -> Dose:
    """Read one dose, or sum its beams. `files` are the doses among `contents` that may be meant."""
    if contents.unreadable:
        raise damaged(described, f"{quoted(contents.unreadable[0].name)} cannot be read, and may be part of the dose")
    with reading(described):
        parts = _choose_parts(_group_parts(files, described), described)
        if _summation(parts[0][0]) in _BEAMS:
            _check_beams([part[0] for part in parts], contents, described)
        volumes = [_read_volume(part, described) for part in parts]
        total = _sum_beams(volumes, described)
        dose = Dose(
            SourceImage(total.values[..., None], total.grid, modality=RTDOSE),
            parts,
            _structure_set(parts[0][0], contents),
        )
        _announce_oddities(dose, capitalised(described))
        return dose


def _announce_oddities(dose: Dose, subject: str) -> None:
    if dose.unit != "Gy":
        warn("dose_unit", f"{subject} is in relative units, not in gray.")
    if any(_UNITS[_text(file, "DoseUnits")] != 1 for file in dose.files):
        note("dose_unit", f"{subject} is in centigray, and was converted to gray.")
    if _summation(dose.files[0]) == "CONTROL_POINT":
        warn("partial_dose", f"{subject} is the dose of only part of a beam.")
    if dose.is_of_one_session:
        warn("partial_dose", f"{subject} says that it is the dose of one session, and not of the whole treatment.")
    if not dose.image.values.any():
        warn("empty_dose", f"{subject} is 0 everywhere.")


def _text(file: DicomFile, keyword: str) -> str:
    return str(file.header.get(keyword) or "").strip().upper()


def _summation(file: DicomFile) -> str:
    return _text(file, "DoseSummationType")


def _unit(file: DicomFile) -> str:
    return RELATIVE if _text(file, "DoseUnits") == RELATIVE else GRAY


def _is_of_one_session(file: DicomFile) -> bool:
    return _summation(file).endswith(("_SESSION", "CONTROL_POINT"))


def _plans(file: DicomFile) -> frozenset[str]:
    return frozenset(
        str(plan.get("ReferencedSOPInstanceUID")) for plan in items(file.header, "ReferencedRTPlanSequence")
    )


def _plans_among(contents: Contents, file: DicomFile) -> list[pydicom.Dataset]:
    return [plan.header for plan in contents.of(RTPLAN) if plan.header.get("SOPInstanceUID") in _plans(file)]


def _structure_set(file: DicomFile, contents: Contents) -> DicomFile | None:
    references = [
        each for plan in _plans_among(contents, file) for each in items(plan, "ReferencedStructureSetSequence")
    ]
    wanted = {each.get("ReferencedSOPInstanceUID") for each in references}
    return next((each for each in contents.of(RTSTRUCT) if each.header.get("SOPInstanceUID") in wanted), None)


def _beams(file: DicomFile) -> list[tuple[int, int]]:
    """List a dose's beams, each as the numbers of its fraction group and of itself."""
    return [
        (int(group.get("ReferencedFractionGroupNumber") or 1), int(beam.ReferencedBeamNumber))
        for group in items(file.header, "ReferencedRTPlanSequence", "ReferencedFractionGroupSequence")
        for beam in items(group, "ReferencedBeamSequence")
    ]


def _group_parts(files: list[DicomFile], described: str) -> list[list[DicomFile]]:
    """Group the files by dose. Older systems write a file for each plane. A file with no grid holds only histograms."""
    parts = defaultdict(list)
    # Some anonymisers give every file a series of its own. A few planes in separate series are separate doses.
    has_series = len({_text(file, "SeriesInstanceUID") for file in files}) < max(len(files), FEWEST_SLICES)
    for file in files:
        if file.header.get("Rows"):
            is_plane = int(file.header.get("NumberOfFrames") or 1) == 1
            key = (has_series and _text(file, "SeriesInstanceUID"), _summation(file), _plans(file), *_beams(file))
            parts[key if is_plane else file].append(file)
        elif "DVHSequence" not in file.header and "Rows" not in file.header:
            raise damaged(described, f"{quoted(file.path.name)} has no dose grid")
    if not parts:
        raise InputError(f"{capitalised(described)} holds no dose grid. Export the dose as a volume.")
    return list(parts.values())


def _choose_parts(parts: list[list[DicomFile]], described: str) -> list[list[DicomFile]]:
    """Choose the doses to sum. Only the beams of one plan are summed. Any other sum is the physicist's decision."""
    if len(parts) == 1:
        return parts
    firsts = [part[0] for part in parts]
    subject = f"{capitalised(described)} holds {len(parts)} doses ({names_of(firsts)})"
    if len({_plans(file) for file in firsts}) > 1:
        raise InputError(f"{subject} that belong to different plans. {_CHOOSE}")
    blank = [part for part in parts if not any(stored_values(file, described).any() for file in part)]
    if 0 < len(blank) < len(parts):
        warn("dose_parts", f"{subject}. Left out for being 0 everywhere: {names_of([part[0] for part in blank])}.")
        return _choose_parts([part for part in parts if part not in blank], described)
    totals = [part for part in parts if all(_includes(part[0], file) for file in firsts if file is not part[0])]
    if len(totals) == 1:
        note("dose_parts", f"{subject}. Their total, {names_of(totals[0][:1])}, was taken, and its beams left out.")
        return totals
    if any(_summation(file) not in _BEAMS for file in firsts):
        raise InputError(f"{subject} that are not the beams of one plan, so they were not summed. {_CHOOSE}")
    for values, name in (
        (map(_unit, firsts), "units"),
        ((_text(file, "DoseType") for file in firsts), "types"),
        (map(_is_of_one_session, firsts), "spans, one session and the whole treatment"),
    ):
        if len(set(values)) > 1:
            raise InputError(f"{subject} of different {name}, which cannot be summed. {_CHOOSE}")
    if len({frozenset(frames_of_reference(file.header)) for file in firsts}) > 1:
        raise InputError(f"{subject} in different frames of reference, which cannot be summed. {_CHOOSE}")
    note("dose_parts", f"{subject}, one for each beam; they were summed.")
    return parts


def _includes(total: DicomFile, part: DicomFile) -> bool:
    """Say whether a dose is that of a beam's whole plan, or of more beams with that one among them."""
    if _summation(part) not in _BEAMS or (_is_of_one_session(total) and not _is_of_one_session(part)):
        return False
    return _summation(total) in _WHOLE or (_summation(total) in _BEAMS and set() < {*_beams(part)} < {*_beams(total)})


def _check_beams(files: list[DicomFile], contents: Contents, described: str) -> None:
    beams = [beam for file in files for beam in _beams(file)]
    if twice := [file for file in files if any(beams.count(beam) > 1 for beam in _beams(file))]:
        raise InputError(
            f"{capitalised(described)} holds the dose of one beam twice, in {names_of(twice)}. Take one out."
        )
    planned = {
        int(beam.BeamNumber)
        for plan in _plans_among(contents, files[0])
        for beam in items(plan, "BeamSequence") + items(plan, "IonBeamSequence")
        if (beam.get("TreatmentDeliveryType") or "TREATMENT") == "TREATMENT"
    }
    if len(files) < len(planned) and len(beams) < len(planned):
        warn(
            "partial_dose",
            f"{capitalised(described)} has the dose of only {max(len(files), len(beams))} of its plan's "
            f"{len(planned)} beams.",
        )
    elif len(files) == 1 and len(beams) < 2 and not planned:
        warn(
            "partial_dose",
            f"{capitalised(described)} is the dose of one beam. For the whole plan, give all beams' folder.",
        )


def _read_volume(part: list[DicomFile], described: str) -> Volume:
    first = part[0].header
    along, down = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
    normal = np.cross(along, down)
    if not (abs(np.linalg.norm(normal) - 1) < 0.01 and min(first.PixelSpacing) > 0):
        raise damaged(described, "its voxel size or axes are zero or not numbers")
    positions = np.concatenate([_positions(file, normal, described) for file in part])
    check_size((int(first.Columns), int(first.Rows), len(positions)), described)
    if len(positions) == 1:
        raise InputError(f"{capitalised(described)} is the dose in a single plane. Export the dose as a volume.")
    order = np.argsort(positions @ normal)
    positions = positions[order]
    heights = (positions - positions[0]) @ normal
    drift = positions - positions[0] - np.outer(heights, normal)
    layouts = {(*file.header.ImageOrientationPatient, *file.header.PixelSpacing) for file in part}
    if not (np.diff(heights).min() > _SAME_PLACE_MM and np.abs(drift).max() < 0.2 and len(layouts) == 1):
        raise InputError(f"The planes of {described} do not form one dose grid. {_CHOOSE}")
    if len(part) > 1:
        _check_gaps(np.diff(heights), described)
    values = np.concatenate([_read_values(file, described) for file in part])
    if len(values) != len(heights):
        raise damaged(described, "it does not have as many planes as its header states")
    values = _space_evenly(values[order], heights, described)
    spacing = (float(first.PixelSpacing[1]), float(first.PixelSpacing[0]), heights[-1] / (len(values) - 1))
    return Volume(
        values, Grid.from_itk(values.shape[::-1], spacing, positions[0], np.column_stack([along, down, normal]))
    )


def _check_gaps(gaps: np.ndarray, described: str) -> None:
    """Look for lost planes. Where each plane has a file, one that is lost leaves no other trace."""
    step = float(np.quantile(gaps, 0.5, method="lower"))
    if widest := gaps[~joins(gaps, step)].max(initial=0):
        lack = f"{capitalised(described)} lacks planes: it has a gap of {widest:.3g} mm among steps of {step:.3g} mm"
        if widest > WIDEST_STEP_MM:
            raise InputError(f"{lack}, in which the dose is not known. Export all its files again.")
        warn("missing_slices", f"{lack}. The dose there was interpolated, so a peak may be too low.")


def _positions(file: DicomFile, normal: np.ndarray, described: str) -> np.ndarray:
    """Find each plane's corner.

    The planes' offsets either start at 0 and run along the normal, or are their z coordinates (PS3.3 C.8.8.3.2).
    """
    corner, frames = np.array(file.header.ImagePositionPatient, float), int(file.header.get("NumberOfFrames") or 1)
    if frames == 1:
        return corner[None]
    offsets = np.array(file.header.get("GridFrameOffsetVector") or [], float)
    if offsets.shape != (frames,):
        raise damaged(described, f"{quoted(file.path.name)} does not say where each of its planes lies")
    if abs(offsets[0]) <= _SAME_PLACE_MM:
        return corner + np.outer(offsets, normal)
    if abs(offsets[0] - corner[2]) > 0.11 or abs(normal[2]) < 0.9999:
        raise damaged(described, f"the first plane of {quoted(file.path.name)} has two different positions")
    return corner + np.outer(offsets - offsets[0], (0, 0, 1))


def _read_values(file: DicomFile, described: str) -> np.ndarray:
    """Read the scaled values. RescaleSlope is no part of an RT Dose, though some programs add it."""
    scaling, slope = (float(file.header.get(key) or 0) for key in ("DoseGridScaling", "RescaleSlope"))
    if not 0 < scaling < np.inf:
        raise damaged(described, f"{quoted(file.path.name)} has no DoseGridScaling, so its values have no unit")
    if not np.isclose(slope, (0, 1, scaling), rtol=1e-4, atol=0).any() or file.header.get("RescaleIntercept"):
        warn("dose_scaling", f"In {described}, RescaleSlope and RescaleIntercept were ignored for DoseGridScaling.")
    if (unit := _text(file, "DoseUnits")) not in _UNITS:
        raise InputError(f"{capitalised(described)} states a unit that is not known. Export the dose in gray.")
    return (stored_values(file, described) * (scaling * _UNITS[unit])).astype(np.float32)


def _space_evenly(values: np.ndarray, heights: np.ndarray, described: str) -> np.ndarray:
    """Subdivide uneven planes until they all lie on the new ones, so that no peak is flattened."""
    steps = np.diff(heights)
    counts = [round(heights[-1] / steps.min() * parts) for parts in range(1, _MOST_SUBDIVISIONS + 1)]
    for count in (len(steps), *counts):
        step = heights[-1] / count
        if np.abs(heights - step * np.rint(heights / step)).max() <= max(_SAME_PLACE_MM, 0.02 * steps.min()):
            break
    if count == len(steps) and np.abs(steps - step).max() < step / 2:
        return values
    check_size((*values.shape[:0:-1], count + 1), described)
    places = np.interp(np.arange(count + 1) * step, heights, range(len(heights)))
    below = np.minimum(places.astype(int), len(heights) - 2)
    weights = (places - below).astype(np.float32)[:, None, None]
    return values[below] * (1 - weights) + values[below + 1] * weights


def _sum_beams(volumes: list[Volume], described: str) -> Volume:
    grid = min((volume.grid for volume in volumes), key=lambda each: each.cell_volume)
    if all(volume.grid.matches(grid, _SAME_PLACE_MM) for volume in volumes):
        return Volume(np.sum([volume.values for volume in volumes], axis=0), grid)
    corners = grid.to_indices(np.concatenate([volume.grid.corners(0) for volume in volumes]))
    first, last = np.floor(corners.min(axis=0) + 1e-3), np.ceil(corners.max(axis=0) - 1e-3)
    grid = grid.subgrid(first, last - first + 1)
    check_size(grid.shape[::-1], described)
    warn("dose_grids", f"The beams of {described} lie on different grids. Each counts as 0 outside its own.")
    return Volume(np.sum([warp(volume, None, grid, outside=0).computed().values for volume in volumes], axis=0), grid)


def write_dose(
    path: Path, content: Volume, sources: Sequence[Dose], target: Target, derivation: Derivation = DEFORMED
) -> str:
    """Write a dose that lies on the target's grid, and return what was written, in words.

    It has the unit and the plan of the first source. Sixteen bits resolve a thousandth of a gray at 65 Gy.
    """
    source, grid = sources[0], content.grid
    first, files = source.files[0], {file.path: file for each in sources for file in each.files}.values()
    lowest, highest = float(content.values.min()), float(content.values.max())
    signed = source.type == "ERROR" or lowest < -_UNDERSHOOT * highest  # only that type is signed (PS3.3 C.8.8.3.4.6)
    scaling = derived.quantum(max(highest, -lowest), 2**15 - 1 if signed else 2**16 - 1)
    headers = [file.header for file in files if derived.can_be_referred_to(file.header)]
    purpose = derived.code("121372", "Source dose for composing current dose")
    dataset = target.new_object(pydicom.uid.RTDoseStorage, RTDOSE, derivation.title)
    dataset.update(
        item(
            **derived.placement(grid),
            ImageType=["DERIVED", "SECONDARY"],
            ImageComments=target.explanation(derivation.explanation),
            OperatorsName=None,
            PixelSpacing=derived.decimals(grid.spacing[1:]),
            SliceThickness=None,
            NumberOfFrames=grid.shape[0],
            FrameIncrementPointer=pydicom.tag.Tag("GridFrameOffsetVector"),
            GridFrameOffsetVector=derived.decimals((np.arange(grid.shape[0]) * grid.spacing[0]).round(4)),
            DoseGridScaling=scaling,
            DoseUnits=_unit(first),
            DoseType="ERROR" if signed else source.type,
            DoseComment=target.label(derivation.remark),
            DerivationCodeSequence=[derived.code("121370", "Composed from prior doses")],
        )
    )
    if derivation.is_deformed:
        dataset.SpatialTransformOfDose, dataset.ReferencedSpatialRegistrationSequence = "NON_RIGID", []
    if headers:
        dataset.ReferencedInstanceSequence = [
            derived.reference_to(header, PurposeOfReferenceCodeSequence=[purpose]) for header in headers
        ]
    _refer_to_plan(dataset, source)
    dataset.ReferencedImageSequence = [derived.reference_to(header) for header in target.series.instances]
    derived.list_references(dataset, [*target.series.instances, *headers])
    stored = np.empty(grid.shape, np.int16 if signed else np.uint16)
    for slab in grid.slabs():
        stored[slab] = np.rint(content.values[slab] / float(scaling)).clip(None if signed else 0, np.inf)
    derived.set_pixels(dataset, stored)
    derived.save(dataset, path, implicit=True)
    if signed:
        return f"an RT Dose of the type ERROR, a difference of doses, from {lowest:.4g} to {highest:.4g} {source.unit}"
    return f"an RT Dose with a maximum of {highest:.4g} {source.unit}"


def _refer_to_plan(dataset: pydicom.Dataset, source: Dose) -> None:
    """Refer to the source's plan.

    A sum lists its beams. Where the beams' files do not say which they are, it stands for the plan.
    """
    firsts = [part[0] for part in source.parts]
    dataset.DoseSummationType = _summation(firsts[0]) or "PLAN"
    dataset.update(derived.copied(firsts[0].header, ["ReferencedRTPlanSequence", "TissueHeterogeneityCorrection"]))
    if len(firsts) == 1:
        return
    plans = items(dataset, "ReferencedRTPlanSequence") or [pydicom.Dataset()]
    beams = sorted(beam for file in firsts for beam in _beams(file))
    if all(map(_beams, firsts)) and len({group for group, _ in beams}) == 1:
        listed = [item(ReferencedBeamNumber=number) for _, number in beams]
        plans[0].ReferencedFractionGroupSequence[0].ReferencedBeamSequence = listed
    elif source.is_of_one_session:
        dataset.DoseSummationType = "FRACTION_SESSION"
        plans[0].ReferencedFractionGroupSequence = [item(ReferencedFractionGroupNumber=beams[0][0] if beams else 1)]
    else:
        dataset.DoseSummationType = "PLAN"
        plans[0].pop("ReferencedFractionGroupSequence", None)
