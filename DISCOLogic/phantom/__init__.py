"""A generated chest that breathes, with exactly known motion: for the demo, the tests and the manual's pictures."""

from .breathing import Phantom, breathing_phantom, small_phantom
from .cycle import PhantomCycle, breathing_cycle

DEEP_BREATH = 1.4
"""The demos' `excursion`. With less, the analysis warns that the breath is shallow."""

__all__ = ["DEEP_BREATH", "Phantom", "PhantomCycle", "breathing_cycle", "breathing_phantom", "small_phantom"]
