"""Tell the air in the lungs from the air around the patient, in the table, the bowel and the sinuses."""

from dataclasses import dataclass

import numpy as np

from ..geometry import morphology, pieces, tallies
from ..geometry.grid import Box
from ..geometry.morphology import AXIAL

AERATED_HU = -250
"""Above the densest exhaled lung, and below fat."""
GAS_HU = -940
"""Below this there is next to no tissue: gas, or emphysema."""

_DENSEST_BLANK_HU = -880
_SMALLEST_LUNG_ML = 30
_LARGEST_SINUSES_ML = 300
_VESSEL_CONTRAST_HU = 100
_LEAST_VESSEL_SHARE = 0.01
_DENSEST_PARENCHYMA_HU = -500
_DENSEST_SMALL_LUNG_HU = -330  # newborns and rodents
_SECTION_SHARES = (0.15, 0.75)  # more than the sinuses take of a head, or faeces of a belly, but with room for a wall
_AMPLE_VESSEL_SHARE = 0.03
_WIDEST_SPREAD_HU = 200
_LEAST_WALL_SHARE = 0.82  # a mattress has the body on at most half of its surface
_LARGEST_CUT_SHARE = 0.65
_LEAST_TISSUE_AROUND_SLICE = 0.55


@dataclass(frozen=True)
class _Cavity:
    box: Box
    shape: np.ndarray
    millilitres: float
    median_hu: float
    spread_hu: float
    """The interquartile range. The nose and sinuses are a mixture of pure air and tissue; parenchyma is even."""
    vessel_share: float
    wall_share: float
    """The share of its surface that borders on the body. Where the scan ends there is no surface."""
    cut_share: float
    """The share of its whole outline at which the scan ends."""

    section_share: float
    """The largest share that it takes of an axial section through the body."""

    def fills_a_chest(self) -> bool:
        return _SECTION_SHARES[0] < self.section_share < _SECTION_SHARES[1]

    def is_parenchyma(self) -> bool:
        densest = _DENSEST_SMALL_LUNG_HU if self.fills_a_chest() else _DENSEST_PARENCHYMA_HU
        return GAS_HU < self.median_hu < densest and self.spread_hu < _WIDEST_SPREAD_HU

    def could_be_lung(self) -> bool:
        is_enclosed = self.wall_share > _LEAST_WALL_SHARE and self.cut_share < _LARGEST_CUT_SHARE
        is_large = self.millilitres > _LARGEST_SINUSES_ML or self.fills_a_chest()
        is_diseased_lung = is_large and self.vessel_share > _LEAST_VESSEL_SHARE
        return is_enclosed and (self.is_parenchyma() or is_diseased_lung)

    def weight(self) -> float:
        """Highest for a lung. The folds of a distended colon pass for many vessels, but not for parenchyma."""
        vessels = min(max(self.vessel_share, _LEAST_VESSEL_SHARE), _AMPLE_VESSEL_SHARE)
        return self.millilitres * vessels * (3 if self.is_parenchyma() else 1)


def lung_air(hounsfield: np.ndarray, unscanned: np.ndarray, step_mm: float, size: float) -> np.ndarray:
    """The lungs with whatever air is joined to them. Empty if there are none.

    `size` is the chest's lengths as a share of an adult's.
    """
    air = hounsfield < AERATED_HU
    unscanned = unscanned | _blanked(hounsfield, unscanned) & air
    body = morphology.opened(~air, 1.5)  # without the table's shell, clothes and cables
    air &= ~unscanned
    voxel_ml = step_mm**3 / 1000
    smallest = _SMALLEST_LUNG_ML * size**3 / voxel_ml
    sections = tallies.areas(body)

    def measured(box: Box, shape: np.ndarray) -> _Cavity:
        return _measure(box, shape, hounsfield[box], body[box], unscanned[box], sections[box[0]], voxel_ml)

    in_slice = pieces.Pieces(air, within_slices=True)
    inner = in_slice.drawn(_enclosed(in_slice, air, unscanned))
    # A lung that the field of view cuts wide open is not enclosed, but it still has parenchyma and vessels.
    parenchyma = morphology.dilated(morphology.eroded(air & (hounsfield > GAS_HU), 2.5), 3.5) & air
    for box, shape in pieces.components(parenchyma, smallest, margin=3):
        if inner[box][shape].mean() > 0.5 or measured(box, shape).vessel_share > _LEAST_VESSEL_SHARE:
            inner[box] |= shape
    inner |= in_slice.drawn(2 * in_slice.totals(inner) > in_slice.sizes())  # its airways and bullae
    cavities = [measured(*piece) for piece in pieces.components(inner, smallest, margin=3)]
    cavities = [cavity for cavity in cavities if cavity.could_be_lung()]
    lungs = np.zeros_like(air)
    if cavities:
        main = max(cavities, key=_Cavity.weight)
        for cavity in cavities:
            if cavity is main or _belongs_with(main, cavity):
                lungs[cavity.box] |= cavity.shape
    return lungs


