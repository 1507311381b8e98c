"""A generated chest that breathes, with exactly known motion: for the demo, the tests and the manual's pictures."""

from .breathing import Phantom, breathing_phantom, small_phantom

__all__ = ["Phantom", "breathing_phantom", "small_phantom"]
