"""Whole cohorts, on this machine or on a Dask cluster."""

from .run import run_batch
from .summary import CaseSummary

__all__ = ["CaseSummary", "run_batch"]
