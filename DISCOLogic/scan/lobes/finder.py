"""Puts lobes in the place of the lungs in a run's masks."""

from dataclasses import replace
from importlib import metadata

import numpy as np

from ...geometry.volume import Volume
from ...io.masks.lung_names import is_lobe
from ...runtime.progress import Progress
from ..masks.reader import LungMask
from ..study import Study
from .division import ImplausibleLobes, divide, sides_of
from .labels import LOBE_NAMES
from .network import LobeNetwork
from .weights import ModelFolder, find_weights, sha256_of


class LobeFinder:
    """Making one loads the model, so that a run that lacks it ends before its work."""

    def __init__(self, model: ModelFolder | None, progress: Progress) -> None:
        weights = find_weights(model, progress)
        self._network = LobeNetwork(weights)
        self._record = {"lungmask": metadata.version("lungmask"), "weights_sha256": sha256_of(weights)}

    def lobes(self, scan: Volume, sides: Volume, progress: Progress, until: float) -> LungMask:
        """`sides` has the labels of `segment_lungs`. Raises ImplausibleLobes."""
        with progress.stage("Finding the lobes", until):
            proposal = self._network.proposal(scan, sides, progress.advance)
        labels = divide(sides, proposal)
        return LungMask(labels, {label: LOBE_NAMES[label] for label in _labels_in(labels)})

    def divided(self, study: Study, progress: Progress, start: float, stop: float) -> Study:
        """A mask stays as it is if it has parts of its own, or if its lobes are implausible.

        The work takes `progress` from `start` to `stop`.
        """
        masks = {"fixed": study.fixed_mask, "moving": study.moving_mask}
        record, warnings = dict(study.record), list(study.warnings)
        for role, scan, share in (("fixed", study.fixed, 0.5), ("moving", study.moving, 1.0)):
            mask, entry = masks[role], record[f"{role}_mask"]
            names = [mask.names.get(label, "") for label in _labels_in(mask.labels)]
            if any(map(is_lobe, names)):
                continue
            if len(names) > 2:
                warnings.append(f"The {role} mask has {len(names)} regions of its own, so its lobes were not sought.")
                continue
            try:
                sides = mask.labels if entry["automatic"] else sides_of(mask.labels)
                lobes = self.lobes(scan.image, sides, progress, start + share * (stop - start))
            except ImplausibleLobes as reason:
                warnings.append(f"The lobes of the {role} scan were left out, as they cannot be trusted: {reason}.")
            else:
                masks[role] = replace(mask, labels=lobes.labels, names=lobes.names)
                labels = {str(label): name for label, name in lobes.names.items()}
                record[f"{role}_mask"] = entry | {"labels": labels, "lobes": self._record}
        return replace(study, fixed_mask=masks["fixed"], moving_mask=masks["moving"], record=record, warnings=warnings)


def _labels_in(mask: Volume) -> list[int]:
    counts = np.sum([np.bincount(plane[plane > 0], minlength=256) for plane in mask.values], axis=0)
    return np.flatnonzero(counts).tolist()
