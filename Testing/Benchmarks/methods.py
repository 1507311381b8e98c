"""What is run on a case: a preset or a peer, perhaps with changed parameters."""

from dataclasses import dataclass, field
from importlib.util import find_spec

from DISCOLogic import InputError, Parameters
from DISCOLogic.parameters import PRESETS

from .peers import PEER_MODULES, PEERS


@dataclass(frozen=True)
class Method:
    name: str
    base: str
    changes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "Method":
        """From "fast", or from a named variant such as "no-keypoints=paper:keypoint_weight=0,iterations=20"."""
        head, _, changes = text.partition(":")
        name, _, base = head.rpartition("=")
        pairs = (change.partition("=") for change in changes.split(",") if change)
        method = cls(name or text, base, {parameter.strip(): value for parameter, _, value in pairs})
        method._check()
        return method

    @property
    def is_peer(self) -> bool:
        return self.base in PEERS

    def parameters(self) -> Parameters:
        return Parameters.preset(self.base).replace(**self.changes)

    def _check(self) -> None:
        if self.base in PRESETS:
            self.parameters()
        elif not self.is_peer:
            raise InputError(f"There is no method {self.base!r}. Choose from {', '.join([*PRESETS, *PEERS])}.")
        elif any(name != "iterations" or not value.isdecimal() for name, value in self.changes.items()):
            raise InputError(f"The method {self.name!r} cannot be run: a peer takes only iterations=N.")
        elif not all(map(find_spec, PEER_MODULES[self.base])):
            raise InputError(f"{self.base} is not installed. Install it as docs/benchmarks.md says, or leave it out.")
