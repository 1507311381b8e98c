"""Checks the header's orientation against the anatomy: the spine lies behind the lungs."""

import numpy as np
from scipy import ndimage

from ..geometry.morphology import bounding_box, eroded
from ..geometry.resample import averaged
from ..geometry.sampling import sample_nearest
from ..geometry.volume import Volume
from ..segmentation.body import cortical_bone

PRONE, ON_ITS_SIDE, UPSIDE_DOWN = "prone", "on one side", "with head and feet exchanged"

_STEP_MM, _MARGIN_MM, _VERTEBRA_SIGMA_MM = 3.0, 60.0, 14.0
_BELOW_SHOULDERS = 0.7  # of the lungs' height
_LEAST_BONE_SHARE, _LEAST_LEAD = 0.08, 1.25
_END_SHARE, _WIDEST_APEX, _LARGEST_TIP = 0.2, 0.9, 0.15  # of the lungs' height, width and largest section


def posture_against_header(scan: Volume, lungs: Volume) -> str | None:
    """How the patient lies, if the header says otherwise. None if it does not, or if that cannot be seen.

    The scan is of an adult's size. `lungs` may be coarser, but has the same axes.
    """
    lungs = lungs.reoriented()
    lungs = lungs.cropped(bounding_box(lungs.values))
    grid = lungs.grid.centred(_STEP_MM, (lungs.grid.extent + (0, _MARGIN_MM, _MARGIN_MM)) // _STEP_MM + 1)
    scan = scan.strided(_STEP_MM / 2)
    hounsfield = averaged(scan.cropped(scan.grid.box_around(grid.corners(2))).reoriented(), grid).values
    is_lung = lungs.values > 0
    inside = np.concatenate([sample_nearest(is_lung, grid.slab(z).indices_in(lungs.grid)) for z in grid.slabs()])
    if not inside.any():
        return None
    if _is_upside_down(inside):
        return UPSIDE_DOWN
    bone = cortical_bone(hounsfield, _STEP_MM) & eroded(hounsfield > -300, 1) & ~inside
    column = ndimage.gaussian_filter(
        bone[: round(_BELOW_SHOULDERS * len(bone)) + 1].mean(axis=0), _VERTEBRA_SIGMA_MM / _STEP_MM, mode="constant"
    )
    sides = bounding_box(inside)[1:]
    y, x = np.ix_(
        *((np.arange(n) - s.start) / (s.stop - s.start) - 0.5 for n, s in zip(column.shape, sides, strict=True))
    )
    # The spine lies between the lungs: near the middle of their long side, and towards one end of their short side.
    places = {None: y > 0.1, PRONE: y < -0.1}
    if sides[0].stop - sides[0].start > sides[1].stop - sides[1].start and _has_two_lungs_along_y(inside):
        places[ON_ITS_SIDE] = (np.abs(y) <= 0.1) & (np.abs(x) > 0.1)
    peaks = {posture: float((column * place).max()) for posture, place in places.items()}
    posture = max(peaks, key=peaks.__getitem__)
    return posture if peaks[posture] > max(_LEAST_BONE_SHARE, _LEAST_LEAD * peaks[None]) else None


def posture_text(posture: str, scans: str) -> str:
    finding = {
        PRONE: "the spine lies in front of the lungs",
        ON_ITS_SIDE: "the spine lies to one side of the lungs",
        UPSIDE_DOWN: "the lungs' apices point to the feet",
    }
    return (
        f"By the orientation in the header, {finding[posture]} in {scans}. The patient seems to lie "
        f"{posture} under a header that says otherwise, so right and left may be exchanged. Correct the header."
    )


def _is_upside_down(inside: np.ndarray) -> bool:
    """Lungs are widest at their bases. A cut through them would be wide too, but does not end in a tip."""
    inside = inside[bounding_box(inside)]
    end, areas = max(round(_END_SHARE * len(inside)), 1), inside.sum(axis=(1, 2))
    bottom, top = (
        np.ptp(np.flatnonzero(part.any(axis=(0, 1)))) / inside.shape[2] for part in (inside[:end], inside[-end:])
    )
    return bool(top > _WIDEST_APEX > bottom and areas[-2:].max() < _LARGEST_TIP * areas.max())


def _has_two_lungs_along_y(inside: np.ndarray) -> bool:
    profile = inside.sum(axis=(0, 2))
    front, middle, back = np.array_split(profile[profile > 0], 3)
    return bool(len(back) and middle.min() < 0.6 * min(front.max(), back.max()))
