"""Charts: keypoint motion (the paper's Fig. 2) and the landmark error (its Fig. 5)."""

from collections.abc import Iterator

import numpy as np

from ..analysis.findings import Analysis
from ..geometry.sampling import sample_linear
from ..scan.segmentation.sides import LEFT, RIGHT
from . import svg
from .colours import ACCENT, INK, MUTED, RULE, coloured
from .pictures import data_url
from .slices import SAGITTAL, Viewport

_MOST_LINES = 900
_BACKDROP_HU = (-1000, 1400)
_HEIGHT, _MOTION_WIDTH, _ERROR_WIDTH = 420, 640, 520
_VIEWS_SIZE, _VIEWS_TOP, _VIEWS_GAP = (550, 378), 34, 4
_BAR = 566, 84, 14, 277  # left, top, width and height
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 500, 17, 365  # of the error curve's axes
_ERROR_TICKS_MM = (0, 1, 2, 5, 10, 20, 50, 100, 300, 1000)


def keypoint_motion(analysis: Analysis, shift: np.ndarray) -> str:
    """A sagittal view of each lung, with a line from each keypoint to its match. `shift` is taken off the motion."""
    lungs, starts = analysis.pair.fixed.lungs, analysis.alignment.matches.fixed
    ends = analysis.alignment.matches.moving - shift
    lengths = np.linalg.norm(ends - starts, axis=1)
    longest = max(float(np.percentile(lengths, 99)), 1.0)
    viewport = Viewport(lungs)
    groups = [np.ones(len(starts), bool)]
    if lungs.sides is not None:
        groups = [lungs.sides.nearest_at(starts) == side for side in (RIGHT, LEFT)]

    parts, room = list(_motion_scale(longest)), np.divide(_VIEWS_SIZE, (len(groups), 1))
    for column, ((name, x), group) in enumerate(zip(viewport.lung_middles().items(), groups, strict=True)):
        grid, scan = viewport.at(SAGITTAL, x), analysis.pair.fixed.image
        zoom = ((room - _VIEWS_GAP) / grid.shape[:0:-1]).min()
        width, height = size = zoom * np.array(grid.shape[:0:-1])
        left, top = (column * room[0], _VIEWS_TOP) + (room - size) / 2
        hu = sample_linear(scan.values, grid.indices_in(scan.grid), -1000)[0]
        view = [svg.image(data_url(np.interp(hu, _BACKDROP_HU, (0, 255)).astype(np.uint8)), 0, 0, width, height)]
        shown = np.flatnonzero(group)[:: np.count_nonzero(group) // _MOST_LINES + 1]
        tails, heads = ((zoom * (grid.to_indices(each[shown])[:, :0:-1] + 0.5)).tolist() for each in (starts, ends))
        colours = ["#" + rgb.tobytes().hex() for rgb in coloured("motion", lengths[shown] / longest)]
        view += map(svg.line, tails, heads, colours)
        for letter, place in zip(SAGITTAL.letters, (0.03, 0.97), strict=False):
            view.append(svg.text(letter, place * width, height / 2, fill="white", font_size=11))
        parts.append(svg.element("svg", "".join(view), x=left, y=top, width=width, height=height))
        parts.append(svg.text(name, left + width / 2, top - 13))
    return svg.drawing(_MOTION_WIDTH, _HEIGHT, parts)


def _motion_scale(longest_mm: float) -> Iterator[str]:
    left, top, width, height = _BAR
    yield svg.image(data_url(coloured("motion", np.linspace(1, 0, 128)[:, None]), exact=True), *_BAR)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(longest_mm / 8))
    for tick in np.arange(0, 1.001 * longest_mm, steps[steps >= longest_mm / 8][0]):
        y = top + height * (1 - tick / longest_mm)
        yield svg.line((left + width, y), (left + width + 4, y), INK)
        yield svg.text(f"{tick:g}", left + width + 8, y, "start")
    yield svg.upright_text("Motion (mm)", left + width + 46, top + height / 2)


def error_curve(before_mm: np.ndarray, after_mm: np.ndarray) -> str:
    """The share of the landmarks within each distance, which is drawn as log(1 + mm)."""
    longest = max(float(before_mm.max()), float(after_mm.max()), 2.0)

    def place(mm: float, percent: float) -> tuple[float, float]:
        across = np.log1p(mm) / np.log1p(1.05 * longest)
        return _LEFT + (_RIGHT - _LEFT) * across, _BOTTOM + (_TOP - _BOTTOM) * percent / 100

    parts = [
        svg.text("Distance between landmarks (mm)", (_LEFT + _RIGHT) / 2, _BOTTOM + 38),
        svg.upright_text("Landmarks within that distance (%)", _LEFT - 48, (_TOP + _BOTTOM) / 2),
    ]
    for percent in range(0, 101, 20):
        y = place(0, percent)[1]
        parts.append(svg.line((_LEFT, y), (_RIGHT, y), RULE if percent else INK))
        parts.append(svg.text(str(percent), _LEFT - 8, y, "end"))
    for mm in (tick for tick in _ERROR_TICKS_MM if tick <= longest):
        parts.append(svg.line(place(mm, 0), place(mm, 100), RULE if mm else INK))
        parts.append(svg.text(str(mm), place(mm, 0)[0], _BOTTOM + 15))

    key: list[tuple[str, str, dict[str, str | float]]] = []
    for name, errors, colour in (("Before", before_mm, MUTED), ("After", after_mm, ACCENT)):
        steps = (place(mm, 100 * count / len(errors)) for count, mm in enumerate(np.sort(errors), 1))
        path = f"M{_LEFT},{_BOTTOM}" + "".join(f"H{x:.1f}V{y:.1f}" for x, y in steps)
        parts.append(svg.element("path", d=path, fill="none", stroke=colour, stroke_width=2.7))
        key.append((f"{name}: mean {errors.mean():.2f} mm", colour, {"stroke_width": 2.7}))
    q90 = float(np.percentile(after_mm, 90))
    parts.append(svg.line(place(q90, 0), place(q90, 90), ACCENT, stroke_dasharray="5 3"))
    key.append((f"90% within {q90:.2f} mm", ACCENT, {"stroke_dasharray": "5 3"}))

    left, top = _RIGHT - 206, _BOTTOM - 72
    parts.append(svg.element("rect", x=left, y=top, width=200, height=66, fill="white", fill_opacity=0.8, stroke=RULE))
    for row, (label, colour, style) in enumerate(key):
        y = top + 14 + 19 * row
        parts.append(svg.line((left + 6, y), (left + 30, y), colour, **style))
        parts.append(svg.text(label, left + 38, y, "start", font_size=12.5))
    return svg.drawing(_ERROR_WIDTH, _HEIGHT, parts)
