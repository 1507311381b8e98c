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

    mask_scans: bool = _parameter(True, _DENSE, "Being tuned.", minimum=-1e9)
    outside_hu: float = _parameter(0.0, _DENSE, "Being tuned.", minimum=-1e9)
    ceiling_hu: float = _parameter(0.0, _DENSE, "Being tuned.", minimum=-1e9)
    deformable_prealignment: bool = _parameter(True, _DENSE, "Being tuned.", minimum=-1e9)
    mask_curvature_weight: float = _parameter(10.0, _DENSE, "Being tuned.", minimum=-1e9)
    mask_volume_weight: float = _parameter(0.0001, _DENSE, "Being tuned.", minimum=-1e9)
    keypoint_voxel_mm: float = _parameter(1.5, _DENSE, "Being tuned.", minimum=-1e9)
    foerstner_sigma_mm: float = _parameter(1.4, _DENSE, "Being tuned.", minimum=-1e9)
    suppression_mm: float = _parameter(6.0, _DENSE, "Being tuned.", minimum=-1e9)
    keypoints: int = _parameter(3500, _DENSE, "Being tuned.", minimum=-1e9)
    search_step: int = _parameter(2, _DENSE, "Being tuned.", minimum=-1e9)
    search_radius_mm: float = _parameter(27.0, _DENSE, "Being tuned.", minimum=-1e9)
    patch_side: int = _parameter(7, _DENSE, "Being tuned.", minimum=-1e9)
    patch_stride: int = _parameter(2, _DENSE, "Being tuned.", minimum=-1e9)
    intensity_scale_hu: float = _parameter(150.0, _DENSE, "Being tuned.", minimum=-1e9)
    tree_weight: float = _parameter(0.022222222222222223, _DENSE, "Being tuned.", minimum=-1e9)
    refine_matches: bool = _parameter(True, _DENSE, "Being tuned.", minimum=-1e9)
    edge_parameter: float = _parameter(12.0, _DENSE, "Being tuned.", minimum=-1e9)
    noise_hu: float = _parameter(30.0, _DENSE, "Being tuned.", minimum=-1e9)
    curvature_weight: float = _parameter(2.0, _DENSE, "Being tuned.", minimum=-1e9)
    volume_weight: float = _parameter(0.0001, _DENSE, "Being tuned.", minimum=-1e9)
    boundary_weight: float = _parameter(0.01, _DENSE, "Being tuned.", minimum=-1e9)
    keypoint_weight: float = _parameter(1.0, _DENSE, "Being tuned.", minimum=-1e9)
    keypoint_tolerance_mm: float = _parameter(0.0, _DENSE, "Being tuned.", minimum=-1e9)
    keypoint_fade: float = _parameter(0.3, _DENSE, "Being tuned.", minimum=-1e9)
    levels: int = _parameter(4, _DENSE, "Being tuned.", minimum=-1e9)
    voxel_mm: float = _parameter(1.25, _DENSE, "Being tuned.", minimum=-1e9)
    voxel_factor: float = _parameter(1.6, _DENSE, "Being tuned.", minimum=-1e9)
    control_cells: int = _parameter(0, _DENSE, "Being tuned.", minimum=-1e9)
    control_spacing_mm: float = _parameter(5.0, _DENSE, "Being tuned.", minimum=-1e9)
    control_factor: float = _parameter(1.6, _DENSE, "Being tuned.", minimum=-1e9)
    iterations: int = _parameter(30, _DENSE, "Being tuned.", minimum=-1e9)
    tolerance: float = _parameter(0.001, _DENSE, "Being tuned.", minimum=-1e9)
    lbfgs_memory: int = _parameter(5, _DENSE, "Being tuned.", minimum=-1e9)
    hessian_shift: float = _parameter(10.0, _DENSE, "Being tuned.", minimum=-1e9)
    x_sigma: float = _parameter(0.5, _DENSE, "Being tuned.", minimum=-1e9)
    x_margin: float = _parameter(2.0, _DENSE, "Being tuned.", minimum=-1e9)
    x_window: float = _parameter(2.0, _DENSE, "Being tuned.", minimum=-1e9)
    x_adapt: int = _parameter(0, _DENSE, "Being tuned.", minimum=-1e9)
    x_alpha_factor: float = _parameter(1.0, _DENSE, "Being tuned.", minimum=-1e9)
    x_tau: float = _parameter(0.01, _DENSE, "Being tuned.", minimum=-1e9)
    x_iter_factor: float = _parameter(1.0, _DENSE, "Being tuned.", minimum=-1e9)
    distance: str = _parameter("lcc", _DENSE, "The image distance.", symbol="D", choices=("ngf", "lcc"))
    curvature_reference: str = _parameter("affine", _DENSE, "Being tuned.", choices=("affine", "prealignment"))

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
    "paper": dict(
        distance="ngf",
        curvature_reference="prealignment",
        ceiling_hu=1500,
        keypoint_voxel_mm=1,
        search_radius_mm=32,
        refine_matches=False,
        volume_weight=1e-3,
        keypoint_fade=1,
        voxel_mm=0,
        voxel_factor=2,
        control_cells=128,
        control_factor=2,
        x_tau=0,
        x_margin=4,
    ),
    "fast": {
        "iterations": 15,
        "voxel_mm": 2,
        "levels": 3,
        "control_spacing_mm": 8,
        "keypoint_voxel_mm": 2,
        "search_radius_mm": 24,
        "keypoints": 2000,
    },
}

_SWITCH_WORDS = {
    "true": True,
    "on": True,
    "yes": True,
    "1": True,
    "false": False,
    "off": False,
    "no": False,
    "0": False,
}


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
