"""Turns a mask file's layers, names and values into one array of lung labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...geometry.volume import Volume
from ...runtime.notices import note, warn
from ...runtime.privacy import quoted
from ..source_image import SourceImage, capitalised, listed

Labels = Sequence[str | int] | str | int
LUNG_MASK_REMEDY = "Give this scan's own lung mask, or none to have the lungs segmented."
HOW_TO_PICK = "by name or number (--mask-labels)"
MOST_LOBES = 6  # with the lingula
_FEW_LABELS = 4  # so few are found sooner one by one
_SAMPLE_VOXELS = 400_000


@dataclass(frozen=True)
class Segment:
    value: int
    layer: int = 0
    name: str = ""
    terminology: str = ""
    colour: str = ""

    @property
    def rgb(self) -> tuple[float, float, float] | None:
        parts = [min(float(part), 1) for part in re.findall(r"\d*\.?\d+(?:e-\d+)?", self.colour)]
        return (parts[0], parts[1], parts[2]) if len(parts) == 3 else None

    def __str__(self) -> str:
        return quoted(self.name) if self.name else str(self.value)


def named_segments(volume: SourceImage) -> list[Segment]:
    """List the segments that a Slicer segmentation's header lists."""
    tags, layers = volume.segment_tags, volume.values.shape[3]
    segments = []
    for number in sorted(int(match[1]) for key in tags if (match := re.fullmatch(r"Segment(\d+)_Name", key))):
        # Before Slicer 4.11 each segment had a layer to itself, and no label value.
        value = tags.get(f"Segment{number}_LabelValue", "1").strip()
        layer = tags.get(f"Segment{number}_Layer", str(number if layers > 1 else 0)).strip()
        name = tags[f"Segment{number}_Name"].encode(errors="replace").decode()
        if value.isdecimal() and int(value) and layer.isdecimal() and int(layer) < layers:
            segments.append(
                Segment(
                    int(value), int(layer), name, *(tags.get(f"Segment{number}_{key}", "") for key in ("Tags", "Color"))
                )
            )
    return segments


def whole_labels(voxels: np.ndarray, described: str, content: str) -> np.ndarray:
    """Return the voxels as they are if they are labels, and cut them at half their height if they are a soft mask."""
    stride = max(1, round((voxels.size / _SAMPLE_VOXELS) ** (1 / 3)))
    sample = voxels[::stride, ::stride, ::stride]
    values, counts = np.unique(sample[np.isfinite(sample) & (sample != 0)], return_counts=True)
    if len(values) > 16 and (values[0] < -100 or len(values) > 1000 and values[-1] > 500):
        raise InputError(
            f"{capitalised(described)} looks like a scan, not a mask: its values run from {values[0]:g} to "
            f"{values[-1]:g}. Check the order of the files."
        )
    if not len(values) or values[-1] <= 0:
        return voxels
    fractions = bool((np.abs(values - np.rint(values)) > 1e-3).any())
    blurred_edge = len(values) > 16 and values[-1] in (100, 255) and counts[-1] > 0.4 * counts.sum()
    if not (fractions or blurred_edge):
        return voxels
    half = float(values[-1]) / 2 if values[-1] < 1.5 or values[-1] >= 99 else 0.5
    warn(
        "graded_mask",
        f"{capitalised(described)} has graded values, not labels; those above {half:.3g} count as {content}.",
    )
    return (voxels > half).view(np.uint8)


def unnamed_segments(volume: Volume) -> list[Segment]:
    """Make one segment for each value above 0."""
    values = set().union(*(_values_in(volume.values[slab]) for slab in volume.grid.slabs()))
    return [Segment(value) for value in sorted({round(value) for value in values if 0.5 < value < np.inf})]


def _values_in(voxels: np.ndarray) -> set[Any]:
    """Collect the distinct values. Labels come in long runs, so the start of each run is enough."""
    flat = voxels.ravel()
    if flat.dtype.kind in "iu" and (highest := int(flat.max())) - (lowest := int(flat.min())) < _FEW_LABELS:
        return {lowest, highest, *(value for value in range(lowest + 1, highest) if (flat == value).any())}
    starts = flat[1 + np.flatnonzero(flat[1:] != flat[:-1])]
    values = np.flatnonzero(np.bincount(starts)) if starts.dtype == np.uint8 else np.unique(starts)
    return {*values.tolist(), flat[0].item()}


