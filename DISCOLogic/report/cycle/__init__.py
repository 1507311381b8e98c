"""The report of a breathing cycle."""

from .page import write_cycle_report
from .views import Frame, Views

__all__ = ["Frame", "Views", "write_cycle_report"]
