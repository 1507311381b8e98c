"""What sets the two scans of a pair apart, or puts one in doubt, with the sentences that say so."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..runtime.notices import warn
from .acquisition.missing_lung import MissingLung
from .acquisition.posture import posture_text
from .acquisition.sorting import SortingArtefact

ROLES = ("fixed", "moving")


@dataclass(frozen=True, eq=False)
class Flaws:
    """Each sequence has the fixed scan's entry, and then the moving scan's."""

    missing_lung: MissingLung | None = None
    postures: Sequence[str | None] = (None, None)
    artefacts: Sequence[Sequence[SortingArtefact]] = ((), ())
    blurs_mm: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))
    """The σ along z, y and x that makes a scan as soft as the other."""
    is_cut: Sequence[bool] = (False, False)
    """Whether its field of view cuts the lungs."""
    two_patient_ids: bool = False

    def patient_texts(self) -> list[str]:
        text = "The two scans have different patient IDs. Anonymising can do that: check that they are of one patient."
        return [text] * self.two_patient_ids

    def posture_texts(self) -> list[str]:
        if self.postures[0] and self.postures[0] == self.postures[1]:
            return [posture_text(self.postures[0], "both scans")]
        found = zip(self.postures, ROLES, strict=True)
        return [posture_text(posture, f"the {role} scan") for posture, role in found if posture]

    def artefact_texts(self) -> list[str]:
        return [
            f"The {role} scan has a sorting or motion artefact: its anatomy jumps between slices at z = "
            + ", ".join(f"{z:.4g}" for artefact in artefacts for z in np.round(artefact.steps_mm, 1))
            + " mm. The map and the ventilation there are not to be trusted, and the doubt map marks them."
            for artefacts, role in zip(self.artefacts, ROLES, strict=True)
            if artefacts
        ]

    def warn(self) -> None:
        texts = {
            "two_patient_ids": self.patient_texts(),
            "missing_lung": [self.missing_lung.text] if self.missing_lung else [],
            "posture": self.posture_texts(),
            "sorting_artefact": self.artefact_texts(),
            "unequal_sharpness": [
                f"The {softer} scan is less sharp than the {role} one, by a blur of σ = {blur[1:].max():.2g} mm, as "
                "from another kernel or from motion. The two were matched for the registration. But sharpness shifts "
                "LAA, Perc15 and the response classes, so do not compare those with another protocol's."
                for blur, role, softer in zip(self.blurs_mm, ROLES, ROLES[::-1], strict=True)
                if blur[1:].any()
            ],
            "lungs_cut_off": [
                f"The {role} scan cuts off a part of the lungs. Its volumes and density figures are of the rest "
                "alone, and the ventilation is less sure within a centimetre of the cut."
                for role in itertools.compress(ROLES, self.is_cut)
            ],
        }
        for code, sentences in texts.items():
            for sentence in sentences:
                warn(code, sentence)
