"""What a finished registration hands to the analysis and the report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from ..geometry.displacement import DisplacementField


@dataclass(frozen=True, kw_only=True, eq=False)
class Registration:
    """Scans are in HU, each on its own grid with any orthonormal direction. Masks are uint8 labels on those grids."""

    fixed: sitk.Image
    moving: sitk.Image
    fixed_mask: sitk.Image
    moving_mask: sitk.Image
    fixed_label_names: dict[int, str]
    moving_label_names: dict[int, str]
    displacement: sitk.Image
    """u in LPS mm: the fixed point x lies at x + u(x) in the moving scan."""
    fixed_keypoints: np.ndarray
    moving_keypoints: np.ndarray
    """The discrete matches of `fixed_keypoints`, (N, 3) in LPS mm. There may be none."""
    keypoint_disagreement_mm: np.ndarray
    """How far apart the best matches of the two search directions are, (N,)."""

    @cached_property
    def field(self) -> DisplacementField:
        return DisplacementField(self.displacement)
