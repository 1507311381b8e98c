"""Segments a scan that came without a mask, with the help of the patient's other scan where that is needed."""

from ...errors import InputError
from ...runtime.notices import warn
from ..lungs import Lungs
from ..scan import Scan
from ..segmentation.coarse import CoarseScan
from ..segmentation.guidance import guided, weigh_alike
from ..segmentation.lungs import segment_lungs
from ..segmentation.plausibility import mask_doubts, missed_lung, too_large
from ..segmentation.sides import LUNG_NAMES

Outcome = Lungs | InputError
"""What a search gives: the lungs, or the reason for none."""


def search_lungs(scan: Scan, name: str, coarse: CoarseScan | None = None) -> Outcome:
    """Segment a scan on its own. `name` stands for it in messages."""
    coarse = coarse or scan.coarse
    try:
        labels = segment_lungs(coarse, scan.image.grid, name)
    except InputError as error:
        return error
    if excess := too_large(labels):
        return InputError(
            f"The lungs found in the {name} cannot be right: {excess}. Mend the scan, or give a lung mask."
        )
    inside = coarse.marked(labels)
    doubts = mask_doubts(coarse, labels, inside) + missed_lung(coarse, inside)
    return Lungs(labels, dict(LUNG_NAMES), doubts, coarse.weight_g(inside))


def accept_lungs(scan: Scan, name: str, found: Outcome, other: Outcome | None = None) -> Lungs:
    """Give the lungs that were found, with their warnings, or raise the reason for none.

    If they are missing, doubtful or too light, they are first sought again where the `other` scan has sound ones.
    """
    look = "Look at the mask before using the result."
    if (guide := _if_sound(other)) and (again := _search_again(scan, name, _if_sound(found), guide)):
        found = again
        text = (
            f"The lungs in the {name} could not be found from it alone, and were sought where the other scan has them."
        )
        warn("lungs_from_other_scan", f"{text} {look}")
    if isinstance(found, InputError):
        raise found
    if len(found.numbers) == 1:
        warn(
            "one_lung", f"Only one lung was found in the {name}. It was taken to be the {LUNG_NAMES[found.numbers[0]]}."
        )
    for doubt in found.doubts:
        warn("doubtful_mask", f"The lungs found in the {name} are doubtful: {doubt}. {look}")
    return found


def _search_again(scan: Scan, name: str, own: Lungs | None, guide: Lungs) -> Lungs | None:
    if own and (own.weight_g > guide.weight_g or weigh_alike(own.weight_g, guide.weight_g)):
        return None
    again = _if_sound(search_lungs(scan, name, guided(scan.coarse, guide.labels)))
    return again if again and weigh_alike(again.weight_g, guide.weight_g) else None


def _if_sound(outcome: Outcome | None) -> Lungs | None:
    return outcome if isinstance(outcome, Lungs) and not outcome.doubts else None
