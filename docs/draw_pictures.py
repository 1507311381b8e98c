"""Redraws the pictures of the phantom's result in images/. Run it as `python -m docs.draw_pictures`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import DISCOLogic as disco
from DISCOLogic.analysis.common.legend import MAPS, PRM_CLASSES
from DISCOLogic.analysis.findings import Analysis, analyse
from DISCOLogic.engine.piecewise import Alignment
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.phantom import DEEP_BREATH, breathing_phantom
from DISCOLogic.report import pictures
from DISCOLogic.report.chest_pictures import ChestPictures
from DISCOLogic.report.slices import CORONAL, Viewport

IMAGES = Path(__file__).with_name("images")
_BACKGROUND, _TEXT = "#14181d", "#e6ebf0"
_CLASS_LABELS = ("normal", "trapped air", "emphysema")


def pushed_aside(alignment: Alignment, centre: np.ndarray) -> Alignment:
    """The same with an error of up to 12 mm around one place."""
    grid, vectors = alignment.field.grid, alignment.field.displacement.copy()
    vectors[0] += 12 * np.exp(-0.5 * ((grid.points() - centre) ** 2).sum(axis=3) / 22**2)
    return replace(alignment, field=replace(alignment.field, displacement=vectors))


def draw(name: str, analysis: Analysis, grid: Grid, titles: dict[str, str], chest: ChestPictures | None = None) -> None:
    """A row of slices. `titles` has the keys "before", "after" or the name of a map."""
    ranges = pictures.display_ranges(analysis)
    slices = pictures.map_pictures(analysis, grid, ranges)
    slices["before"], slices["after"] = pictures.overlays(analysis, grid, np.zeros(3))
    if chest:
        (slices["before"], slices["after"]), slices["doubt"] = chest.overlays(grid), chest.doubt(grid)
    width, picture_height = 12 / len(titles), 0.97 * 12 / len(titles) * grid.shape[1] / grid.shape[2]
    height = picture_height + 0.9
    figure = Figure(figsize=(12, height), facecolor=_BACKGROUND)
    for column, (key, title) in enumerate(titles.items()):
        left = (column + 0.015) * width / 12
        axes = figure.add_axes((left, 0.47 / height, 0.97 * width / 12, picture_height / height))
        axes.imshow(slices[key], interpolation="nearest" if key == "prm" else "bicubic")
        axes.set_title(title, color=_TEXT, fontsize=13)
        axes.set_axis_off()
        keys = []
        if key == "prm":
            keys = [(label, np.divide(kind.rgb, 255)) for label, kind in zip(_CLASS_LABELS, PRM_CLASSES, strict=False)]
        elif key not in MAPS:
            keys = [("inhale", "#ff8000"), ("exhale", "#2f95ff"), ("both", "white")]
        else:
            bar = figure.add_axes((left + 0.2 * width / 12, 0.27 / height, 0.57 * width / 12, 0.1 / height))
            bar.imshow(pictures.coloured(key, np.linspace(0, 1, 128)[None]), aspect="auto", extent=(*ranges[key], 0, 1))
            bar.set(xticks=np.linspace(*ranges[key], 3), yticks=[])
            bar.tick_params(colors=_TEXT, length=0)
        for place, (label, colour) in zip((0.17, 0.48, 0.81), keys, strict=False):
            axes.annotate(label, (place, 0), (0, -20), "axes fraction", "offset points", color=colour, ha="center")
    figure.savefig(IMAGES / name, dpi=100)


def join_screenshots() -> None:
    """Set the Slicer panel beside its slice views, for the README."""
    names = "slicer-panel-result.png", "slicer-overlay.jpg", "slicer-maps.jpg"
    panel, overlay, maps = (Image.open(IMAGES.parents[1] / "Resources/Screenshots" / name) for name in names)
    joined = Image.new("RGB", (panel.width + maps.width, panel.height))
    joined.paste(panel)
    joined.paste(overlay, (panel.width, (panel.height // 2 - overlay.height) // 2))
    joined.paste(maps, (panel.width, (panel.height * 3 // 2 - maps.height) // 2))
    joined.save(IMAGES / "slicer.jpg", quality=88)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    join_screenshots()
    phantom = breathing_phantom(trapped_air_share=0.2, emphysema_share=0.1, sliding=True, excursion=DEEP_BREATH)
    analysis = disco.register(phantom.fixed, phantom.moving, phantom.fixed_mask, phantom.moving_mask)._analysis
    viewport = Viewport(analysis.pair.fixed.lungs)
    grid = viewport.at_share(CORONAL, 0.62)
    draw("result.png", analysis, grid, {"before": "Before", "after": "After", "ventilation": "Ventilation"})
    titles = {"ventilation": "Ventilation", "density_ventilation": "From density", "prm": "Response map"}
    draw("lung-function.png", analysis, grid, titles | {"anisotropy": "Anisotropy"})
    chest = ChestPictures(analysis, analysis.chest, analysis.alignment.field, np.zeros(3))
    draw(
        "chest.png",
        analysis,
        chest.at_share(CORONAL, 0.36),
        {"before": "Before", "after": "After", "doubt": "Doubt"},
        chest,
    )

    spoiled = analyse(
        analysis.pair,
        pushed_aside(analysis.alignment, np.array([-30, grid.origin[1], viewport.lung_middles()["Left lung"]])),
    )
    draw("quality.png", spoiled, grid, {"before": "Before", "after": "After, with a planted error", "doubt": "Doubt"})
    print(
        "Whole lungs:",
        analysis.table.total,
        "\nWith the planted error:",
        spoiled.quality.verdict,
        spoiled.quality.reasons,
    )


if __name__ == "__main__":
    main()
