"""One check of a registration, with its outcome in a sentence."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Check:
    name: str
    title: str
    verdict: str
    value: float | None
    unit: str
    text: str


def percent_of(flags: np.ndarray) -> float:
    return round(100 * float(flags.mean()), 1) if len(flags) else 0.0
