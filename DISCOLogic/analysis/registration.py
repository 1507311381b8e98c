"""What a finished registration hands to the analysis and the report."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..engine.chest.scans import ChestPair
from ..engine.keypoints.matching import Matches
from ..geometry.volume import Volume
from ..scan.acquisition.correction import CorrectedScan
from ..scan.acquisition.flaws import Flaws
from ..transform.field import DisplacementField


@dataclass(frozen=True, kw_only=True, eq=False)
class Registration:
    """Scans are in HU, each on its own grid as acquired. Masks are uint8 labels on those grids."""

    fixed: CorrectedScan
    moving: CorrectedScan
    fixed_mask: Volume
    moving_mask: Volume
    fixed_label_names: dict[int, str]
    moving_label_names: dict[int, str]
    field: DisplacementField
    matches: Matches
    chests: ChestPair | None = None
    """The whole scans with their anatomy, if the chest was registered. The field is then a `SlidingField`."""
    scale: float = 1.0
    """The chest's size beside an adult's. `chests` alone are magnified by its inverse."""
    flaws: Flaws = Flaws()
    mask_doubts: Sequence[Sequence[str]] = ((), ())
    """For each mask, the reasons why it cannot be lungs."""
    lung_weights_g: tuple[float, float] | None = None
    """Of the tissue in each mask."""
    is_quiet_breath: bool = False
    """Whether the scans are known to be phases of a 4DCT."""
