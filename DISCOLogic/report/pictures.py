"""Slices of the scans and maps, as RGB arrays of one pixel to a sample."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from PIL import Image

from ..analysis.common.legend import MAPS, PRM_CLASSES
from ..analysis.common.overlay import reindexed
from ..analysis.findings import Analysis
from ..analysis.function.maps import specific_volume_change
from ..geometry.grid import Grid
from ..geometry.sampling import sample_linear, sample_nearest
from ..scan.scan import Scan

_LUNG_WINDOW_HU = (-1000, -150)
_EMPTY_LUNG = 40  # of 255: even empty lung is a little bright, so that outlines show
_BODY_GREY = 46
_HATCH_PIXELS, _HATCH_GREY = 8, 190
_COLOUR_SCALES = {
    "ventilation": colormaps["viridis"],
    "density_ventilation": colormaps["viridis"],
    "anisotropy": colormaps["magma"],
    "amplitude": colormaps["plasma"],
    "motion": colormaps["turbo"],
    "doubt": LinearSegmentedColormap.from_list("doubt", ["#2b4a63", "#f2c744", "#e0301e"]),
}
_COLOURS = {name: scale(np.arange(256), bytes=True)[:, :3] for name, scale in _COLOUR_SCALES.items()}


@dataclass(frozen=True)
class _Slice:
    hu: np.ndarray
    lung: np.ndarray

    @classmethod
    def through(cls, scan: Scan, indices: np.ndarray) -> "_Slice":
        """Sample a slice, whose pixels have these `indices` in the cropped mask."""
        image, mask = scan.image, scan.lungs.mask
        hu = sample_linear(image.values, reindexed(indices, mask.grid, image.grid), -1000)
        return cls(hu[0], sample_nearest(mask.values, indices)[0] > 0)

    def brightness(self) -> np.ndarray:
        low, high = _LUNG_WINDOW_HU
        share = np.clip((self.hu - low) / (high - low), 0, 1)
        return (_EMPTY_LUNG + (255 - _EMPTY_LUNG) * share).astype(np.uint8) * self.lung

    def body(self) -> np.ndarray:
        return (_BODY_GREY * np.clip(self.hu / 1000 + 1, 0, 1.6)).astype(np.uint8)


def starting_shift(analysis: Analysis) -> np.ndarray:
    """Give the shift between the lungs' centres if the scans' coordinates put them far apart, and otherwise 0."""
    fixed, moving = (np.ascontiguousarray(scan.lungs.points.T) for scan in analysis.pair.scans)
    shift = moving.mean(axis=1) - fixed.mean(axis=1)
    return shift * (np.linalg.norm(shift) > 0.2 * np.ptp(fixed, axis=1).max())


def overlays(analysis: Analysis, grid: Grid, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draw the fixed lungs in orange and the moving ones in blue, before and after (the paper's Fig. 4)."""
    fixed = _Slice.through(analysis.pair.fixed, grid.indices_in(analysis.pair.fixed.lungs.mask.grid))
    moving_grid = analysis.pair.moving.lungs.mask.grid
    steps = np.linalg.solve(moving_grid.steps, shift).astype(np.float32).reshape(3, 1, 1, 1)
    orange, body = fixed.brightness(), fixed.body() * ~fixed.lung

    def overlay(indices: np.ndarray) -> np.ndarray:
        moving = _Slice.through(analysis.pair.moving, indices)
        return two_colours(orange, moving.brightness(), body * ~moving.lung)

    before = overlay(grid.indices_in(moving_grid) + steps)
    return before, overlay(analysis.alignment.field.mapped_indices(grid, moving_grid))


