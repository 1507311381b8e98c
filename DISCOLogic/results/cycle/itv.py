"""The internal target volume (ITV) of each structure, which the commands call its envelope, as an image or as DICOM."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...io import atomic
from ...io.dicom.slices import quiet_pydicom
from ...io.images.export import write_image
from ...io.masks.segments import Labels
from ...io.rt.derived import Derivation, Target
from ...io.rt.segmentation import Patches, Segmentation, write_segmentation
from ...io.rt.structure_set import StructureSet, closed_contours, write_structure_set
from ...io.rt.structures import Region, Structure, as_segmentation
from ...io.source_image import ImageSource, SourceImage, capitalised, listed
from ...runtime.notices import note, warn
from ...transform.warp import warp
from ..kinds import LABELS, is_dicom_name
from ..propagation.propagator import PropagatedImage, segment_fields_on
from .data import CycleData
from .structures import GivenStructures, read_structures
from .sweep import ContourSweep, MaskSweep, Sweep, sweep_through

_SWEPT = Derivation("envelopes", "swept over the breath", "All that this phase's structures sweep over in the breath")
_SUFFIX, _LONGEST_NAME = "_envelope", 64
_BEYOND_SHARE = 0.01

AnySweep = TypeVar("AnySweep", bound=Sweep)


def compute_itv(cycle: CycleData, source: ImageSource, labels: Labels | None) -> PropagatedImage:
    given = read_structures(source, labels, cycle)
    return _SweptMasks.of(given, cycle).image(cycle, in_layers=given.are_named)


def write_itv(cycle: CycleData, source: ImageSource, labels: Labels | None, path: Path, overwrite: bool) -> str:
    """Write the ITVs of structures, and return what was written, in words."""
    cycle.check_output(path, overwrite, [source])
    given = read_structures(source, labels, cycle)
    if is_dicom_name(path):
        what = _write_dicom(given, cycle, path, overwrite)
    else:
        swept = _SweptMasks.of(given, cycle)
        image = swept.image(cycle, path.name.endswith(".seg.nrrd") or (given.are_named and path.suffix == ".nrrd"))
        with atomic.new_file(path, overwrite=overwrite) as file:
            write_image(file, image.image, image.segment_fields)
        what = swept.describe()
    return f"{what}, on phase {cycle.names[cycle.reference]}"


def _sweep(sweeps: dict[Structure, AnySweep], given: GivenStructures, cycle: CycleData) -> dict[Structure, AnySweep]:
    """Sweep the structures that lie in the reference, and return those."""
    described = given.described
    sweeps = {each: sweep for each, sweep in sweeps.items() if cycle.grid.contains(sweep.points).any()}
    if not sweeps:
        raise InputError(
            f"{capitalised(described)} is empty, or lies outside the reference. Give structures that were drawn on it."
        )
    if lost := [each for each in given.chosen if each not in sweeps]:
        warn("left_out", f"Of {described}, {listed(lost)} hold no voxel of the reference, and were left out.")
    if lungs := cycle.lungs:
        lungs.check_structures({str(each): sweep.points for each, sweep in sweeps.items()}, described)
    sweep_through(cycle, list(sweeps.values()))
    if beyond := [each for each, sweep in sweeps.items() if sweep.share_beyond > _BEYOND_SHARE]:
        warn("cut_off", f"Of {described}, {listed(beyond)} reach beyond the scan in the breath, and may be cut off.")
    return sweeps


@dataclass(frozen=True)
class _SweptMasks:
    """`Structures` on the reference's grid."""

    described: str
    sweeps: dict[Structure, MaskSweep]

    @classmethod
    def of(cls, given: GivenStructures, cycle: CycleData) -> "_SweptMasks":
        masks = ((each, given.mask(each, cycle)) for each in given.chosen)
        sweeps = {each: MaskSweep(mask, cycle.grid) for each, mask in masks if mask}
        return cls(given.described, _sweep(sweeps, given, cycle))

    @property
    def structures(self) -> list[Structure]:
        return list(self.sweeps)

    def region(self, structure: Structure, grid: Grid) -> Region:
        return self.sweeps[structure].box, self.sweeps[structure].itv().values

    def points(self, structure: Structure) -> np.ndarray:
        return self.sweeps[structure].points

    def millilitres(self, structure: Structure) -> float:
        itv = self.sweeps[structure].itv()
        return np.count_nonzero(itv.values) * itv.voxel_ml

    def describe(self) -> str:
        return "the envelope of " + listed(
            [f"{each if each.name else f'label {each}'} ({self.millilitres(each):.1f} ml)" for each in self.sweeps]
        )

    def image(self, cycle: CycleData, in_layers: bool) -> PropagatedImage:
        swept, grid = self, cycle.grid
        if len({each.number for each in self.sweeps}) < len(self.sweeps):  # in different layers, they may repeat
            swept = replace(self, sweeps={replace(s, number=n): self.sweeps[s] for n, s in enumerate(self.sweeps, 1)})
            if not in_layers:
                note("renumbered", f"Of {self.described}, {listed(self.structures)} were numbered from 1.")
        if in_layers:
            named = {replace(each, name=each.name or f"Label {each}"): swept.sweeps[each] for each in swept.sweeps}
            layers = as_segmentation(replace(self, sweeps=named), list(named), grid, self.described)
            values = layers.values if layers.values.shape[3] > 1 else layers.values[..., 0]
            return PropagatedImage(Volume(values, grid).lazy(), LABELS, 0, segment_fields_on(layers, grid))
        return PropagatedImage(swept._flattened(grid).lazy(), LABELS, 0, {})

    def _flattened(self, grid: Grid) -> Volume:
        values = np.zeros(grid.shape, np.min_scalar_type(max(each.number for each in self.sweeps)))
        for structure in self.sweeps:
            box, inside = self.region(structure, grid)
            if values[box][inside].any():
                raise InputError(
                    f"The envelopes of {self.described} overlap, so a label map would lose a part of {structure} or "
                    "of its neighbour. Write a .seg.nrrd file, or pick one with --labels."
                )
            values[box][inside] = structure.number
        return Volume(values, grid)


