"""How deep the breath between the two scans is, and what that leaves of lung function."""

from dataclasses import dataclass

from ...runtime.notices import note, warn
from ..common.legend import LEAST_EXHALE_PERCENT

_TIE = 0.002  # of the volume: scans as alike as this keep the usual roles
_SAME_BREATH_PERCENT = 4  # about half of a quiet breath
_FULL_EXHALE_PERCENT = 17  # a quiet breath is shallower, and so is all that some COPD patients can exhale


@dataclass(frozen=True)
class BreathDepth:
    volume_ratio: float
    """The moving lungs' volume over the fixed ones'."""
    is_quiet: bool = False
    """Whether the scans are known to be of quiet breathing, as the phases of a 4DCT are."""

    @property
    def fixed_is_inhale(self) -> bool:
        return self.volume_ratio <= 1 + _TIE

    @property
    def percent(self) -> float:
        """The share of the inhaled volume that was exhaled."""
        return round(100 * (1 - min(self.volume_ratio, 1 / self.volume_ratio)), 1)

    @property
    def is_same_breath(self) -> bool:
        return self.percent < _SAME_BREATH_PERCENT

    @property
    def may_be_full_exhale(self) -> bool:
        return self.percent >= LEAST_EXHALE_PERCENT and not self.is_quiet

    def warn(self) -> None:
        change = f"the lung volumes differ by {self.percent:.0f}%"
        without = "The response map and air trapping need a full exhale, and are not given."
        if self.is_same_breath:
            text = f"The two scans are at much the same breath ({change}), so they show no ventilation. {without}"
            warn("same_breath", text)
            return
        if not self.fixed_is_inhale:
            text = "The lungs are larger in the moving scan, so lung function takes that scan as the inhale."
            note("moving_is_inhale", text)
        if not self.may_be_full_exhale:
            (note if self.is_quiet else warn)("quiet_breath", f"The breath is a quiet one ({change}). {without}")
        elif self.percent < _FULL_EXHALE_PERCENT:
            warn(
                "shallow_breath",
                f"The breath is shallow ({change}). The response map and air trapping hold only if the patient "
                "could exhale no further.",
            )
