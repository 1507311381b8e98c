"""Grids, resampling, and transforms with their Jacobian and inverse."""
