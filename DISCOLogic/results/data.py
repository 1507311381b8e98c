"""The little of a result that propagation and export work from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from ..analysis.common.legend import FAIL, VERDICTS
from ..geometry.grid import Grid
from ..runtime.notices import warn
from ..transform.field import DisplacementField

ROLES = ("fixed", "moving")
GRID_KEYS = ("size", "spacing_mm", "origin_mm", "direction")
"""The keys in `result.json` of the values of `Grid.to_itk`."""


@dataclass(frozen=True, eq=False)
class ResultData:
    field: DisplacementField
    """The displacement field (DVF), from fixed points to moving points."""
    record: dict[str, Any]
    """The content of `result.json` in today's form, with those paths of the inputs that are known."""
    read_mask: Callable[[str], sitk.Image]
    """Gives the lung labels of the "fixed" or the "moving" scan."""
    folder: Path | None = None
    """Where it was loaded from."""

    @cached_property
    def grids(self) -> dict[str, Grid]:
        return {role: Grid.from_itk(*(self.record["inputs"][role][key] for key in GRID_KEYS)) for role in ROLES}


def other_role(role: str) -> str:
    return "moving" if role == "fixed" else "fixed"


def warn_if_failed(record: Mapping[str, Any]) -> bool:
    """Repeat the verdict FAIL of a result or a cycle, which may be used long after it was shown. Tell if it failed."""
    if failed := record.get("quality", {}).get("verdict") == FAIL:
        warn("failed_registration", f"This registration's verdict is FAIL. {VERDICTS[FAIL]}")
    return failed
