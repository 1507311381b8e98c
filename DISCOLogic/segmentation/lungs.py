"""The steps of the lung segmentation, in order."""

import numpy as np

from ..errors import InputError
from ..geometry import morphology
from ..geometry.volume import Volume
from .air import lung_air
from .airways import airway_tree, find_trachea
from .chest import Chest
from .coarse import coarse_scan, labels_on
from .outline import level_set, whole_lung
from .sides import LEFT, RIGHT, right_and_left, side_of_single_lung, without_bowel_gas

LUNG_NAMES = {RIGHT: "right lung", LEFT: "left lung"}

_SMALLEST_ADULT_LUNGS_ML = 2500
_MARGIN_MM = 20


def segment_lungs(scan: Volume, *, name: str, warnings: list[str]) -> Volume:
    """Label the right lung 1 and the left lung 2, on the grid of a scan in Hounsfield units.

    `name` stands for the scan in messages. Raises InputError if the scan shows no lung.
    """
    coarse = coarse_scan(scan)
    hounsfield, step_mm = coarse.values, coarse.grid.spacing[0]
    lungs = lung_air(hounsfield, step_mm)
    if not lungs.any():
        raise _no_lungs(name)

    box = morphology.bounding_box(lungs, margin=round(_MARGIN_MM / step_mm))
    hounsfield, lungs = hounsfield[box].copy(), lungs[box].copy()
    size = min(np.count_nonzero(lungs) * step_mm**3 / 1000 / _SMALLEST_ADULT_LUNGS_ML, 1.0) ** (1 / 3)
    chest = Chest(hounsfield, coarse.grid.direction[2], float(np.median(hounsfield[lungs])), size / step_mm)
    aerated = lungs & (hounsfield < chest.edge_hu)
    trachea = find_trachea(chest, aerated)
    airways = airway_tree(chest, aerated, trachea)
    air = np.zeros_like(lungs)
    for piece_box, piece in morphology.components(aerated & ~airways, chest.volume(20)):
        air[piece_box] |= piece
    if not air.any():
        raise _no_lungs(name)

    air = without_bowel_gas(chest, air)
    labels = right_and_left(chest, air)
    if labels is None:
        side = side_of_single_lung(chest, air, trachea)
        labels = air * np.uint8(side)
        warnings.append(f"Only one lung was found in the {name}. It was taken to be the {LUNG_NAMES[side]}.")

    level_sets = {}
    for side, medial in ((RIGHT, chest.leftward), (LEFT, -chest.leftward)):
        if (own := labels == side).any():
            other = (labels > 0) & ~own
            lung = whole_lung(chest, own, airways, medial) & ~other
            level_sets[side] = coarse.cropped(box).with_values(level_set(chest, lung))
    return labels_on(scan.grid, level_sets)


def _no_lungs(name: str) -> InputError:
    return InputError(f"No lungs were found in the {name}. Give a chest CT in Hounsfield units, or a lung mask for it.")
