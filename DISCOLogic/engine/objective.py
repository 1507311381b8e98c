"""A weighted sum of terms, such as equation 11."""

import math

import numpy as np

from ..transform.field import Field
from .terms.protocol import Term


class Objective:
    """Terms of weight 0 are left out. Once one is infinite the others are not evaluated, so put that one first."""

    def __init__(self, *terms: tuple[float, Term]) -> None:
        self._terms = [(weight, term) for weight, term in terms if weight > 0]

    def __call__(self, displacement: Field, gradient: Field) -> float:
        """Return the energy, and overwrite gradient with its derivative."""
        gradient.fill(0)
        total = 0.0
        for weight, term in self._terms:
            total += term(displacement, gradient, weight)
            if not math.isfinite(total):
                return math.inf
        return total


def energy(term: Term, displacement: Field) -> float:
    return term(displacement, np.zeros_like(displacement), 1.0)
