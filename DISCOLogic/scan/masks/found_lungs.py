"""Segments a scan that came without a mask, with the help of the patient's other scan where that is needed."""

from dataclasses import dataclass

from ...errors import InputError
from ...geometry.tallies import label_counts
from ..acquisition.correction import CorrectedScan
from ..segmentation.coarse import CoarseScan
from ..segmentation.guidance import guided, weigh_alike
from ..segmentation.lungs import segment_lungs
from ..segmentation.plausibility import mask_doubts, missed_lung, too_large
from ..segmentation.sides import LUNG_NAMES
from .reader import LungMask


@dataclass(frozen=True, eq=False)
class FoundLungs:
    """The outcome of a segmentation, which is a mask or the reason for none. `name` stands for the scan in messages."""

    scan: CorrectedScan
    name: str
    outcome: LungMask | InputError
    is_mended: bool = False

    @classmethod
    def search(cls, scan: CorrectedScan, name: str, coarse: CoarseScan | None = None) -> "FoundLungs":
        coarse = coarse or scan.coarse
        try:
            labels = segment_lungs(coarse, scan.image.grid, name)
        except InputError as error:
            return cls(scan, name, error)
        if excess := too_large(labels):
            remedy = "Mend the scan, or give a lung mask."
            return cls(scan, name, InputError(f"The lungs found in the {name} cannot be right: {excess}. {remedy}"))
        inside = coarse.marked(labels)
        doubts, weight_g = mask_doubts(coarse, labels, inside) + missed_lung(coarse, inside), coarse.weight_g(inside)
        return cls(scan, name, LungMask(labels, dict(LUNG_NAMES), doubts=doubts, weight_g=weight_g))

    def mended(self, other: LungMask | InputError | None) -> "FoundLungs":
        """Search again where the other scan's sound lungs lie, if these are missing, doubtful or too light."""
        if not isinstance(other, LungMask) or other.doubts:
            return self
        if (own := self._sound) and (own.weight_g > other.weight_g or weigh_alike(own.weight_g, other.weight_g)):
            return self
        again = FoundLungs.search(self.scan, self.name, guided(self.scan.coarse, other.labels))
        if (mask := again._sound) and weigh_alike(mask.weight_g, other.weight_g):
            return FoundLungs(self.scan, self.name, mask, is_mended=True)
        return self

    def accepted(self, warnings: list[str]) -> LungMask:
        """Give the mask with its warnings, or raise the reason for none."""
        if isinstance(mask := self.outcome, InputError):
            raise mask
        if self.is_mended:
            warnings.append(
                f"The lungs in the {self.name} could not be found from it alone, and were sought where the other scan "
                "has them. Look at the mask before using the result."
            )
        if len(sides := label_counts(mask.labels.values).nonzero()[0]) == 1:
            name = LUNG_NAMES[int(sides[0])]
            warnings.append(f"Only one lung was found in the {self.name}. It was taken to be the {name}.")
        warnings += [
            f"The lungs found in the {self.name} are doubtful: {doubt}. Look at the mask before using the result."
            for doubt in mask.doubts
        ]
        return mask

    @property
    def _sound(self) -> LungMask | None:
        return self.outcome if isinstance(self.outcome, LungMask) and not self.outcome.doubts else None
