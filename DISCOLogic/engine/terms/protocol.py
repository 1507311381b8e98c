"""What every term of the objective offers."""

from typing import Protocol

from ...transform.field import Field


class Term(Protocol):
    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        """Return the weighted energy of y = x + displacement, and add its derivative to gradient."""
