"""Charts: keypoint motion (the paper's Fig. 2) and the landmark error (its Fig. 5)."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..analysis.findings import Analysis
from ..segmentation.sides import LEFT, RIGHT
from .pictures import embedded
from .slices import SAGITTAL, Viewport

INK, MUTED, ACCENT = "#1c2733", "#8794a1", "#1565a8"
_RULE = "#e3e8ed"
_MOST_LINES = 900


def keypoint_motion(analysis: Analysis, shift: np.ndarray) -> str:
    """A sagittal view of each lung, with a line from each keypoint to its match. `shift` is taken off the motion."""
    lungs, starts = analysis.fixed, analysis.registration.matches.fixed
    ends = analysis.registration.matches.moving - shift
    lengths = np.linalg.norm(ends - starts, axis=1)
    scale = Normalize(0, max(float(np.percentile(lengths, 99)), 1.0))
    viewport = Viewport(lungs)
    middles = viewport.lung_middles()
    groups = [np.ones(len(starts), bool)]
    if lungs.sides is not None:
        groups = [lungs.sides.nearest_at(starts) == side for side in (RIGHT, LEFT)]

    figure = Figure(figsize=(6.4, 4.2), facecolor="white")
    for column, ((name, x), group) in enumerate(zip(middles.items(), groups, strict=True)):
        axes = figure.add_axes((0.005 + 0.86 * column / len(groups), 0.02, 0.85 / len(groups), 0.9))
        grid = viewport.at(SAGITTAL, x)
        hu = lungs.whole_scan.linear_at(grid.points()[0], -1000)
        axes.imshow(hu, cmap="gray", vmin=-1000, vmax=1400, origin="upper", aspect="equal")
        shown = np.flatnonzero(group)[:: np.count_nonzero(group) // _MOST_LINES + 1]
        segments = np.stack([grid.to_indices(points[shown])[:, :0:-1] for points in (starts, ends)], axis=1)
        lines = LineCollection(list(segments), array=lengths[shown], cmap="turbo", norm=scale, linewidths=0.7)
        axes.add_collection(lines, autolim=False)
        axes.set_title(name, fontsize=10, color=INK)
        for letter, place in zip(SAGITTAL.letters, (0.03, 0.97), strict=False):
            axes.text(place, 0.5, letter, color="white", fontsize=8, ha="center", transform=axes.transAxes)
        axes.set_axis_off()
    bar = figure.colorbar(lines, figure.add_axes((0.885, 0.14, 0.022, 0.66)))
    bar.set_label("Motion (mm)", color=INK)
    return rendered(figure)


def error_curve(before_mm: np.ndarray, after_mm: np.ndarray) -> str:
    figure = Figure(figsize=(5.2, 4.2), facecolor="white")
    axes = figure.add_axes((0.14, 0.13, 0.82, 0.83))
    shares = np.linspace(0, 100, len(after_mm) + 1)
    for name, errors, colour in (("Before", before_mm, MUTED), ("After", after_mm, ACCENT)):
        label = f"{name}: mean {errors.mean():.2f} mm"
        axes.step(np.r_[0, np.sort(errors)], shares, where="post", color=colour, linewidth=2, label=label)
    q90 = float(np.percentile(after_mm, 90))
    axes.vlines(q90, 0, 90, ACCENT, "dashed", linewidth=1, label=f"90% within {q90:.2f} mm")
    axes.set_xscale("function", functions=(lambda mm: np.log1p(np.maximum(mm, 0)), np.expm1))
    longest = max(float(before_mm.max()), float(after_mm.max()), 2.0)
    ticks = [tick for tick in (0, 1, 2, 5, 10, 20, 50, 100, 300, 1000) if tick <= longest]
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.set(xlim=(0, 1.05 * longest), ylim=(0, 101), xlabel="Distance between landmarks (mm)")
    axes.set_ylabel("Landmarks within that distance (%)")
    tidy(axes)
    axes.legend(loc="best", fontsize=9, edgecolor=_RULE)
    return rendered(figure)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(True, color=_RULE)


def rendered(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.set_dpi(150)
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return embedded(buffer.getvalue(), "png")
