"""Divide the air inside the patient into compartments, and keep those that are lung.

The airways, the stomach and the bowel hold gas, which weighs nothing. A lung weighs hundreds of grams, in any breath.
Weights, like lengths, are an adult's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...geometry import components, morphology, tallies
from ...geometry.grid import Box
from ...norms import AIR_HU, EMPTY_HU, PARENCHYMA_HU, TRACHEA_MM
from .surroundings import FLOOD_LEVELS_HU, Surroundings

# Radii
_NECK_MM = 4  # the bronchi within a lung are narrower, and so is a gap in a blurred wall
_BRONCHUS_MM = 6  # a main bronchus is narrower, or else wide enough to show its gas

_LIGHTEST_PIECE_G = 1  # about 15 ml of lung
_LIGHTEST_LUNG_G = 10  # the sinuses and a stomach full of gas weigh less
_LEAST_WEIGHT_SHARE = 0.2  # of the heaviest compartment; the folds and the faeces of a colon have less
_LEAST_TUBE_SHARE = 0.5  # most of the airways' gas lies in narrow sections, and little of a lung's
_LEAST_CONTACT = 0.3  # a bulla shares more of its surface with the lung, and the bowel less
_MOST_POCKETS = 254  # the labels that a byte has left
_LEAST_OPENING = 0.1  # a tongue of lung, or a lobe with emphysema, shares more of it with no wall between them


@dataclass(frozen=True, eq=False)
class Compartment:
    box: Box
    shape: np.ndarray
    weight_g: float
    is_parenchyma: bool

    @classmethod
    def of(cls, hounsfield: np.ndarray, step_mm: float, box: Box, shape: np.ndarray) -> "Compartment":
        """Weigh what its interior holds beyond gas, with the small vessels. The rim is mixed with the wall."""
        interior = hounsfield[box][morphology.eroded(morphology.closed(shape, 1.5), 2)]
        weight_g = float(np.sum((interior - EMPTY_HU).clip(0))) / 1000 * step_mm**3 / 1000
        return cls(box, shape, weight_g, bool(2 * np.count_nonzero(interior > PARENCHYMA_HU) >= interior.size))

    def adjoins(self, lungs: np.ndarray, clear: np.ndarray) -> bool:
        """Tell whether it is a part of the lungs found so far. `clear` marks where the air shows no wall."""
        lungs, clear, surface = lungs[self.box], clear[self.box], morphology.contact(self.shape, ~self.shape)
        if morphology.contact(self.shape, lungs) > _LEAST_CONTACT * surface:
            return True
        has_tissue = self.is_parenchyma or self.weight_g > _LIGHTEST_PIECE_G
        return has_tissue and morphology.contact(self.shape & clear, lungs & clear) > _LEAST_OPENING * surface

    def lies_between(self, low: int, high: int) -> bool:
        """Tell whether it is a piece of lung, or a lung with emphysema, with its centre between two slices."""
        is_lung = self.weight_g > (_LIGHTEST_PIECE_G if self.is_parenchyma else _LIGHTEST_LUNG_G)
        return is_lung and low < tallies.centre(self.shape, self.box)[0] < high


def cavities(hounsfield: np.ndarray, air: np.ndarray, step_mm: float) -> list[Compartment]:
    """Take each connected piece of air as one compartment."""
    return [Compartment.of(hounsfield, step_mm, box, shape) for box, shape in _sizeable_pieces(air, step_mm)]


def compartments(chest: Surroundings, air: np.ndarray) -> list[Compartment]:
    """Part each pocket of dark air from the rest by a watershed, which finds the faintest wall. Leave out the airways.

    A pocket grows from a core that is too wide to pass a wall, or that lies in a narrow section of a slice.
    """
    neck, bronchus, trachea = map(chest.voxels, (_NECK_MM, _BRONCHUS_MM, TRACHEA_MM))
    is_dark, sections = (
        chest.hounsfield < chest.gas_hu,
        components.ConnectedComponents(air & chest.clear, within_slices=True),
    )
    narrow = sections.to_mask(sections.sizes() < np.pi * trachea**2) & is_dark
    wide = morphology.eroded(air, neck) & morphology.eroded(is_dark, 1, morphology.AXIAL)
    cores, markers = _sizeable_pieces(wide | narrow, chest.step_mm)[:_MOST_POCKETS], np.zeros(air.shape, np.uint8)
    for label, (box, core) in enumerate(cores, 2):
        markers[box][core] = label
    # A run of gas may be a bronchus. All other thick air keeps the pockets from spreading in the lung.
    lumen = morphology.eroded(2 * chest.hounsfield < chest.parenchyma_hu + AIR_HU, 1, morphology.AXIAL)
    undecided = morphology.dilated(lumen | (markers > 0), neck + 1)
    markers[morphology.eroded(air, bronchus) & ~undecided] = 1
    # Only what is denser than the lung is a wall. Darker air goes to the nearest marker.
    labels = morphology.watershed(markers, air, chest.hounsfield.clip(round(chest.parenchyma_hu)), FLOOD_LEVELS_HU)

    found = cavities(chest.hounsfield, air & (labels < 2), chest.step_mm)
    for label, ((box, core), tight) in enumerate(zip(cores, ndimage.find_objects(labels)[1:], strict=True), 2):
        is_tube = np.count_nonzero(tallies.areas(core)) > 2 * trachea and narrow[box][core].mean() > _LEAST_TUBE_SHARE
        if not (is_tube and np.median(chest.hounsfield[box][core]) < PARENCHYMA_HU):
            around = morphology.widened(tight, 2)
            found.append(Compartment.of(chest.hounsfield, chest.step_mm, around, labels[around] == label))
    return found


def lung_air(parts: list[Compartment], clear: np.ndarray) -> np.ndarray:
    """Draw the compartments that are lung. The volume stays empty if there are none.

    They are the heavy ones, those that lie beside these, and all that adjoin them widely. The gut's froth and faeces
    look like parenchyma, but lie beside the lowest quarter of the lungs at most.
    """
    lungs, heaviest = np.zeros_like(clear), max((part.weight_g for part in parts), default=0)
    if heaviest < _LIGHTEST_LUNG_G:
        return lungs
    joining = [part for part in parts if part.weight_g > _LEAST_WEIGHT_SHARE * heaviest]
    while joining:
        for part in joining:
            lungs[part.box] |= part.shape
        below = np.cumsum(tallies.areas(lungs))
        bases, apex = np.searchsorted(below, (below[-1] / 4, below[-1]))
        parts = [part for part in parts if part not in joining]
        joining = [part for part in parts if part.lies_between(bases, apex) or part.adjoins(lungs, clear)]
    return lungs


def _sizeable_pieces(shape: np.ndarray, step_mm: float) -> list[tuple[Box, np.ndarray]]:
    """Find the pieces of about a millilitre or more, largest first."""
    return components.components(shape, (2 * _NECK_MM / step_mm + 1) ** 3, margin=2)
