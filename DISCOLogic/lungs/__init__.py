"""Lung segmentation, and the pre-alignment of the masks."""
