"""Whether a mask could be lungs at all, by its volume and its shape. Only the largest volume depends on size."""

import numpy as np

from ..errors import InputError
from ..geometry import morphology, tallies
from ..geometry.volume import Volume
from .air import AERATED_HU
from .coarse import sampled

_LARGEST_LUNGS_ML = 13_000  # the largest on record hold under 12 l of air
_LEAST_SECTION_SHARE = 0.04  # one exhaled lung in an obese chest takes more
_MOST_ENCLOSED_SHARE = 0.7  # lungs enclose about a quarter of the tissue in their bounding box
_EMPTY_HU, _MOST_EMPTY_SHARE = -920, 0.4
_GAS_HU, _TISSUE_HU = -960, -600  # no lung has one quartile below the first and one above the second
_BOWEL_GAS_SHARE, _BOWEL_TISSUE_SHARE = 0.25, 0.15
# These lengths are shares of the cube root of the mask's volume, which is 160 mm in an adult.
_EMPTY_RADIUS, _RIM = 0.07, 0.04
_SHORTEST_CHORD = 0.04  # a lung's mean chord is about 0.3
_SAMPLES_PER_AXIS = 64


def check_found_lungs(scan: Volume, mask: Volume, name: str, warnings: list[str]) -> None:
    """Refuse an automatic mask of an impossible volume, and warn of an impossible shape."""
    if excess := _too_large(_millilitres(mask)):
        raise InputError(
            f"The lungs found in the {name} cannot be right: {excess}. Mend the scan, or give a lung mask."
        )
    warnings += [
        f"The lungs found in the {name} are doubtful: {doubt}. Look at the mask before using the result."
        for doubt in mask_doubts(scan, mask)
    ]


def mask_doubts(scan: Volume, mask: Volume) -> list[str]:
    """Each reason why a mask on a scan's grid cannot be its lungs, as a clause."""
    if not mask.values.max():
        return []
    box = morphology.bounding_box(mask.values)
    tight = mask.cropped(box).with_values(mask.values[box] > 0)
    millilitres = _millilitres(tight)
    side_mm = float(np.cbrt(1000 * millilitres))
    sample, inside = sampled(scan.cropped(box), _SAMPLES_PER_AXIS), sampled(tight, _SAMPLES_PER_AXIS).values
    doubts = (
        _too_large(millilitres),
        _skipped_slices(tight) or _not_solid(tight, side_mm),
        _surrounds_the_body(sample, inside) or _no_parenchyma(sample, inside, side_mm),
        _too_slight(scan, mask),
    )
    return [doubt for doubt in doubts if doubt]


def _millilitres(mask: Volume) -> float:
    return np.count_nonzero(mask.values) * mask.voxel_ml


def _too_large(millilitres: float) -> str | None:
    if millilitres <= _LARGEST_LUNGS_ML:
        return None
    return (
        f"{millilitres / 1000:.0f} litres is more than any chest holds, so the voxel size is wrong, or air around the "
        "patient is counted, as when a frame encloses the picture"
    )


def _skipped_slices(mask: Volume) -> str | None:
    """Empty slices between well-filled ones. From right to left, one such gap may be the mediastinum."""
    for areas, natural_gaps in zip(tallies.profiles(mask.reoriented().values), (0, 0, 1), strict=True):
        filled = np.flatnonzero(areas)
        is_ample = areas[filled] > 0.2 * areas.max()
        gaps = (np.diff(filled) - 1)[is_ample[:-1] & is_ample[1:]]
        if np.count_nonzero(gaps) > natural_gaps:
            return f"the mask skips {gaps.sum()} slice(s) in the midst of the lungs, so its volumes are too small"
    return None


def _not_solid(mask: Volume, side_mm: float) -> str | None:
    voxels = np.count_nonzero(mask.values)
    for runs, step_mm in zip(tallies.run_counts(mask.values), mask.grid.spacing, strict=True):
        if (chord_mm := voxels / runs * step_mm) < _SHORTEST_CHORD * side_mm:
            return f"the mask is a shell or a sieve, on average only {chord_mm:.2g} mm thick"
    return None


def enclosed(shape: np.ndarray, head_to_foot: int) -> np.ndarray:
    """Where a shape lies on three sides of four within the axial plane. The field of view may have cut off the last."""
    shape, sides = np.ascontiguousarray(shape), np.zeros(shape.shape, np.uint8)
    for axis in {0, 1, 2} - {head_to_foot}:
        count = shape.shape[axis]
        places = np.arange(1, count + 1, dtype=np.int16).reshape(-1, *[1] * (2 - axis))
        for along in (places, np.flip(places).copy()):
            sides += along <= (shape * along).max(axis, keepdims=True)
    return sides >= 3


def _surrounds_the_body(sample: Volume, inside: np.ndarray) -> str | None:
    """Where all around the lungs was blanked out, the little tissue that is left says nothing."""
    tissue = (sample.values > AERATED_HU) & ~inside
    surrounded = np.count_nonzero(tissue & enclosed(inside, 0))
    if surrounded <= max(_MOST_ENCLOSED_SHARE * tissue.sum(), 0.1 * inside.sum()):
        return None
    return "the mask surrounds the body, so air around the patient is counted, as when a frame encloses the picture"


def _no_parenchyma(sample: Volume, inside: np.ndarray, side_mm: float) -> str | None:
    """Even emphysema is crossed by vessels. The room is empty, and the bowel is gas between folds of tissue."""
    cores = morphology.with_margin(sample.values < _EMPTY_HU, sample.grid, -_EMPTY_RADIUS * side_mm)
    empty = morphology.with_margin(cores, sample.grid, _EMPTY_RADIUS * side_mm)[inside]
    if empty.sum() > _MOST_EMPTY_SHARE * empty.size:
        return (
            f"{empty.mean():.0%} of the mask is empty air with no vessels, such as the air around the patient, gas in "
            "the stomach, a pneumothorax or a giant bulla"
        )
    interior = sample.values[morphology.with_margin(inside, sample.grid, -_RIM * side_mm)]
    gas, tissue = np.count_nonzero(interior < _GAS_HU), np.count_nonzero(interior > _TISSUE_HU)
    if gas > _BOWEL_GAS_SHARE * interior.size and tissue > _BOWEL_TISSUE_SHARE * interior.size:
        return "the mask holds pure gas and tissue more than parenchyma, as the bowel and the air around the patient do"
    return None


def _too_slight(scan: Volume, mask: Volume) -> str | None:
    inside = sampled(mask, _SAMPLES_PER_AXIS).values > 0
    body = inside | (sampled(scan, _SAMPLES_PER_AXIS).values > AERATED_HU)
    shares = tallies.areas(inside) / np.maximum(tallies.areas(body), 1)
    if shares.max() >= _LEAST_SECTION_SHARE:
        return None
    return (
        f"the mask fills at most {shares.max():.1%} of a section through the body, so it is only a scrap of lung, or "
        "gas in another organ"
    )
