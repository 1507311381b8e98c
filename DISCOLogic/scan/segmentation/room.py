"""Tell the air inside the patient from the room, whatever table, foam or blanket lies in it.

`step_mm` is a voxel's size in an adult's millimetres, and the slices are axial.
"""

import numpy as np

from ...geometry import components, morphology
from ...geometry.morphology import AXIAL
from ...norms import AERATED_HU, EMPTY_HU, PARENCHYMA_HU

_THICKEST_SHELL_MM = 6  # a table's shells, covers and cables are thinner, and a chest wall is thicker
_CHANGE_MM = 10  # further than from one thick slice to the next
_CHANGE_HU = 150  # a small vessel stands out by this much in the coarse scan, and noise does not
_LEAST_VESSEL_SHARE = 0.025  # real lungs have 0.04 to 0.15, and foam under 0.015
_MOST_EMPTY_SHARE = 0.25  # even under a heap of blankets, over 0.4 of the room is empty
_SMALL_SHARE = 0.04  # of the lungs around a heart, over 0.07 is flanked, and of a table under 0.02


def inner_air(hounsfield: np.ndarray, scanned: np.ndarray, step_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """Find the lungs, the airways and the gas of the gut. Also give all that has the patient on two opposite sides.

    Only the patient's own tissue counts as a wall, so the air in a table or under a blanket is one with the room.
    Within a slice, no airway leads out. There, a space is inside if most of it is flanked by the patient.

    Lung is not empty, and its vessels change from slice to slice, while furniture stays the same. That decides where
    the place misleads: in a field of view that leaves little but the heart, and in a tube or a frame.
    """
    lag, changes = max(round(_CHANGE_MM / step_mm), 1), np.zeros(scanned.shape, bool)
    changes[lag:] = np.abs(hounsfield[lag:] - hounsfield[:-lag]) > _CHANGE_HU
    air = (hounsfield < AERATED_HU) & scanned
    clear = morphology.eroded(air, 2)
    clear[lag:] &= clear[:-lag].copy()
    patient = _patient(scanned & ~air, changes, step_mm)
    flanked = np.logical_or(*(_between(patient, axis) for axis in AXIAL))
    spaces = components.ConnectedComponents(scanned & ~patient, within_slices=True)
    inside = spaces.to_mask(2 * spaces.totals(flanked) > spaces.sizes()) & air
    inner, outer = components.ConnectedComponents(inside), components.ConnectedComponents(air & ~inside)
    is_lung, is_cut_lung = (
        parts.totals(changes & clear) > _LEAST_VESSEL_SHARE * parts.totals(clear) for parts in (inner, outer)
    )
    is_cut_lung &= outer.totals(clear & (hounsfield < EMPTY_HU)) < _MOST_EMPTY_SHARE * outer.totals(clear)
    is_flanked = outer.totals(flanked) > _SMALL_SHARE * outer.sizes()
    lung_voxels = inner.sizes()[is_lung].sum() + outer.sizes()[is_cut_lung & is_flanked].sum()
    # The folds of a quilt change too. So what is not flanked at all counts only if there is next to no other lung.
    if not lung_voxels < _SMALL_SHARE * outer.sizes()[is_cut_lung].sum() < np.count_nonzero(patient):
        is_cut_lung &= is_flanked
    is_room = ~is_lung & (inner.sizes() > lung_voxels) & (lung_voxels > _SMALL_SHARE * inner.sizes())
    is_room &= 2 * inner.totals(hounsfield < PARENCHYMA_HU) > inner.sizes()
    return inner.to_mask(~is_room) | outer.to_mask(is_cut_lung), flanked


def _patient(tissue: np.ndarray, changes: np.ndarray, step_mm: float) -> np.ndarray:
    """Of the thick pieces of tissue, keep the one that changes the most from slice to slice, or else the largest."""
    radius = max(_THICKEST_SHELL_MM / 2 / step_mm, 1)
    parts = components.ConnectedComponents(morphology.eroded(tissue, radius))
    scores = parts.totals(changes) + parts.sizes() / tissue.size
    return morphology.dilated(parts.to_mask(scores == scores.max(initial=0)), 2 * radius) & tissue


def _between(shape: np.ndarray, axis: int) -> np.ndarray:
    """Mark all that lies from a shape's first voxel to its last, in each line along an axis."""
    places = np.arange(1, shape.shape[axis] + 1, dtype=np.int16).reshape(-1, *[1] * (2 - axis))
    before_last, after_first = (
        along <= (shape * along).max(axis, keepdims=True) for along in (places, places[::-1].copy())
    )
    return before_last & after_first