def two_colours(orange: np.ndarray, blue: np.ndarray, grey: np.ndarray | int = 0) -> np.ndarray:
    """Blend two pictures, so that equal brightnesses add up to grey."""
    return np.stack([orange + grey, orange // 2 + blue // 2 + grey, blue + grey], axis=2)


def hatch(picture: np.ndarray, unknown: np.ndarray) -> None:
    rows, columns = np.nonzero(unknown)
    on_stripe = (rows + columns) % _HATCH_PIXELS < 2
    picture[rows[on_stripe], columns[on_stripe]] = _HATCH_GREY


def map_pictures(analysis: Analysis, grid: Grid, ranges: dict[str, tuple[float, float]]) -> dict[str, np.ndarray]:
    """Draw each map on the fixed scan. Lung that the map leaves out stays grey, and unknown lung is hatched."""
    indices = grid.indices_in(analysis.pair.fixed.lungs.mask.grid)
    fixed, overlay = _Slice.through(analysis.pair.fixed, indices), analysis.overlay
    backdrop = np.stack([np.where(fixed.lung, fixed.brightness() // 2, fixed.body())] * 3, axis=2)
    working = grid.indices_in(overlay.grid)
    in_view = fixed.lung & sample_nearest(overlay.covered, working)[0]

    hatch(backdrop, fixed.lung & ~in_view)

    classes, palette = sample_nearest(analysis.classes, indices)[0], np.zeros((256, 3), np.uint8)
    palette[[kind.value for kind in PRM_CLASSES]] = [kind.rgb for kind in PRM_CLASSES]
    is_classed = np.isin(classes, [kind.value for kind in PRM_CLASSES], kind="table")
    pictures = {"prm": _painted(backdrop, is_classed, palette.take(classes[is_classed], axis=0))}

    jacobian = analysis.alignment.field.jacobian_on(grid).computed().values[0]
    values = {"ventilation": specific_volume_change(jacobian, analysis.fixed_is_inhale)}
    weight = sample_linear(analysis.working_lung, working)[0]  # the maps' zeros must not bleed in at the edge
    for name, array in analysis.working_maps.items():
        values[name] = sample_linear(array, working)[0] / np.maximum(weight, 1e-3)
    for name, value in values.items():
        low, high = ranges[name]
        shown = (fixed.lung if name == "doubt" else in_view) & (weight > 1e-3)
        pictures[name] = _painted(backdrop, shown, coloured(name, (value[shown] - low) / (high - low)))
    return pictures


def _painted(backdrop: np.ndarray, where: np.ndarray, colours: np.ndarray) -> np.ndarray:
    picture = backdrop.copy()
    picture[where] = colours
    return picture


def display_ranges(analysis: Analysis) -> dict[str, tuple[float, float]]:
    """Choose each map's range. The two ventilation maps share one that suits this breath."""
    ranges = {name: legend.range for name, legend in MAPS.items()}
    jacobian = analysis.overlay.jacobian[analysis.overlay.lung][::7]
    if len(jacobian):
        high = np.percentile(specific_volume_change(jacobian, analysis.fixed_is_inhale), 98)
        ranges["ventilation"] = ranges["density_ventilation"] = 0.0, max(float(np.ceil(high * 5)) / 5, 0.6)
    return ranges


def coloured(name: str, shares: np.ndarray) -> np.ndarray:
    """Give the colours of a map, at shares of its range. NaN is black."""
    return (
        _COLOURS[name].take(np.nan_to_num(256 * shares).clip(0, 255).astype(np.uint8), axis=0)
        * ~np.isnan(shares)[..., None]
    )


def colour_bar(name: str) -> str:
    return data_url(coloured(name, np.linspace(0, 1, 128)[None]), exact=True)


def data_url(picture: np.ndarray, *, exact: bool = False) -> str:
    """Encode a picture as JPEG, or as PNG where its colours are classes and must not blend."""
    file = io.BytesIO()
    if exact:
        Image.fromarray(picture).save(file, "png", compress_level=1)
    else:
        Image.fromarray(picture).save(file, "jpeg", quality=88, subsampling=0)
    return embedded(file.getvalue(), "png" if exact else "jpeg")


def embedded(content: bytes, image_format: str) -> str:
    return f"data:image/{image_format};base64,{base64.b64encode(content).decode('ascii')}"
