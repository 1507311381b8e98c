"""Puts lobes in the place of the lungs in a run's masks."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata

from ...io.masks.lung_names import is_lobe
from ...runtime.notices import note, warn
from ...runtime.progress import Progress
from ..lungs import Lungs
from ..reading import Source
from ..scan import Scan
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

    def find_lobes(self, scan: Scan, is_automatic: bool, progress: Progress, until: float) -> Lungs:
        """Divide a scan's lungs into lobes, or raise ImplausibleLobes. An automatic mask has its sides already."""
        sides = scan.lungs.labels if is_automatic else sides_of(scan.lungs)
        with progress.stage("Finding the lobes", until):
            proposal = self._network.proposal(scan.image, sides, progress.advance)
        lobes = replace(scan.lungs, labels=divide(sides, proposal), lobe_model=self._record)
        return replace(lobes, names={label: LOBE_NAMES[label] for label in lobes.numbers})

    def divide(self, scans: Sequence[Scan], sources: Sequence[Source], progress: Progress) -> list[Scan]:
        """Give both scans their lobes. A mask stays if it has parts of its own, or if its lobes are implausible."""
        divided = list(scans)
        for side, (scan, source, until) in enumerate(zip(scans, sources, (0.4, 0.75), strict=True)):
            names, role = [scan.lungs.names.get(label, "") for label in scan.lungs.numbers], source.role
            if any(map(is_lobe, names)):
                continue
            if len(names) > 2:
                note("no_lobes", f"The {role} mask has {len(names)} regions of its own, so its lobes were not sought.")
                continue
            try:
                divided[side] = scan.with_lungs(self.find_lobes(scan, source.mask is None, progress, until))
            except ImplausibleLobes as reason:
                warn("no_lobes", f"The lobes of the {role} scan were left out, as they cannot be trusted: {reason}.")
        progress.restart()
        return divided
