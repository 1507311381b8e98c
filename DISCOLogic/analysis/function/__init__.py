"""Lung function: ventilation, the parametric response map, and their tables."""
