"""Every parameter of the registration, documented once. Imports only the standard library."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from .errors import InputError

CHEST, LUNGS = REGIONS = ("chest", "lungs")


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


def _parameter(group: str, default: Any, text: str, **details: Any) -> Any:
    return dataclasses.field(default=default, metadata={"group": group, "text": text, **details})


_scans = partial(_parameter, "Scans and pre-alignment")
_keypoints = partial(_parameter, "Keypoints")
_objective = partial(_parameter, "Dense objective")
_optimiser = partial(_parameter, "Levels and optimiser")
_chest = partial(_parameter, "The chest around the lungs")
_DISTANCES = ("correlation", "ngf")
_HOUNSFIELD = {"unit": "HU", "minimum": -1024, "maximum": 1500}


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The settings of a registration. `Parameters()` is the preset "default".

    Each field is a keyword argument, documented where it is declared. `describe()` gives the same texts.
    """

    scale: float = _scans(
        0.0, "The chest's size beside an adult's, by which all lengths are multiplied. 0 measures it.", maximum=10
    )
    mask_scans: bool = _scans(False, "Replace everything outside the lung masks by one value.")
    outside_hu: float = _scans(0.0, "The value outside the masks, when the scans are masked.", **_HOUNSFIELD)
    ceiling_hu: float = _scans(0.0, "Higher values are lowered to this, which hides ribs and contrast.", **_HOUNSFIELD)
    deformable_prealignment: bool = _scans(True, "After the affine alignment of the masks, align them deformably.")
    mask_curvature_weight: float = _scans(10.0, "Weight of curvature in the deformable alignment of the masks.")
    mask_volume_weight: float = _scans(1e-4, "Weight of volume change control in that alignment.")

    keypoints: int = _keypoints(3500, "The most keypoints to use.", symbol="|K|", minimum=1, maximum=50_000)
    keypoint_voxel_mm: float = _keypoints(
        1.25, "Voxel size for finding and matching.", unit="mm", minimum=0.5, maximum=10
    )
    foerstner_sigma_mm: float = _keypoints(
        1.4, "Smoothing in the Förstner operator.", unit="mm", symbol="σ", minimum=0.1, maximum=10
    )
    suppression_mm: float = _keypoints(
        8.0, "Side of the cube in which a keypoint is the maximum.", unit="mm", symbol="R", maximum=50
    )
    keypoint_depth_mm: float = _keypoints(3.0, "The least depth of a keypoint inside the mask.", unit="mm", maximum=50)
    patch_distance: str = _keypoints("correlation", "How patches are compared.", symbol="D_KP", choices=_DISTANCES)
    patch_smoothing_mm: float = _keypoints(
        0.0, "Gaussian smoothing before patches are compared.", unit="mm", maximum=10
    )
    patch_side: int = _keypoints(17, "Side of a patch.", unit="voxels", symbol="P_k", minimum=1, maximum=41)
    patch_stride: int = _keypoints(
        2, "Stride in an NGF patch. Correlation uses the search step.", unit="voxels", minimum=1, maximum=8
    )
    search_radius_mm: float = _keypoints(
        30.0, "The largest displacement along each axis, after pre-alignment.", unit="mm", symbol="L", maximum=100
    )
    near_radius_mm: float = _keypoints(
        15.0,
        "A first search goes this far, and the full one only where that fails. 0 skips it.",
        unit="mm",
        maximum=100,
    )
    search_step: int = _keypoints(2, "The step between displacements.", unit="voxels", minimum=1, maximum=8)
    tree_weight: float = _keypoints(0.05, "How strongly neighbouring keypoints move alike.", unit="1/mm", symbol="α_KP")
    intensity_scale_hu: float = _keypoints(
        150.0, "The difference in value that counts as 1 mm between keypoints.", unit="HU", symbol="σ_I", minimum=1e-3
    )
    refine_matches: bool = _keypoints(True, "Place each match between the steps of the search, by a parabola.")

    distance: str = _objective("correlation", "The image distance.", symbol="D", choices=_DISTANCES)
    distance_margin_mm: float = _objective(
        2.0,
        "How far beyond the fixed mask the distance counts. Unless the scans are masked, that is on the finest level.",
        unit="mm",
        minimum=-10,
        maximum=10,
    )
    smoothing_mm: float = _objective(0.0, "Gaussian smoothing before the distance is taken.", unit="mm", maximum=10)
    edge_parameter: float = _objective(
        12.0,
        "NGF takes weaker gradients for noise, in patches too.",
        unit="HU/mm",
        symbol="η",
        minimum=1e-6,
        maximum=1e8,
    )
    window_voxels: float = _objective(
        2.0, "The σ of local correlation's window, on each level.", unit="voxels", minimum=0.5, maximum=20
    )
    noise_hu: float = _objective(
        30.0, "Local correlation takes weaker contrast for noise.", unit="HU", minimum=1, maximum=1000
    )
    curvature_weight: float = _objective(12.0, "Weight of curvature: higher is smoother.", symbol="α")
    curvature_reference: str = _objective(
        "affine", "The part of the pre-alignment that costs no curvature.", symbol="ŷ", choices=("affine", "deformable")
    )
    boundary_weight: float = _objective(
        0.01, "The boundary term's size beside D at the start. 0 switches it off.", symbol="βB/D"
    )
    volume_weight: float = _objective(
        3e-4, "Weight of volume change control. 0 switches it off, and allows folding.", symbol="γ"
    )
    collapse_weight: float = _objective(1e4, "An extra penalty within V on shrinking below a fifth of the volume.")
    mass_weight: float = _objective(
        8.0, "Weight of tying the change of volume to that of density, on the finest level. 0 switches it off."
    )
    jacobian_curvature_weight: float = _objective(
        300.0, "Weight of the curvature of log det ∇y, on the finest level: higher gives a smoother ventilation."
    )
    keypoint_weight: float = _objective(
        1.0, "The keypoint term's size beside D at the start. 0 switches it off.", symbol="δK/D"
    )
    keypoint_fade: float = _objective(0.7, "The factor on δ from each level to the next finer one.", maximum=10)
    keypoint_slack_mm: float = _objective(1.5, "A match does not pull within this distance.", unit="mm", maximum=100)
    keypoint_tolerance_mm: float = _objective(
        3.0, "Beyond the slack and this, a match pulls ever less. 0 keeps K quadratic.", unit="mm", maximum=100
    )

    levels: int = _optimiser(4, "The number of levels.", minimum=1, maximum=8)
    voxel_mm: float = _optimiser(1.0, "Voxel size on the finest level. 0 keeps the scans' own.", unit="mm", maximum=20)
    voxel_factor: float = _optimiser(1.7, "The growth of the voxels from level to level.", minimum=1, maximum=4)
    even_sampling: bool = _optimiser(
        True, "Spread a level's samples evenly between the slices, and smooth scans that are coarser than its voxels."
    )
    control_cells: int = _optimiser(
        0, "Control cells across the fixed scan on the finest level. 0 goes by the spacing.", maximum=256
    )
    control_spacing_mm: float = _optimiser(
        5.5, "The control points' spacing on the finest level.", unit="mm", minimum=1, maximum=100
    )
    control_factor: float = _optimiser(
        1.6, "The growth of the control cells from level to level.", minimum=1, maximum=4
    )
    iterations: int = _optimiser(30, "The most L-BFGS iterations on a level.", maximum=10_000)
    tolerance: float = _optimiser(1e-3, "A level ends when iterations add less than this share to its gain.", maximum=1)
    lbfgs_memory: int = _optimiser(5, "The number of steps that L-BFGS remembers.", minimum=1, maximum=50)
    hessian_shift: float = _optimiser(3.0, "L-BFGS starts from the Hessian αR + τI.", symbol="τ", minimum=1e-6)

    region: str = _chest(
        "chest", "What is registered: the whole chest, with sliding, or the lungs alone.", choices=("chest", "lungs")
    )
    chest_voxel_mm: float = _chest(2.0, "Voxel size on the finest level.", unit="mm", minimum=0.5, maximum=20)
    chest_control_spacing_mm: float = _chest(
        10.0, "The control points' spacing on the finest level.", unit="mm", minimum=2, maximum=100
    )
    chest_window_voxels: float = _chest(
        2.5, "The σ of local correlation's window, on each level.", unit="voxels", minimum=0.5, maximum=20
    )
    chest_noise_hu: float = _chest(
        15.0, "Local correlation takes weaker contrast for noise.", unit="HU", minimum=1, maximum=1000
    )
    chest_curvature_weight: float = _chest(50.0, "Weight of curvature in the wall and the organs.", symbol="α")
    wall_volume_weight: float = _chest(3e-4, "Weight of volume change control in the wall.", symbol="γ", minimum=1e-6)
    organ_volume_weight: float = _chest(
        1e-3, "Weight of volume change control in the organs.", symbol="γ", minimum=1e-6
    )
    rigidity_weight: float = _chest(1.0, "Weight of keeping the bones rigid.")
    contact_weight: float = _chest(
        0.03, "Weight of keeping the two sides of the sliding surface together.", unit="1/mm²"
    )
    anchor_weight: float = _chest(0.02, "Weight of tying the organs' map to that of the aerated lung.", unit="1/mm³")

    def __post_init__(self) -> None:
        for description in self.describe():
            object.__setattr__(self, description.name, _checked(description, getattr(self, description.name)))

    @classmethod
    def preset(cls, name: str = "default") -> "Parameters":
        """Give a named set of parameters.

        Args:
            name: "default", "paper" or "fast".
        """
        if name not in PRESETS:
            raise InputError(f"There is no preset {name!r}. Choose one of {', '.join(PRESETS)}.")
        return cls(**PRESETS[name])

    @classmethod
    def describe(cls) -> list[Description]:
        """List the meaning, unit and range of each parameter."""
        return [Description(field.name, type(field.default), **field.metadata) for field in dataclasses.fields(cls)]

    def replace(self, /, **changes: Any) -> "Parameters":
        """Make a copy with some values changed.

        Args:
            changes: New values by the parameters' names. They may be text, as on a command line.
        """
        names = list(self.to_dict())
        for name in changes:
            if name not in names:
                alike = difflib.get_close_matches(name, names, 1)
                remedy = f"Did you mean {alike[0]!r}?" if alike else "`disco register --help` lists the parameters."
                raise InputError(f"There is no parameter {name!r}. {remedy}")
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Give every value by its name."""
        return dataclasses.asdict(self)


PRESETS: Mapping[str, Mapping[str, Any]] = {
    "default": {},
    "paper": {
        "near_radius_mm": 0,
        "mass_weight": 0,
        "jacobian_curvature_weight": 0,
        "even_sampling": False,
        "mask_scans": True,
        "ceiling_hu": 1500,
        "keypoint_voxel_mm": 1,
        "suppression_mm": 6,
        "keypoint_depth_mm": 5,
        "patch_distance": "ngf",
        "patch_smoothing_mm": 1.5,
        "patch_side": 7,
        "search_radius_mm": 32,
        "tree_weight": 1 / 45,
        "refine_matches": False,
        "distance": "ngf",
        "distance_margin_mm": -3,
        "smoothing_mm": 1.3,
        "edge_parameter": 24,  # η and α are twice the paper's: docs/method.md lists the departures
        "curvature_weight": 4,
        "curvature_reference": "deformable",
        "volume_weight": 1e-3,
        "collapse_weight": 0,
        "keypoint_fade": 1,
        "keypoint_slack_mm": 0,
        "keypoint_tolerance_mm": 0,
        "voxel_mm": 0,
        "voxel_factor": 2,
        "control_cells": 128,
        "control_factor": 2,
        "iterations": 20,
        "hessian_shift": 10,
        "region": "lungs",
    },
    "fast": {
        "keypoints": 2000,
        "keypoint_voxel_mm": 2,
        "patch_side": 9,
        "jacobian_curvature_weight": 0,
        "even_sampling": False,
        "search_radius_mm": 24,
        "near_radius_mm": 0,
        "curvature_weight": 8,
        "mass_weight": 4,
        "levels": 3,
        "voxel_mm": 2,
        "voxel_factor": 1.6,
        "control_spacing_mm": 8,
        "control_factor": 1.5,
        "iterations": 20,
        "tolerance": 3e-3,
        "chest_voxel_mm": 3,
        "chest_control_spacing_mm": 14,
    },
}


def given_or_default(parameters: object) -> Parameters:
    if parameters is None:
        return Parameters()
    if not isinstance(parameters, Parameters):
        raise InputError(
            f'`parameters` cannot be {parameters!r}. Give a Parameters, such as Parameters.preset("fast").'
        )
    return parameters


def parameter_record(parameters: Parameters) -> dict[str, Any]:
    """Give the parameters as a result and a cycle store them."""
    preset = next((name for name in PRESETS if Parameters.preset(name) == parameters), None)
    return {"preset": preset, "parameters": parameters.to_dict()}


_SWITCH_WORDS = dict.fromkeys(("true", "on", "yes", "1"), True) | dict.fromkeys(("false", "off", "no", "0"), False)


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
