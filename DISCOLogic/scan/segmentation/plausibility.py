"""Whether a mask could be lungs at all. Only the largest volume depends on the patient's size."""

import numpy as np

from ...geometry import morphology, tallies
from ...geometry.volume import Volume
from ...norms import AERATED_HU, EMPTY_HU, PARENCHYMA_HU
from .coarse import CoarseScan

_LARGEST_LUNGS_ML = 13_000  # the largest on record hold under 12 l of air
_MOST_ROOM_SHARE = 0.1  # a generous mask reaches into the chest wall, but not through it
_LEAST_SECTION_SHARE = 0.04  # one exhaled lung in an obese chest takes more
_SHORTEST_CHORD = 0.04  # of the cube root of the mask's volume; a lung's mean chord is about 0.3
_AMPLE_SHARE = 0.2  # of the largest slice; tips and islands, between which slices may be empty, have less


def mask_doubts(scan: CoarseScan, mask: Volume, inside: np.ndarray) -> list[str]:
    """Give each reason why a mask cannot be a scan's lungs, as a clause. `inside` is `scan.marked(mask)`."""
    if not mask.values.max():
        return []
    box = morphology.bounding_box(mask.values)
    tight = mask.cropped(box).with_values(mask.values[box] > 0)
    doubts = (
        too_large(tight),
        _skipped_slices(tight) or _not_solid(tight),
        _outside_the_body(scan, inside) or _no_parenchyma(scan, inside),
        _too_slight(scan, inside),
    )
    return [doubt for doubt in doubts if doubt]


def missed_lung(scan: CoarseScan, inside: np.ndarray) -> list[str]:
    """Give the doubt about an automatic mask if much that was taken for the room has a lung's place and density."""
    box = morphology.bounding_box(inside)[0]  # further up, a pillow lies between the head and the arms
    missed = (scan.room & scan.flanked & ~inside)[box] & (scan.image.values[box] > PARENCHYMA_HU)
    missed_voxels, found_voxels = (np.count_nonzero(morphology.eroded(part, 2)) for part in (missed, inside[box]))
    if missed_voxels <= _MOST_ROOM_SHARE * found_voxels:
        return []
    return ["much that looks like lung was left out, because it is open to the air around the patient"]


def too_large(mask: Volume) -> str | None:
    millilitres = np.count_nonzero(mask.values) * mask.voxel_ml
    if millilitres <= _LARGEST_LUNGS_ML:
        return None
    return (
        f"{millilitres / 1000:.0f} litres is more than any chest holds, so the voxel size is wrong, or air around the "
        "patient is counted"
    )


def _skipped_slices(mask: Volume) -> str | None:
    """Look for empty slices between well-filled ones. Along the wider axial axis, one gap may be the mediastinum."""
    mask = mask.reoriented()
    across = 1 + np.argmax(mask.grid.extent[1:])
    for axis, areas in enumerate(tallies.profiles(mask.values)):
        filled = np.flatnonzero(areas)
        is_ample = areas[filled] > _AMPLE_SHARE * areas.max()
        gaps = (np.diff(filled) - 1)[is_ample[:-1] & is_ample[1:]]
        if np.count_nonzero(gaps) > (axis == across):
            return f"the mask skips {gaps.sum()} slice(s) in the midst of the lungs, so its volumes are too small"
    return None


def _not_solid(mask: Volume) -> str | None:
    voxels = np.count_nonzero(mask.values)
    for runs, step_mm in zip(tallies.run_counts(mask.values), mask.grid.spacing, strict=True):
        if (chord_mm := voxels / runs * step_mm) < _SHORTEST_CHORD * np.cbrt(voxels * mask.grid.cell_volume):
            return f"the mask is a shell or a sieve, on average only {chord_mm:.2g} mm thick"
    return None


def _outside_the_body(scan: CoarseScan, inside: np.ndarray) -> str | None:
    share = scan.surely_room[inside].mean() if inside.any() else 0
    if share <= _MOST_ROOM_SHARE:
        return None
    return f"{share:.0%} of the mask is air around the patient or in the table"


def _no_parenchyma(scan: CoarseScan, inside: np.ndarray) -> str | None:
    interior = scan.image.values[morphology.eroded(inside, 2)]
    if 2 * np.count_nonzero(interior < EMPTY_HU) <= interior.size:
        return None
    return "most of the mask is empty air, such as gas in the stomach or the bowel, a pneumothorax or a giant bulla"


def _too_slight(scan: CoarseScan, inside: np.ndarray) -> str | None:
    body = inside | (scan.image.values > AERATED_HU) & scan.scanned
    shares = tallies.areas(inside) / np.maximum(tallies.areas(body), 1)
    if shares.max() >= _LEAST_SECTION_SHARE:
        return None
    return (
        f"the mask fills at most {shares.max():.1%} of a section through the body, so it is only a scrap of lung, or "
        "gas in another organ"
    )
