"""The steps of the lung segmentation, in order."""

import numpy as np

from ...errors import InputError
from ...geometry import morphology, tallies
from ...geometry.distance import fill_from_nearest
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...norms import AERATED_HU, WALL_MM
from .coarse import CoarseScan, labels_on
from .compartments import cavities, compartments, lung_air
from .outline import level_set, whole_lung
from .sides import LEFT, RIGHT, coarse_mask, cores_by_side
from .size import measure_size
from .surroundings import FLOOD_LEVELS_HU, Surroundings


def segment_lungs(coarse: CoarseScan, grid: Grid, name: str) -> Volume:
    """Label the right lung 1 and the left lung 2, on the scan's own grid.

    `name` stands for the scan in the InputError that is raised if it shows no lung.
    """
    whole, view = coarse.image, coarse.field_of_view
    rough = _some(lung_air(cavities(whole.values, coarse.inner_air, coarse.step_mm), coarse.inner_air), name)
    step_mm = float(whole.grid.spacing[0]) / measure_size(whole.with_values(rough))
    box = morphology.bounding_box(rough, margin=round(WALL_MM / step_mm))
    image, inner = view.extrapolate_nearest(
        whole.cropped(box), whole.with_values(coarse.inner_air).cropped(box), is_averaged=True
    )
    around = image.grid.subgrid((-1, -1, -1), np.add(image.grid.shape, 2))
    at_cut = ~morphology.eroded(view.on(around), 1)[1:-1, 1:-1, 1:-1]
    hounsfield = image.values.copy()
    chest = Surroundings(hounsfield, at_cut, float(np.median(whole.values[rough])), step_mm)

    aerated = inner.values & (hounsfield < chest.edge_hu)
    air = _some(lung_air(compartments(chest, aerated), chest.clear), name)
    gas = aerated & ~air  # it must not move the lungs' edge
    chest = Surroundings(hounsfield, at_cut, float(np.median(hounsfield[air | rough[box] & ~gas])), step_mm)
    sides = _right_and_left(chest, image.with_values(air))

    level_sets, leftward = {}, image.grid.direction[2]
    if (sides == RIGHT).any() and (sides == LEFT).any():
        leftward = tallies.centre(sides == LEFT) - tallies.centre(sides == RIGHT)
    for side, medial in ((RIGHT, leftward), (LEFT, -leftward)):
        if (own := sides == side).any():
            lung = whole_lung(chest, own, gas, medial) & (own | ~air)
            level_sets[side] = image.with_values(level_set(chest, lung))
    mask = labels_on(grid, level_sets, view if at_cut[air].any() else None)
    _some(mask.values, name)
    return mask


def _right_and_left(chest: Surroundings, air: Volume) -> np.ndarray:
    """Erode the air until it falls in two, and grow the halves back. They meet on the junction line, if it shows."""
    thick = morphology.eroded(air.values, 1)  # so that the line survives on a coarser grid
    cores = cores_by_side(coarse_mask(air.with_values((thick if thick.any() else air.values).view(np.uint8))))
    if cores is None:
        return air.values * np.uint8(_side_of_single_lung(chest, air))
    markers = np.zeros(air.grid.shape, np.uint8)
    markers[tuple(np.rint(air.grid.to_indices(cores.points())).astype(int).T)] = cores.values[cores.values > 0]
    sides = morphology.watershed(markers, air.values, chest.hounsfield, FLOOD_LEVELS_HU)
    if (islands := air.values & (sides == 0)).any():
        sides[islands] = fill_from_nearest(air.with_values(markers)).values[islands]
    return sides


def _side_of_single_lung(chest: Surroundings, lung: Volume) -> int:
    """Tell a lung's side: its apex leans towards the middle, and more tissue lies on that side of it."""
    levels, apex = morphology.bounding_box(lung.values)[0], lung.values.copy()
    apex[: levels.stop - 1 - (levels.stop - levels.start) // 6] = False
    tissue = chest.hounsfield > AERATED_HU
    medial = sum(tallies.centre(part) - tallies.centre(lung.values) for part in (apex, tissue) if part.any())
    return RIGHT if medial @ lung.grid.direction[2] > 0 else LEFT


def _some(lungs: np.ndarray, name: str) -> np.ndarray:
    if not lungs.max():
        raise InputError(
            f"No lungs were found in the {name}. Give a chest CT in Hounsfield units, or a lung mask for it."
        )
    return lungs
