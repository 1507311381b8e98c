"""Lung masks, given or found, and the checks that they belong to their scan."""
