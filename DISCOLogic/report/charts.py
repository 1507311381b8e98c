"""Charts: keypoint motion (the paper's Fig. 2) and the target registration error, TRE (its Fig. 5)."""

from collections.abc import Iterator

import numpy as np

from ..analysis.findings import Analysis
from ..geometry.sampling import sample_linear
from ..scan.segmentation.sides import LEFT, RIGHT
from . import svg
from .pictures import coloured, data_url
from .slices import SAGITTAL, Viewport

_MOST_LINES = 900
_BACKDROP_HU = (-1000, 1400)
_HEIGHT, _MOTION_WIDTH, _TRE_WIDTH = 420, 640, 520
_VIEWS_SIZE, _VIEWS_TOP, _VIEWS_GAP = (550, 378), 34, 4
_BAR = 566, 84, 14, 277  # left, top, width and height
_TRE_TICKS_MM = (0, 1, 2, 5, 10, 20, 50, 100, 300, 1000)


def draw_keypoint_motion(analysis: Analysis, shift: np.ndarray) -> str:
    """Draw each lung from the side, with a line from each keypoint to its match. `shift` is taken off the motion."""
    lungs, starts = analysis.pair.fixed.lungs, analysis.alignment.matches.fixed
    ends = analysis.alignment.matches.moving - shift
    lengths = np.linalg.norm(ends - starts, axis=1)
    longest = max(float(np.percentile(lengths, 99)), 1.0)
    viewport = Viewport(lungs)
    groups = [np.ones(len(starts), bool)]
    if lungs.sides is not None:
        groups = [lungs.sides.nearest_at(starts) == side for side in (RIGHT, LEFT)]

    parts, room = list(_draw_motion_scale(longest)), np.divide(_VIEWS_SIZE, (len(groups), 1))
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


def _draw_motion_scale(longest_mm: float) -> Iterator[str]:
    left, top, width, height = _BAR
    yield svg.image(data_url(coloured("motion", np.linspace(1, 0, 128)[:, None]), exact=True), *_BAR)
    for tick, label in svg.round_ticks(0, longest_mm).items():
        y = top + height * (1 - tick / longest_mm)
        yield svg.line((left + width, y), (left + width + 4, y), svg.INK)
        yield svg.text(label, left + width + 8, y, "start")
    yield svg.upright_text("Motion (mm)", left + width + 46, top + height / 2)


def draw_tre_curve(before_mm: np.ndarray, after_mm: np.ndarray) -> str:
    """Draw the share of the landmarks within each distance, on a scale of log(1 + mm)."""
    longest = max(float(before_mm.max()), float(after_mm.max()), 2.0)
    ticks = {np.log1p(mm): str(mm) for mm in _TRE_TICKS_MM if mm <= longest}
    across = svg.Axis("Distance between landmarks (mm)", 0, np.log1p(1.05 * longest), ticks)
    chart = svg.Chart(_TRE_WIDTH, _HEIGHT, across, svg.Axis("Landmarks within that distance (%)", 0, 101))
    for name, tre, colour in (("Before", before_mm, svg.MUTED), ("After", after_mm, svg.ACCENT)):
        distances, percents = np.log1p(np.sort(tre)), np.linspace(0, 100, len(tre) + 1)
        steps = zip([0, *distances.repeat(2)], percents.repeat(2)[:-1], strict=True)
        chart.line(steps, colour, f"{name}: mean {tre.mean():.2f} mm")
    q90 = float(np.percentile(after_mm, 90))
    chart.line([(np.log1p(q90), 0), (np.log1p(q90), 90)], svg.ACCENT, f"90% within {q90:.2f} mm", svg.DASHED)
    return chart.url()
