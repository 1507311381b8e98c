"""Segmentation from grey values and shape alone."""
