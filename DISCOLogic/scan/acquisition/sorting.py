"""Finds the sorting artefacts of 4DCT: slabs from another moment of the breath, which show as steps between slices."""

from dataclasses import dataclass

import numpy as np

from ...geometry.field_of_view import FieldOfView
from ...geometry.morphology import box_dilated
from ...geometry.resample import averaged
from ...geometry.volume import Volume
from ...norms import AIR_HU, SOFT_TISSUE_HU, STEP_MM

_THICK_SLICE_MM = 4.5  # in thinner ones, resampling spreads a step over two gaps
_AROUND_LUNG_PIXELS = 2  # to take in the pleura and the diaphragm, where a step shows best
_LEAST_AREA_MM2 = 2000  # a lung's tip changes abruptly by nature
_LEAST_RATIO = 1.7  # for the two ends of a slab; anatomy stays below it
_LEAST_RATIO_ALONE = 2.1  # a heartbeat makes single steps of up to 1.9
_NOISE_HU = 20  # keeps the ratio finite where nothing changes
_THICKEST_SLAB_MM = 45  # a detector of 40 mm
_AROUND_STEP_MM = 10  # about how far a quiet breath moves the anatomy that a step doubles or skips


@dataclass(frozen=True)
class SortingArtefact:
    steps_mm: tuple[float, ...]
    """The z of its steps, upwards."""
    span_mm: tuple[float, float]
    """The z between which the scan's anatomy is out of place, doubled or missing."""

    def scaled(self, factor: float) -> "SortingArtefact":
        return SortingArtefact(
            tuple(z * factor for z in self.steps_mm), (self.span_mm[0] * factor, self.span_mm[1] * factor)
        )


def find_sorting_artefacts(image: Volume, lungs: Volume, field_of_view: FieldOfView | None) -> list[SortingArtefact]:
    """Find the steps between slices. Both volumes lie along the LPS axes, and `lungs` runs from 0 to 1."""
    heights, ratios = _step_ratios(image, lungs, field_of_view)
    steps: dict[float, float] = {}
    for gap in np.argsort(-ratios)[: np.count_nonzero(ratios > _LEAST_RATIO)]:
        if all(abs(heights[gap] - z) > 2.1 * STEP_MM for z in steps):
            steps[float(heights[gap])] = ratios[gap]
    upwards = np.sort(list(steps))
    return [
        SortingArtefact(tuple(z.tolist()), (z[0] - _AROUND_STEP_MM, z[-1] + _AROUND_STEP_MM))
        for z in np.split(upwards, np.flatnonzero(np.diff(upwards) > _THICKEST_SLAB_MM) + 1)
        if len(z) > 1 or len(z) and steps[z[0]] > _LEAST_RATIO_ALONE
    ]


def _step_ratios(image: Volume, lungs: Volume, field_of_view: FieldOfView | None) -> tuple[np.ndarray, np.ndarray]:
    """Give the z of each gap between slices, and how many times more the image changes there than beside it.

    Anatomy changes gradually, even at the dome of the diaphragm. The ratio is the larger of the right and left half's.
    """
    grid = image.grid.with_spacing(np.maximum(image.grid.spacing, (0, STEP_MM, STEP_MM)))
    hounsfield = averaged(image, grid, (AIR_HU, SOFT_TISSUE_HU)).values  # so that bone counts for no more
    lag = max(round(STEP_MM / grid.spacing[0]), 1)  # so that thinner slices give the same ratios
    reach = lag + (grid.spacing[0] < _THICK_SLICE_MM)
    near = box_dilated(averaged(lungs, grid).values > 0.5, np.array([reach + lag, *[_AROUND_LUNG_PIXELS] * 2]))
    if field_of_view:
        near &= ~box_dilated(~field_of_view.on(grid), np.array([reach + lag, 1, 1]))
    changes, near = np.square(hounsfield[lag:] - hounsfield[:-lag]), near[lag:] | near[:-lag]
    ratios = np.zeros(len(changes))
    for half in np.array_split(np.arange(grid.shape[2]), 2):
        part, region = changes[..., half], near[reach:-reach][..., half]
        counts = region.sum(axis=(1, 2))
        below, across, above = (
            (part[start : start + len(region)] * region).sum(axis=(1, 2)) for start in (0, reach, 2 * reach)
        )
        ratio = np.sqrt(across / (np.maximum(below, above) + _NOISE_HU**2 * counts + 1))
        ratio[counts * grid.spacing[1:].prod() < _LEAST_AREA_MM2] = 0
        ratios[reach:-reach] = np.maximum(ratios[reach:-reach], ratio)
    return grid.origin[0] + (np.arange(len(changes)) + lag / 2) * grid.spacing[0], ratios