def chosen_by_user(segments: list[Segment], labels: Labels, described: str) -> list[Segment]:
    """Find the segments that `labels` gives by name, by value, or as a range of values such as "10-14"."""
    chosen: list[Segment] = []
    for label in [labels] if isinstance(labels, str | int) else labels:
        whole = _matching(segments, str(label))
        for part in [str(label)] if whole else str(label).split(","):
            matches = _matching(segments, part)
            if not matches:
                raise InputError(
                    f"{capitalised(described)} has no label {quoted(part.strip())}. Choose among {listed(segments)}."
                )
            if len({segment.layer for segment in matches}) > 1 and part.strip().isdecimal():
                raise InputError(
                    f"In {described}, label {part.strip()} stands for {listed(matches)}, in different layers. "
                    "Choose by name."
                )
            chosen += matches
    return [segment for segment in segments if segment in chosen]


def _matching(segments: list[Segment], label: str) -> list[Segment]:
    def plain(name: str) -> str:
        return " ".join(name.casefold().replace("_", " ").split())

    if by_name := [segment for segment in segments if segment.name and plain(segment.name) == plain(label)]:
        return by_name
    span = re.fullmatch(r"\s*(\d{1,18})(?:\s*-\s*(\d{1,18}))?\s*", label)
    return [segment for segment in segments if span and int(span[1]) <= segment.value <= int(span[2] or span[1])]


def number_segments(segments: list[Segment], described: str) -> dict[Segment, int]:
    """Give each segment a label of one byte: its own value where that will do."""
    values = [segment.value for segment in segments]
    if len(values) == 1 and values[0] >= 255:
        return {segments[0]: 1}
    if len(values) > 255:
        raise InputError(f"{capitalised(described)} has {len(values)} labels. Pick the lungs {HOW_TO_PICK}.")
    if max(values) <= 255 and len(set(values)) == len(values):
        return dict(zip(segments, values, strict=True))
    note("labels_renumbered", f"The labels {listed(segments)} of {described} were numbered from 1, in that order.")
    return {segment: number for number, segment in enumerate(segments, 1)}


def paint(volume: SourceImage, numbers: dict[Segment, int]) -> Volume:
    """Paint the segments' numbers into a new volume. Where layers overlap, the smaller segment wins."""
    voxels, segments = volume.values, list(numbers)
    unchanged = {0, *(number for segment, number in numbers.items() if segment.value == number)}
    target = np.zeros(volume.grid.shape, np.uint8)
    if len({segment.layer for segment in segments}) > 1:
        segments.sort(key=lambda segment: -np.count_nonzero(voxels[::2, ::2, ::2, segment.layer] == segment.value))
    for slab in volume.grid.slabs():
        values = np.rint(voxels[slab]) if voxels.dtype.kind == "f" else voxels[slab]
        present = _values_in(values)
        if present <= unchanged and values.shape[3] == 1:
            target[slab] = values[..., 0]
            continue
        for segment in segments:
            if segment.value in present:
                np.copyto(target[slab], numbers[segment], where=values[..., segment.layer] == segment.value)
    return volume.with_values(target)


def labelled_segments(volume: SourceImage, described: str, content: str = "lung") -> tuple[SourceImage, list[Segment]]:
    """The volume with whole labels, and its segments."""
    if named := named_segments(volume):
        return volume, named
    layers = volume.values.shape[3]
    if layers > 1:
        raise InputError(f"{capitalised(described)} has {layers} channels and no segment names. Give one label map.")
    volume = replace(volume, values=whole_labels(volume.values, described, content))
    if found := unnamed_segments(volume):
        return volume, found
    raise empty_mask(described, content)


def empty_mask(described: str, content: str = "lung") -> InputError:
    remedy = LUNG_MASK_REMEDY if content == "lung" else "Check that it is the right file."
    return InputError(f"{capitalised(described)} is empty: no voxel is marked as {content}. {remedy}")
