"""Every parameter of the registration, documented once. Imports only the standard library."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .errors import InputError


@dataclass(frozen=True)
class Description:
    """What help texts, the panel and the manual say of one parameter."""

    name: str
    type: type
    text: str
    group: str
    unit: str = ""
    symbol: str = ""
    minimum: float = 0
    maximum: float = 1e9
    choices: tuple[str, ...] = ()


def _parameter(default: Any, group: str, text: str, **details: Any) -> Any:
    return dataclasses.field(default=default, metadata={"group": group, "text": text, **details})


_DENSE = "Dense registration"


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The settings of a registration. `Parameters()` is the preset "default"."""

    distance: str = _parameter("lcc", _DENSE, "The image distance.", symbol="D", choices=("ngf", "lcc"))
    curvature_weight: float = _parameter(2.0, _DENSE, "Weight of the curvature regulariser.", symbol="α")
    keypoint_weight: float = _parameter(1.0, _DENSE, "0 switches keypoints off.", symbol="δK / D")
    iterations: int = _parameter(50, _DENSE, "Most L-BFGS iterations on a level.", maximum=10_000)

    def __post_init__(self) -> None:
        for description in self.describe():
            object.__setattr__(self, description.name, _checked(description, getattr(self, description.name)))

    @classmethod
    def preset(cls, name: str = "default") -> "Parameters":
        """One of "default", "paper" and "fast"."""
        if name not in PRESETS:
            raise InputError(f"There is no preset {name!r}. Choose one of {', '.join(PRESETS)}.")
        return cls(**PRESETS[name])

    @classmethod
    def describe(cls) -> list[Description]:
        return [Description(field.name, type(field.default), **field.metadata) for field in dataclasses.fields(cls)]

    def replace(self, /, **changes: Any) -> "Parameters":
        """A copy with some values changed. Values may be text, as on a command line."""
        names = list(self.to_dict())
        for name in changes:
            if name not in names:
                alike = difflib.get_close_matches(name, names, 1)
                remedy = f"Did you mean {alike[0]!r}?" if alike else "`disco register --help` lists the parameters."
                raise InputError(f"There is no parameter {name!r}. {remedy}")
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


PRESETS: Mapping[str, Mapping[str, Any]] = {
    "default": {},
    "paper": {"distance": "ngf"},
    "fast": {"iterations": 20},
}

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "1": True, "false": False, "off": False, "no": False, "0": False}


def _checked(description: Description, value: Any) -> Any:
    word = str(value).strip().lower()
    if description.type is bool:
        if word in _SWITCH_WORDS:
            return _SWITCH_WORDS[word]
        wanted = "true or false"
    elif description.choices:
        if word in description.choices:
            return word
        wanted = "one of " + ", ".join(description.choices)
    else:
        try:
            number = float(word)
        except ValueError:
            number = math.nan
        whole = description.type is int
        if description.minimum <= number <= description.maximum and (not whole or number.is_integer()):
            return description.type(number)
        wanted = f"a {'whole ' if whole else ''}number from {description.minimum:g} to {description.maximum:g}"
    raise InputError(f"The parameter {description.name!r} cannot be {value!r}. Give {wanted}.")
