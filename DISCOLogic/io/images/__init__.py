"""Scans and other images, in every format."""
