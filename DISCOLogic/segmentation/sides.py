"""Part the lungs from bowel gas that touches them, and from each other."""

import numpy as np

from ..geometry import flooding, morphology, pieces, tallies
from .air import GAS_HU
from .chest import Chest

RIGHT, LEFT = 1, 2

_NECK_RADII_MM = (2, 4, 6, 9, 12, 16, 20)
_GAS_NECK_RADII_MM = (4, 10)
_VESSEL_HU = -850
# Shares of a pocket's surface that may be open to the lung. Emphysema looks like gas, and a bowel's folds like vessels.
_WIDEST_NECK, _WIDEST_NECK_IN_EMPHYSEMA, _WIDEST_NECK_WITH_FOLDS = 0.3, 0.1, 0.12
_SMALLEST_SECOND_LUNG = 0.06  # as a share of the first
_JUNCTION_SEARCH_MM = 16
_LEAST_DISTANCE_OF_LUNGS_MM = 60


def without_bowel_gas(chest: Chest, air: np.ndarray) -> np.ndarray:
    """Drop the stomach and bowel where they hang below a lung by a neck, or behind a diaphragm too thin to show."""
    clear = air & (chest.hounsfield < max(chest.parenchyma_hu + 150, -800))
    parenchyma = morphology.eroded(air & (chest.hounsfield > chest.gas_hu), 2)
    has_parenchyma = chest.parenchyma_hu > GAS_HU and parenchyma.any()
    middle = tallies.centre(parenchyma if has_parenchyma else air)[0]
    for radius in _GAS_NECK_RADII_MM:
        cores = morphology.eroded(clear & air, chest.voxels(radius))
        markers = cores.astype(np.uint8)
        for box, core in pieces.components(cores, chest.volume(0.2)):
            if tallies.centre(core, box)[0] < middle and np.median(chest.hounsfield[box][core]) < chest.gas_hu:
                markers[box][core] = 2
        if markers.max() < 2:
            continue
        markers[parenchyma & air & (markers == 0)] = 1
        shares = chest.watershed(air, markers)
        # Faeces and froth look like parenchyma, but are joined to the lungs only through the gas.
        for box, piece in pieces.components(shares == 1, margin=1):
            if box[0].stop < middle and morphology.contact(piece, shares[box] == 2):
                shares[box][piece] = 2
        lungs, air = shares == 1, air.copy()
        for box, pocket in pieces.components(shares == 2, margin=3):
            if lungs.any() and _is_bowel(chest, lungs, box, pocket):
                air[box] &= ~pocket
    return air


def _is_bowel(chest: Chest, lungs: np.ndarray, box: morphology.Box, pocket: np.ndarray) -> bool:
    hounsfield = chest.hounsfield[box]
    neck = morphology.contact(pocket, lungs[box]) / max(morphology.contact(pocket, ~pocket), 1)
    if neck >= (_WIDEST_NECK if chest.parenchyma_hu > GAS_HU else _WIDEST_NECK_IN_EMPHYSEMA):
        return False
    is_below_the_bases = tallies.centre(pocket, box)[0] < morphology.bounding_box(lungs)[0].start
    if not (is_below_the_bases or _lies_below(lungs, box, pocket)):
        return False
    vessels = hounsfield[morphology.eroded(morphology.closed(pocket, 2.5), 2.5)] > _VESSEL_HU
    if vessels.sum() <= 0.01 * vessels.size:
        return True
    # Folds and faeces leave a bowel's lumen pure gas, with no parenchyma between them and it.
    lumen = hounsfield[morphology.eroded(pocket, 1.5)]
    is_gas = lumen.size > 0 and np.percentile(lumen, 40) < min(chest.gas_hu, np.median(chest.hounsfield[lungs]) - 40)
    return bool(is_gas and neck < _WIDEST_NECK_WITH_FOLDS)


def _lies_below(lungs: np.ndarray, box: morphology.Box, pocket: np.ndarray) -> bool:
    level = int(tallies.centre(pocket, box)[0])
    columns = lungs[:, box[1], box[2]][:, pocket.any(axis=0)]
    return columns[level:].any(axis=0).mean() > 0.5 > 2 * columns[:level].any(axis=0).mean()


def right_and_left(chest: Chest, air: np.ndarray) -> np.ndarray | None:
    """Label the two lungs, by eroding the air until it falls in two. None if there is only one lung."""
    for radius in sorted({chest.voxels(radius) for radius in _NECK_RADII_MM}):
        cores = pieces.components(morphology.eroded(air, radius), chest.volume(2))
        sizes = [int(np.count_nonzero(core)) for _, core in cores]
        cores = cores[: sum(size >= _SMALLEST_SECOND_LUNG * sizes[0] for size in sizes)]
        if len(cores) < 2:
            continue
        centres = np.array([tallies.centre(core, box) for box, core in cores])
        leftness = centres @ chest.leftward
        if np.ptp(leftness) < chest.voxels(_LEAST_DISTANCE_OF_LUNGS_MM):
            continue
        divide = (leftness.min() + leftness.max()) / 2
        if any(_straddles(chest, box, core, divide) for box, core in cores):
            continue
        markers = np.zeros(air.shape, np.uint8)
        for (box, core), position in zip(cores, leftness, strict=True):
            markers[box][core] = LEFT if position > divide else RIGHT
        labels = _parted_at_junction(chest, air, markers)
        for box, island in pieces.components(air & (labels == 0), chest.volume(20)):
            labels[box][island] = LEFT if tallies.centre(island, box) @ chest.leftward > divide else RIGHT
        return labels
    return None


def _parted_at_junction(chest: Chest, air: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """Part by distance, then let the border settle on the junction line if one shows nearby."""
    labels = flooding.watershed(markers, air, chest.hounsfield, levels=())
    border = morphology.dilated(labels == RIGHT, 1) & (labels == LEFT)
    unsettled = morphology.dilated(border, chest.voxels(_JUNCTION_SEARCH_MM)) & (markers == 0)
    return chest.watershed(air, labels * ~unsettled)


def _straddles(chest: Chest, box: morphology.Box, core: np.ndarray, divide: float) -> bool:
    leftness = (np.argwhere(core[::2, ::2, ::2]) * 2 + [side.start for side in box]) @ chest.leftward
    return len(leftness) > 0 and 0.2 < np.mean(leftness > divide) < 0.8


def side_of_single_lung(chest: Chest, lung: np.ndarray, trachea: np.ndarray) -> int:
    """A lung lies beside the trachea, and its apex leans towards the middle."""
    if trachea.any():
        medial = tallies.centre(trachea)
    else:
        levels = morphology.bounding_box(lung)[0]
        apex = lung.copy()
        apex[: levels.stop - max((levels.stop - levels.start) // 6, 1)] = False
        medial = tallies.centre(apex)
    return RIGHT if (medial - tallies.centre(lung)) @ chest.leftward > 0 else LEFT
