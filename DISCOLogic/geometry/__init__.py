"""Grids and volumes, with sampling, filters and morphology."""
