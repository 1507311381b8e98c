"""Threads, compiled kernels, progress and warnings."""
