"""The checks of the scans themselves. However well they are aligned, these flaws make a figure mislead."""

from ...scan.blanking import hides_pleura
from ...scan.flaws import ROLES
from ...scan.pair import ScanPair
from ...scan.segmentation.guidance import weigh_alike
from ...transform.protocol import Transform
from ..common.legend import PASS, REVIEW
from ..common.overlay import Overlay
from .check import Check
from .doubt import in_artefacts


def scan_checks(pair: ScanPair, y: Transform, overlay: Overlay, density_valid: bool) -> list[Check]:
    flaws = pair.flaws
    doubts = [
        f"The {ROLES[side]} mask is doubtful: {doubt}." for side in (0, 1) for doubt in pair.scans[side].lungs.doubts
    ]
    hidden = hides_pleura(pair.fixed), hides_pleura(pair.moving)
    if hidden[0] != hidden[1]:
        doubts.append(
            f"The blank around the {ROLES[hidden[1]]} scan's lungs covers their outermost layer too. They seem smaller "
            "than they are, which biases the ventilation. Use the scan as it was before blanking."
        )
    missing = [flaws.missing_lung.text] if flaws.missing_lung else []
    weights = pair.fixed.lungs.weight_g, pair.moving.lungs.weight_g
    if density_valid and not (missing or any(flaws.is_cut) or weigh_alike(*weights)):
        missing.append(
            f"The two masks cannot be the same lungs: the fixed one holds {weights[0]:.4g} g of tissue, and the moving "
            f"one {weights[1]:.4g} g. A mask is wrong, much lung has turned opaque, or the scans are of two patients."
        )
    checks = (
        ("mask_shape", "Mask shape", doubts, "Both masks have the volume and the shape of lungs."),
        (
            "same_lungs",
            "Same lungs",
            flaws.patient_texts() + missing,
            "Nothing speaks against the two masks being the same lungs.",
        ),
        ("orientation", "Orientation", flaws.posture_texts(), "Nothing speaks against the headers' orientation."),
        ("sorting", "Sorting artefacts", flaws.artefact_texts(), "Neither scan has a step between its slices."),
    )
    shape, same_lungs, orientation, sorting = (
        Check(name, title, REVIEW if texts else PASS, None, "", " ".join(texts) or all_is_well)
        for name, title, texts, all_is_well in checks
    )
    lungs = overlay.fixed_labels > 0
    if flaws.missing_lung and flaws.missing_lung.lacking == 1:
        same_lungs = same_lungs.at(overlay.volume(lungs & ~overlay.covered))
    if any(flaws.artefacts):
        sorting = sorting.at(overlay.volume(lungs & in_artefacts(overlay.grid, y, flaws.artefacts)))
    return [shape, same_lungs, orientation, sorting]
