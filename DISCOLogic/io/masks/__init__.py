"""Lung masks and segmentations."""
