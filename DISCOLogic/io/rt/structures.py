"""What a structure set and a segmentation have in common: named structures that can be laid on a scan's grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...geometry.grid import Box, Grid
from ...runtime.privacy import quoted
from ..source_image import SourceImage, check_size

Colour = tuple[float, float, float]
Region = tuple[Box, np.ndarray]


@dataclass(frozen=True, eq=False)
class Structure:
    number: int
    name: str
    colour: Colour | None
    """Red, green and blue, from 0 to 1."""
    terminology: str
    """As Slicer writes it: context~category~type, with each code as scheme^value^meaning."""
    has_volume: bool
    is_target: bool = False

    def __str__(self) -> str:
        return quoted(self.name) if self.name else str(self.number)


class Structures(Protocol):
    @property
    def structures(self) -> Sequence[Structure]: ...

    def region(self, structure: Structure, grid: Grid) -> Region:
        """Return a box of the grid, and which of its voxels the structure holds."""

    def points(self, structure: Structure) -> np.ndarray:
        """Return points that show where the structure lies."""


def printable_name(value: object) -> str:
    return "".join(filter(str.isprintable, str(value or ""))).strip()


def as_segmentation(source: Structures, chosen: Sequence[Structure], grid: Grid, described: str) -> SourceImage:
    """Draw structures as Slicer holds them, with those that overlap in different layers.

    Each keeps its number as its label.
    """
    layers: list[np.ndarray] = []
    tags: dict[str, str] = {}
    numbers = [structure.number for structure in chosen]
    if not (0 < min(numbers) <= max(numbers) < 2**16):
        numbers = list(range(1, len(chosen) + 1))
    for position, (structure, number) in enumerate(zip(chosen, numbers, strict=True)):
        box, inside = source.region(structure, grid)
        layer = next((n for n, labels in enumerate(layers) if not labels[box][inside].any()), len(layers))
        if layer == len(layers):
            check_size((*grid.shape[::-1], layer + 1), described)
            layers.append(np.zeros(grid.shape, np.min_scalar_type(max(numbers))))
        layers[layer][box][inside] = number
        fields = {"ID": f"Segment_{number}", "Name": structure.name, "LabelValue": str(number), "Layer": str(layer)}
        if structure.colour:
            fields["Color"] = " ".join(f"{part:.6g}" for part in structure.colour)
        if structure.terminology:
            fields["Tags"] = f"TerminologyEntry:{structure.terminology}|"
        tags |= {f"Segment{position}_{key}": text for key, text in fields.items()}
    return SourceImage(np.stack(layers, axis=-1), grid, tags)
