"""Lung segmentation from grey values and shape alone."""

from .steps import LUNG_NAMES, segment_lungs

__all__ = ["LUNG_NAMES", "segment_lungs"]
