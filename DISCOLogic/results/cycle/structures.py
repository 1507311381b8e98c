"""Reads the structures of the reference whose ITVs are wanted, from an image or from DICOM."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume
from ...io.masks.segments import Labels, Segment, chosen_by_user, labelled_segments
from ...io.masks.structures import read_drawn
from ...io.rt.objects import DicomFile
from ...io.rt.scan_series import ScanSeries
from ...io.rt.segmentation import Segmentation
from ...io.rt.structure_set import StructureSet
from ...io.rt.structures import Structure
from ...io.source_image import ImageSource, SourceImage, capitalised, describe, listed
from ...runtime.notices import warn
from .data import CycleData

_MOST_STRUCTURES = 255


@dataclass(frozen=True)
class GivenStructures:
    described: str
    source: StructureSet | Segmentation | SourceImage
    chosen: dict[Structure, Segment]

    @property
    def are_named(self) -> bool:
        return not isinstance(self.source, SourceImage) or bool(self.source.segment_tags)

    def mask(self, structure: Structure, cycle: CycleData) -> Volume | None:
        """Give a structure's mask, cropped to it, or None if it has no voxel."""
        if isinstance(self.source, SourceImage):
            segment = self.chosen[structure]
            layer = self.source.values[..., segment.layer]
            mask = Volume((np.rint(layer) if layer.dtype.kind == "f" else layer) == segment.value, self.source.grid)
        else:
            box, inside = self.source.region(structure, cycle.grid)
            mask = Volume(inside, cycle.grid.cropped(box))
        return mask.cropped(bounding_box(mask.values)) if mask.values.any() else None


def read_structures(source: ImageSource, labels: Labels | None, cycle: CycleData) -> GivenStructures:
    described = describe(source, "input")
    opened = read_drawn(Path(source), cycle.grid, None, described) if may_be_dicom(source) else None
    content: StructureSet | Segmentation | SourceImage
    if opened:
        content = opened[0]
        if cycle.series:
            _check_phase(content.file, described, cycle, cycle.series)
            content = content.on_slices(cycle.series.planes)
        found = {Segment(each.number, name=each.name): each for each in content.structures}
    else:
        image = tidy_axes(open_volume(source, described, None), described)
        content, segments = labelled_segments(image, described, "structure")
        found = {each: _as_structure(each) for each in segments}
    wanted = list(found) if labels is None else chosen_by_user(list(found), labels, described)
    chosen = {found[each]: each for each in wanted if found[each].has_volume}
    if not chosen:
        raise InputError(f"Of {described}, no structure with a volume was chosen. It holds {listed(list(found))}.")
    if len(chosen) > _MOST_STRUCTURES:
        raise InputError(f"{capitalised(described)} has {len(chosen)} labels. Give a mask, or pick some with --labels.")
    if flat := [each for each in wanted if not found[each].has_volume]:
        warn("left_out", f"In {described}, {listed(flat)} have no volume, and were left out.")
    return GivenStructures(described, content, chosen)


def _as_structure(segment: Segment) -> Structure:
    entry = re.search(r"TerminologyEntry:([^|]*)", segment.terminology)
    return Structure(segment.value, segment.name, segment.rgb, entry[1] if entry else "", True)


def _check_phase(file: DicomFile, described: str, cycle: CycleData, series: ScanSeries) -> None:
    """Refuse structures of another phase. All share a frame of reference, so the images that a file names count."""
    phase, subject = cycle.phase_of(file), capitalised(described)
    reference = f"the reference, phase {cycle.names[cycle.reference]}"
    if phase is not None and phase != cycle.reference:
        raise InputError(
            f"{subject} was drawn on phase {cycle.names[phase]}, and not on {reference}. Carry it there first with "
            f"`disco apply` on the cycle's {cycle.phases[phase]['folder']} and --to fixed, or register the cycle "
            f"again with --reference {phase}."
        )
    series.check_frame(file, described)
    if series.is_passed_over_by(file) and not series.claim_to(file):
        raise InputError(
            f"{subject} was drawn on another series than {reference}, such as another phase or the average scan. "
            "Give structures that were drawn on the reference."
        )
    if series.is_passed_over_by(file):
        warn("wrong_scan", f"{subject} refers to none of the images of {reference}. Check that it was drawn on it.")
