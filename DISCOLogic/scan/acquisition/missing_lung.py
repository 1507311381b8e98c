"""Finds a lung that one scan of a pair lacks, as after surgery or a collapse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.volume import Volume
from ..lungs import Lungs
from ..segmentation.sides import LEFT, LUNG_NAMES, RIGHT

_WIDEST_SINGLE_LUNG = 0.6  # the standard deviation of its x, as a share of that of both lungs
_MOST_UNEQUAL_CHANGE = 2.5  # no breath shrinks one lung so much more than the other


@dataclass(frozen=True, eq=False)
class MissingLung:
    side: int
    lacking: int
    """0 for the fixed scan, and 1 for the moving one."""
    is_cut: bool
    """Whether that scan's field of view cuts the lungs."""
    regions: tuple[Volume | None, ...]
    """In each scan that has some of it, the places that are nearer to that lung than to the other."""

    @property
    def text(self) -> str:
        cause = (
            "its field of view leaves it out" if self.is_cut else "it was removed, has collapsed or is not in the mask"
        )
        return (
            f"The {LUNG_NAMES[self.side]} is missing from the {('fixed', 'moving')[self.lacking]} scan, or nearly "
            f"so: {cause}. Only the {LUNG_NAMES[RIGHT + LEFT - self.side]} was registered, and the volume change, "
            "the ventilation and the response classes are of that lung alone."
        )


def _points_by_side(lungs: Lungs) -> dict[int, np.ndarray] | None:
    if lungs.sides is None:
        return None
    sides = lungs.sides.values[lungs.coarse.values > 0]
    return {side: lungs.points[sides == side] for side in (RIGHT, LEFT)}


def find_missing_lung(scans: Sequence[Lungs], is_cut: Sequence[bool]) -> MissingLung | None:
    """Find a lung that one scan lacks. A field of view that `is_cut` may leave little of one, which is no loss."""
    lungs, points = [_points_by_side(each) for each in scans], [each.points for each in scans]
    if lungs[0] and lungs[1]:
        right, left = (len(lungs[1][side]) / len(lungs[0][side]) for side in (RIGHT, LEFT))
        if 1 / _MOST_UNEQUAL_CHANGE < right / left < _MOST_UNEQUAL_CHANGE:
            return None
        shares = np.array(
            [[len(each[side]) / sum(map(len, each.values())) for side in (RIGHT, LEFT)] for each in lungs if each]
        )
        lacking, column = (int(index) for index in np.unravel_index(shares.argmin(), shares.shape))
        if is_cut[lacking]:
            return None
        side = (RIGHT, LEFT)[column]
    elif both := lungs[0] or lungs[1]:
        lacking = int(not lungs[1])
        if points[lacking][:, 2].std() > _WIDEST_SINGLE_LUNG * points[1 - lacking][:, 2].std():
            return None  # two lungs that the mask does not part
        side = min(both, key=lambda side: _likeness(points[lacking], both[side]))
    else:
        return None
    regions = tuple(each.sides and each.sides.with_values(each.sides.values == side) for each in scans)
    return MissingLung(side, lacking, is_cut[lacking], regions)


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """Measure how two sets of points overlap once their centres and sizes agree. The lungs mirror each other."""
    edges = [np.linspace(-3, 3, 13)] * 3
    shares = (np.histogramdd((at - at.mean(0)) / (at.std(0) + 1e-6), edges)[0] / len(at) for at in (first, second))
    return float(np.minimum(*shares).sum())
