"""Checks the header's orientation against the anatomy."""

import numpy as np

from ...geometry.field_of_view import FieldOfView
from ...geometry.morphology import bounding_box, eroded
from ...geometry.resample import averaged
from ...geometry.tallies import centre
from ...geometry.volume import Volume
from ...norms import AERATED_HU, STEP_MM, WALL_MM
from ...transform.warp import warp
from ..anatomy.body import cortical_bone, find_spine
from ..lungs import Lungs
from ..segmentation.sides import LEFT, RIGHT

_FINDINGS = {
    "prone": "the spine lies in front of the lungs",
    "on one side": "one lung lies in front of the other",
    "with head and feet exchanged": "the lungs' apices point to the feet",
}
_NARROW_VIEW_LEAD_HU = 10  # such a view may show no spine, and nearly every real one leads by more


def posture_against_header(scan: Volume, lungs: Lungs, field_of_view: FieldOfView) -> str | None:
    """Say how the patient lies, if the header says otherwise. It is None if it does not, or if that cannot be seen."""
    if cores := lungs.cores:
        right, left = (cores.grid.to_points(centre(cores.values == side)) for side in (RIGHT, LEFT))
        _, back, across = np.abs(left - right)
        if back > across:
            return "on one side"
    to_adult = 1 / lungs.size
    mask = lungs.coarse.scaled(to_adult).reoriented()
    mask = mask.cropped(bounding_box(mask.values))
    is_cut = field_of_view.scaled(to_adult).cuts(mask)
    if cores and not is_cut and _widen_upwards(mask):
        return "with head and feet exchanged"
    return "prone" if _lead_of_spine_in_front(scan.scaled(to_adult), mask) > is_cut * _NARROW_VIEW_LEAD_HU else None


def posture_text(posture: str, scans: str) -> str:
    return (
        f"By the orientation in the header, {_FINDINGS[posture]} in {scans}. The patient seems to lie "
        f"{posture} under a header that says otherwise, so right and left may be exchanged. Correct the header."
    )


def _widen_upwards(lungs: Volume) -> bool:
    """Tell whether the lungs are widest at the top. Whole lungs lie furthest from the midline at their bases."""
    up, _, left = (lungs.points() - lungs.points().mean(axis=0)).T
    return bool(up @ np.abs(left) > 0)


def _lead_of_spine_in_front(scan: Volume, lungs: Volume) -> float:
    """Search for the spine as the header has the patient, and again with the patient turned over."""
    grid = lungs.grid.centred(STEP_MM, (lungs.grid.extent + (0, 4 * WALL_MM, 0)) // STEP_MM + 1)
    scan = scan.strided(STEP_MM / 2)
    hounsfield = averaged(scan.cropped(scan.grid.box_around(grid.corners(2))).reoriented(), grid).values
    is_lung = warp(lungs, None, grid, nearest=True).computed().values > 0
    cortex = cortical_bone(hounsfield, STEP_MM) & eroded(hounsfield > AERATED_HU, 1) & ~is_lung
    behind, in_front = (
        find_spine(hounsfield[way], cortex[way], centre(is_lung[way]), STEP_MM).evidence_hu
        for way in (np.s_[:], np.s_[:, ::-1])
    )
    return in_front - behind
