"""Names, units and colours of what the analysis gives. Imports only the standard library, for the Slicer module."""

from typing import NamedTuple


class ResponseClass(NamedTuple):
    value: int
    key: str
    name: str
    rgb: tuple[int, int, int]


class Column(NamedTuple):
    title: str
    unit: str
    decimals: int


class MapLegend(NamedTuple):
    title: str
    meaning: str
    range: tuple[float, float]


PASS, REVIEW, FAIL, SKIPPED = "pass", "review", "fail", "skipped"

VERDICTS = {
    PASS: "The checks found no sign of misalignment.",
    REVIEW: "Look at the overlays and the doubt map before using this result.",
    FAIL: "The scans are not aligned. Do not use this result.",
}

PRM_CLASSES = (
    ResponseClass(1, "normal", "Normal", (40, 170, 70)),
    ResponseClass(2, "fsad", "Functional small-airway disease", (250, 215, 30)),
    ResponseClass(3, "emphysema", "Emphysema", (220, 40, 35)),
    ResponseClass(4, "unclassified", "Unclassified", (150, 150, 160)),
)

MAPS = {
    "ventilation": MapLegend("Ventilation", "Local volume gained on inhaling, over the exhaled volume", (0.0, 1.5)),
    "density_ventilation": MapLegend(
        "Ventilation from density", "Air gained on inhaling, over the air left at exhale", (0.0, 1.5)
    ),
    "prm": MapLegend("Parametric response map", "Classes from the density of each place in both scans", (0, 4)),
    "anisotropy": MapLegend(
        "Anisotropic deformation index", "0 where tissue stretches alike in all directions", (0, 1)
    ),
    "doubt": MapLegend("Doubt", "0 where the two scans coincide, 1 where they do not", (0.0, 1.0)),
}

COLUMNS = {
    "label": Column("Label", "", 0),
    "name": Column("Region", "", 0),
    "fixed_ml": Column("Fixed volume", "ml", 1),
    "moving_ml": Column("Moving volume", "ml", 1),
    "covered_percent": Column("Seen in both scans", "%", 1),
    "volume_change_ml": Column("Volume change", "ml", 1),
    "volume_change_percent": Column("Volume change, of inhale", "%", 1),
    "ventilation_mean": Column("Ventilation", "", 3),
    "ventilation_share_percent": Column("Share of ventilation", "%", 2),
    "jacobian_mean": Column("Jacobian mean", "", 4),
    "jacobian_sd": Column("Jacobian SD", "", 4),
    "jacobian_min": Column("Jacobian minimum", "", 3),
    "jacobian_q1": Column("Jacobian 1st percentile", "", 3),
    "jacobian_q99": Column("Jacobian 99th percentile", "", 3),
    "jacobian_max": Column("Jacobian maximum", "", 3),
    "prm_normal_percent": Column("Normal", "%", 2),
    "prm_fsad_percent": Column("Small-airway disease", "%", 2),
    "prm_emphysema_percent": Column("Emphysema", "%", 2),
    "prm_unclassified_percent": Column("Unclassified", "%", 2),
    "laa950_inhale_percent": Column("LAA-950, inhale", "%", 2),
    "laa856_exhale_percent": Column("LAA-856, exhale", "%", 2),
    "perc15_inhale_hu": Column("Perc15, inhale", "HU", 0),
    "perc15_exhale_hu": Column("Perc15, exhale", "HU", 0),
    "prm_excluded_percent": Column("In no response class", "%", 2),
}

LEAST_EXHALE_PERCENT = 10
"""Of the inhaled volume. Less is no full exhale: the paper's COPD patients exhale 12% or more (Table II)."""


def void_columns(density_valid: bool, is_exhaled: bool) -> list[str]:
    """Name the figures that do not hold, if the values are no densities or there was no full exhale."""
    kinds = ("prm_", "laa", "perc15_") if not density_valid else () if is_exhaled else ("prm_", "laa856_")
    return [name for name in COLUMNS if name.startswith(kinds)]