def _write_dicom(given: GivenStructures, cycle: CycleData, path: Path, overwrite: bool) -> str:
    drawn = given.source
    if isinstance(drawn, SourceImage):
        raise InputError(
            f"{capitalised(given.described)} holds no structure set or SEG, and only those are written as DICOM. Let "
            f"{path.name} end in .seg.nrrd or .nii.gz instead."
        )
    cycle.check_output(path, overwrite, [drawn.file.path])
    write = _write_contours if isinstance(drawn, StructureSet) else _write_segments
    target = cycle.target([drawn.file], given.described)
    with atomic.new_file(path, overwrite=overwrite) as file:
        return write(file, drawn, given, cycle, target)  # type: ignore[arg-type]


def _write_contours(file: Path, drawn: StructureSet, given: GivenStructures, cycle: CycleData, target: Target) -> str:
    slices = target.series.planes
    sweeps = {each: ContourSweep(drawn.solids[each], drawn.points(each), cycle.grid, slices) for each in given.chosen}
    contours = {each: closed_contours(sweep.itv()) for each, sweep in _sweep(sweeps, given, cycle).items()}
    if lost := [each for each in contours if not contours[each]]:
        warn("left_out", f"Of {given.described}, {listed(lost)} are too small to trace, and are now empty.")
    renamed = {_renamed(each): contours[each] for each in contours}
    with quiet_pydicom():
        write_structure_set(file, renamed, drawn, target, _SWEPT)
    return f"an RT Structure Set of {listed(list(renamed))}"


def _write_segments(file: Path, drawn: Segmentation, given: GivenStructures, cycle: CycleData, target: Target) -> str:
    swept = _SweptMasks.of(given, cycle).sweeps
    patches = {_renamed(each): _on_slices(swept[each].itv(), target, drawn.full) for each in swept}
    with quiet_pydicom():
        write_segmentation(file, patches, drawn, target, _SWEPT)
    return f"a DICOM segmentation of {listed(list(patches))}"


def _on_slices(mask: Volume, target: Target, full: int) -> Patches:
    patches: Patches = {}
    for number, plane in enumerate(target.series.planes):
        box = plane.box_around(mask.grid.corners())
        inside = warp(mask, None, plane.cropped(box), nearest=True).computed().values[0]
        if inside.any():
            patches[number] = box[1:], inside * np.uint8(full)
    return patches


def _renamed(structure: Structure) -> Structure:
    """Give the ITV a name of its own, since a planning system will show it beside the original."""
    return replace(structure, name=(structure.name or str(structure))[: _LONGEST_NAME - len(_SUFFIX)] + _SUFFIX)
