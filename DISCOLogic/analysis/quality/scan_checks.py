"""The checks of the scans themselves. However well they are aligned, these flaws make a figure mislead."""

from ...acquisition.flaws import Flaws
from ..common.legend import PASS, REVIEW
from .check import Check


def scan_checks(flaws: Flaws) -> list[Check]:
    missing = [flaws.missing_lung.text] if flaws.missing_lung else []
    checks = (
        ("same_lungs", "Same lungs", missing, "Neither scan lacks a lung that the other has."),
        ("orientation", "Orientation", flaws.posture_texts(), "Nothing speaks against the headers' orientation."),
        ("sorting", "Sorting artefacts", flaws.artefact_texts(), "Neither scan has a step between its slices."),
    )
    return [
        Check(name, title, REVIEW if texts else PASS, None, "", " ".join(texts) or all_is_well)
        for name, title, texts, all_is_well in checks
    ]
