"""Checks the header's orientation against the anatomy: the spine lies behind the lungs."""

import numpy as np
from scipy import ndimage

from ..geometry.field_of_view import FieldOfView
from ..geometry.morphology import AXIAL, bounding_box, dilated, eroded
from ..geometry.resample import averaged
from ..geometry.tallies import centre
from ..geometry.volume import Volume
from ..segmentation.body import cortical_bone
from ..segmentation.room import AERATED_HU
from ..segmentation.sides import LEFT, RIGHT, cores_by_side
from ..transform.warp import warp

PRONE, ON_ITS_SIDE, UPSIDE_DOWN = "prone", "on one side", "with head and feet exchanged"

_STEP_MM = 3.0  # cortical bone still stands out
_VERTEBRA_MM = 14.0  # about its radius
_BELOW_SHOULDERS = 0.7  # of the lungs' height; above it, the clavicles outweigh the spine
_LEAST_BONE_SHARE = 0.08  # of the column in which a spine lies
_LEAST_LEAD = 1.25  # over the densest column at the back, where the breastbone is then
_END_SHARE = 0.2  # of the lungs' height
_WIDEST_APEX = 0.9  # of the lungs' width, which their bases have whole


def posture_against_header(scan: Volume, lungs: Volume, field_of_view: FieldOfView) -> str | None:
    """How the patient lies, if the header says otherwise. None if it does not, or if that cannot be seen.

    The scan is of an adult's size. `lungs` is its coarse mask.
    """
    lungs = lungs.reoriented()
    if cores := cores_by_side(lungs):
        _, back, left = np.abs(centre(cores.values == LEFT) - centre(cores.values == RIGHT)) * cores.grid.spacing
        if back > left:
            return ON_ITS_SIDE
    around = lungs.grid.subgrid((-1, -1, -1), np.add(lungs.grid.shape, 2))
    is_lung, unscanned = np.pad(lungs.values > 0, 1), ~field_of_view.on(around)
    if (dilated(is_lung, 1, AXIAL) & unscanned).any():
        return None  # the spine may be out of view, and the lungs' width is that of the view
    lungs = lungs.cropped(bounding_box(lungs.values))
    if not field_of_view.cuts(lungs) and _is_upside_down(lungs.values > 0):
        return UPSIDE_DOWN
    margin_mm = 4 * _VERTEBRA_MM
    grid = lungs.grid.centred(_STEP_MM, (lungs.grid.extent + (0, margin_mm, margin_mm)) // _STEP_MM + 1)
    scan = scan.strided(_STEP_MM / 2)
    hounsfield = averaged(scan.cropped(scan.grid.box_around(grid.corners(2))).reoriented(), grid).values
    outside = warp(lungs, None, grid, nearest=True).computed().values == 0
    bone = cortical_bone(hounsfield, _STEP_MM) & eroded(hounsfield > AERATED_HU, 1) & outside
    column = ndimage.gaussian_filter(
        bone[: round(_BELOW_SHOULDERS * len(bone)) + 1].mean(axis=0), _VERTEBRA_MM / _STEP_MM, mode="constant"
    )
    front, _, back = (third.max() for third in np.array_split(column, 3))
    return PRONE if front > max(_LEAST_BONE_SHARE, _LEAST_LEAD * back) else None


def posture_text(posture: str, scans: str) -> str:
    finding = {
        PRONE: "the spine lies in front of the lungs",
        ON_ITS_SIDE: "one lung lies in front of the other",
        UPSIDE_DOWN: "the lungs' apices point to the feet",
    }
    return (
        f"By the orientation in the header, {finding[posture]} in {scans}. The patient seems to lie "
        f"{posture} under a header that says otherwise, so right and left may be exchanged. Correct the header."
    )


def _is_upside_down(inside: np.ndarray) -> bool:
    """Whole lungs are widest at their bases."""
    end = max(round(_END_SHARE * len(inside)), 1)
    bottom, top = (
        np.ptp(np.flatnonzero(part.any(axis=(0, 1)))) / inside.shape[2] for part in (inside[:end], inside[-end:])
    )
    return bool(top > _WIDEST_APEX > bottom)
