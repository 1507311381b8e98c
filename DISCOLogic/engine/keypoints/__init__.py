"""Regularised keypoint correspondences (section II-C)."""
