"""A weighted sum of terms, such as equation 11."""

import math

import numpy as np

from ..runtime.parallel import both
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


class SideBySide:
    """The sum of two objectives, each with half of the threads, so that each one's data stay in one core's cache."""

    def __init__(self, first: Objective, second: Objective, like: Field) -> None:
        self._first, self._second, self._spare = first, second, np.empty_like(like)

    def __call__(self, displacement: Field, gradient: Field) -> float:
        energies = both(lambda: self._first(displacement, gradient), lambda: self._second(displacement, self._spare))
        gradient += self._spare
        return sum(energies)


def energy(term: Term, displacement: Field) -> float:
    return term(displacement, np.zeros_like(displacement), 1.0)