def _blanked(hounsfield: np.ndarray, unscanned: np.ndarray) -> np.ndarray:
    """Air of one constant value, from a slice's edges inwards. Within the field of view too, it is never lung."""
    constant = hounsfield < _DENSEST_BLANK_HU
    for axis in AXIAL:
        low, high = next(morphology.neighbours([axis]))
        is_same = hounsfield[low] == hounsfield[high]
        constant[low] &= is_same
        constant[high] &= is_same
    return morphology.dilated(pieces.reaching_a_face(constant | unscanned, within_slices=True) & ~unscanned, 1)


def _enclosed(in_slice: pieces.Pieces, air: np.ndarray, unscanned: np.ndarray) -> np.ndarray:
    """Which pieces of air have more tissue than edge of the scan around them. In a slice the trachea is no way out."""
    walls = in_slice.totals(_neighbours_in(~(air | unscanned), beyond=False))
    edges = in_slice.totals(_neighbours_in(unscanned, beyond=True))
    return walls > _LEAST_TISSUE_AROUND_SLICE * (walls + edges)


def _neighbours_in(shape: np.ndarray, beyond: bool) -> np.ndarray:
    """How many of each voxel's four neighbours in its slice belong to a shape."""
    padded = np.pad(shape, ((0, 0), (1, 1), (1, 1)), constant_values=beyond).view(np.uint8)
    counts = padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1]
    counts += padded[:, 1:-1, :-2]
    counts += padded[:, 1:-1, 2:]
    return counts


def _measure(
    box: Box,
    shape: np.ndarray,
    hounsfield: np.ndarray,
    body: np.ndarray,
    unscanned: np.ndarray,
    sections: np.ndarray,
    voxel_ml: float,
) -> _Cavity:
    solid = morphology.closed(shape, 2.5)
    interior = hounsfield[morphology.eroded(solid, 2.5)]
    low, median, high = np.percentile(interior, [25, 50, 75]) if interior.size else [AERATED_HU] * 3
    surface = morphology.contact(solid, ~solid & ~unscanned)
    cut = morphology.contact(solid, ~solid & unscanned) + sum(solid.take([0, -1], axis).sum() for axis in AXIAL)
    areas = tallies.areas(shape)
    return _Cavity(
        box,
        shape,
        millilitres=np.count_nonzero(shape) * voxel_ml,
        median_hu=median,
        spread_hu=high - low,
        vessel_share=np.count_nonzero(interior > median + _VESSEL_CONTRAST_HU) / np.count_nonzero(solid),
        wall_share=morphology.contact(solid, ~solid & ~unscanned & morphology.dilated(body, 1.5)) / max(surface, 1),
        cut_share=cut / max(surface + cut, 1),
        section_share=areas.max() / (areas + sections)[areas.argmax()],
    )


def _belongs_with(main: _Cavity, other: _Cavity) -> bool:
    """The other lung lies beside the main one. Lower down, anything but a large piece of parenchyma is bowel."""
    levels, other_levels = main.box[0], other.box[0]
    is_beside = main.box[1].start < tallies.centre(other.shape, other.box)[1] < main.box[1].stop
    has_vessels = other.vessel_share > _LEAST_VESSEL_SHARE / 2 or main.vessel_share < _LEAST_VESSEL_SHARE
    if not (is_beside and has_vessels) or other_levels.start > levels.stop or other_levels.stop < levels.start:
        return False
    if other_levels.stop > (levels.start + levels.stop) / 2:
        return other.median_hu > min(GAS_HU, main.median_hu - 40) or other.millilitres > 0.3 * main.millilitres
    return other.median_hu > GAS_HU and other.millilitres > 0.15 * main.millilitres
