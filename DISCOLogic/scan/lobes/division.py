"""Divides a lung mask by the lobes that were proposed for it, unless they cannot be right."""

import numpy as np

from ...geometry import morphology, tallies
from ...geometry.components import components
from ...geometry.distance import fill_from_nearest
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ..lungs import Lungs
from ..segmentation.sides import LEFT, LUNG_NAMES, RIGHT
from .labels import LEFT_LOWER, LEFT_UPPER, LOBE_NAMES, RIGHT_LOWER, RIGHT_MIDDLE, RIGHT_UPPER

_LOBES_OF = {RIGHT: (RIGHT_UPPER, RIGHT_MIDDLE, RIGHT_LOWER), LEFT: (LEFT_UPPER, LEFT_LOWER)}
# Shares of a lung
_MOST_ASTRAY = 0.1  # on the wrong side, or apart from their lobes
_MOST_UNMATCHED = 0.2  # where the network and the mask disagree on what is lung
_SMALLEST_LOBE = 0.02  # the middle lobe is about a sixth of the right lung
# The first lobe's centre lies further than the second's along a direction, in z, y, x.
_ABOVE, _IN_FRONT = ("above", (1, 0, 0)), ("in front of", (0, -1, 0))
_ORDER = (
    (LEFT_UPPER, _ABOVE, LEFT_LOWER),
    (LEFT_UPPER, _IN_FRONT, LEFT_LOWER),
    (RIGHT_UPPER, _ABOVE, RIGHT_MIDDLE),
    (RIGHT_UPPER, _ABOVE, RIGHT_LOWER),
    (RIGHT_MIDDLE, _IN_FRONT, RIGHT_LOWER),
)


class ImplausibleLobes(Exception):
    """Its message is the reason, as a clause."""


def sides_of(lungs: Lungs) -> Volume:
    """Relabel a mask as RIGHT and LEFT, which are the sides that the analysis finds in it."""
    mask = lungs.labels
    if lungs.side_of_label is not None:
        return mask.with_values(lungs.side_of_label[mask.values])
    if lungs.sides is None:
        raise ImplausibleLobes("its mask does not show a right and a left lung apart")
    return mask.with_values(_nearest_on(mask.grid, lungs.sides) * (mask.values > 0))


def divide(sides: Volume, proposal: Volume) -> Volume:
    """Give each voxel of the RIGHT and the LEFT lung the nearest lobe of its side. No other voxel gets a label.

    `proposal` lies on some of the voxels of `sides.reoriented()`.
    """
    upright, lobes = sides.reoriented(), sides.with_values(np.zeros_like(sides.values))
    lungs = _nearest_on(proposal.grid, upright)
    outside, proposed = np.count_nonzero(proposal.values[lungs == 0]), np.count_nonzero(proposal.values)
    if outside > _MOST_UNMATCHED * proposed:
        raise ImplausibleLobes(f"{outside / proposed:.0%} of the network's lobes lie outside the lungs")
    for side in _LOBES_OF:
        if not (lung := upright.values == side).any():
            continue
        cores = _cores(proposal, lungs == side, side)
        _check_order(cores)
        box = morphology.bounding_box(lung)
        target = lobes.reoriented().cropped(box)
        np.copyto(target.values, _nearest_on(target.grid, fill_from_nearest(cores)), where=lung[box])
    return lobes


def _cores(proposal: Volume, lung: np.ndarray, side: int) -> Volume:
    """Find the largest connected component of each lobe within its lung, cropped to that lung."""
    name = f"the {LUNG_NAMES[side]}"
    if not (size := np.count_nonzero(lung)):
        raise ImplausibleLobes(f"{name} is too small to divide")
    box = morphology.bounding_box(lung)
    labels = proposal.values[box] * lung[box]
    own = np.count_nonzero(np.isin(labels, _LOBES_OF[side])) / size
    if (foreign := np.count_nonzero(labels) / size - own) > _MOST_ASTRAY:
        raise ImplausibleLobes(f"the network put lobes of the other side in {foreign:.0%} of {name}")
    if own < 1 - _MOST_UNMATCHED:
        raise ImplausibleLobes(f"the network's lobes cover only {own:.0%} of {name}")
    cores = np.zeros_like(labels)
    for lobe in _LOBES_OF[side]:
        pieces = components(labels == lobe, _SMALLEST_LOBE * size)
        if not pieces:
            raise ImplausibleLobes(
                f"the {LOBE_NAMES[lobe]} is missing, or has no piece of {_SMALLEST_LOBE:.0%} of its lung"
            )
        piece_box, piece = pieces[0]
        cores[piece_box][piece] = lobe
    if (detached := own - np.count_nonzero(cores) / size) > _MOST_ASTRAY:
        raise ImplausibleLobes(f"{detached:.0%} of {name} lies in pieces apart from their lobes")
    return proposal.cropped(box).with_values(cores)


def _check_order(cores: Volume) -> None:
    shapes = {lobe: cores.values == lobe for lobe in LOBE_NAMES}
    centres = {lobe: cores.grid.to_points(tallies.centre(shape)) for lobe, shape in shapes.items() if shape.any()}
    for first, (relation, direction), second in _ORDER:
        if first in centres and np.dot(centres[first] - centres[second], direction) <= 0:
            raise ImplausibleLobes(f"the {LOBE_NAMES[first]} does not lie {relation} the {LOBE_NAMES[second]}")


def _nearest_on(grid: Grid, labels: Volume) -> np.ndarray:
    """Onto a parallel grid. Beyond the labels, their edge is continued."""
    axes = zip(grid.axis_indices_in(labels.grid) or (), labels.grid.shape, strict=True)
    return labels.values[np.ix_(*(np.rint(indices).astype(int).clip(0, count - 1) for indices, count in axes))]
