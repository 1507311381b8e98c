"""The steps of the lung segmentation, in order."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry import morphology, pieces
from ..geometry.field_of_view import FieldOfView
from ..geometry.volume import Volume
from .air import lung_air
from .airways import airway_tree, find_trachea
from .chest import Chest
from .coarse import body_size, coarse_scan, labels_on
from .outline import level_set, whole_lung
from .plausibility import check_found_lungs
from .sides import LEFT, RIGHT, right_and_left, side_of_single_lung, without_bowel_gas

LUNG_NAMES = {RIGHT: "right lung", LEFT: "left lung"}

_SMALLEST_ADULT_LUNGS_ML = 2500
_MARGIN_MM = 20
_TOLERATED_SIZE_RATIO = 1.6


def segment_lungs(scan: Volume, field_of_view: FieldOfView | None = None, *, name: str, warnings: list[str]) -> Volume:
    """Label the right lung 1 and the left lung 2, on the grid of a scan in Hounsfield units.

    `name` stands for the scan in messages. Raises InputError if the scan shows no lung, or none that is possible.
    """
    field_of_view = field_of_view or FieldOfView.whole(scan.grid)
    coarse, lungs, size = _air_at_its_own_scale(scan, field_of_view, name)
    step_mm = coarse.grid.spacing[0]
    box = morphology.bounding_box(lungs, margin=round(_MARGIN_MM * size / step_mm))
    coarse, parenchyma_hu = coarse.cropped(box), float(np.median(coarse.values[lungs]))
    parts = field_of_view.continued(coarse, coarse.with_values(lungs[box]), is_averaged=True)
    hounsfield, lungs = (part.values.copy() for part in parts)
    around = coarse.grid.subgrid((-1, -1, -1), np.add(coarse.grid.shape, 2))
    at_cut = ~morphology.eroded(field_of_view.on(around), 1)[1:-1, 1:-1, 1:-1]
    chest = Chest(hounsfield, at_cut, coarse.grid.direction[2], parenchyma_hu, size / step_mm)
    aerated = lungs & (hounsfield < chest.edge_hu)
    trachea = find_trachea(chest, aerated)
    airways = airway_tree(chest, aerated, trachea)
    air = np.zeros_like(lungs)
    for piece_box, piece in pieces.components(aerated & ~airways, chest.volume(20)):
        air[piece_box] |= piece
    if not air.any():
        raise _no_lungs(name)

    with_gas, air = air, without_bowel_gas(chest, air)
    if (gas := with_gas & ~air).any():  # it must not move the lungs' edge
        chest = replace(chest, parenchyma_hu=float(np.median(hounsfield[lungs & ~gas])))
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
            level_sets[side] = coarse.with_values(level_set(chest, lung))
    mask = labels_on(scan.grid, level_sets, field_of_view if at_cut[lungs].any() else None)
    if not mask.values.max():
        raise _no_lungs(name)
    check_found_lungs(scan, mask, name, warnings)
    return mask


def _air_at_its_own_scale(scan: Volume, field_of_view: FieldOfView, name: str) -> tuple[Volume, np.ndarray, float]:
    """The coarse scan, the lungs' air in it, and their lengths as a share of an adult's.

    The body gives a first size. Where the lungs turn out to have quite another, they are sought again at theirs.
    """

    def search(size: float) -> tuple[Volume, np.ndarray, float]:
        coarse = coarse_scan(scan, size)
        lungs = lung_air(*_across_gaps(coarse, field_of_view), coarse.grid.spacing[0], size)
        if not lungs.any():
            raise _no_lungs(name)
        return coarse, lungs, min(np.count_nonzero(lungs) * coarse.voxel_ml / _SMALLEST_ADULT_LUNGS_ML, 1.0) ** (1 / 3)

    first_size = body_size(scan)
    coarse, lungs, size = search(first_size)
    if max(size / first_size, first_size / size) > _TOLERATED_SIZE_RATIO:
        return search(size)
    return coarse, lungs, size


def _across_gaps(coarse: Volume, field_of_view: FieldOfView) -> tuple[np.ndarray, np.ndarray]:
    """The scan, and where it is unscanned. Blank slices in its midst are filled in, or they would cut a lung in two."""
    scanned = field_of_view.unmixed_on(coarse.grid)
    shown = np.flatnonzero(scanned.any(axis=(1, 2)))
    if len(shown) == 0 or len(shown) == np.ptp(shown) + 1:
        return coarse.values, ~scanned
    sources = np.arange(len(scanned))
    sources[shown[0] : shown[-1]] = shown[np.searchsorted(shown, sources[shown[0] : shown[-1]])]
    return coarse.values[sources], ~scanned[sources]


def _no_lungs(name: str) -> InputError:
    return InputError(f"No lungs were found in the {name}. Give a chest CT in Hounsfield units, or a lung mask for it.")
