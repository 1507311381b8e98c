"""The reports' charts, drawn as SVG. Coordinates run to the right and downwards.

Matplotlib's figures would add 0.4 s, or 6%, to a registration: mostly for their import.
"""

from collections.abc import Iterable, Mapping
from html import escape
from typing import NamedTuple

import numpy as np

from .pictures import embedded

INK, MUTED, ACCENT, RULE = "#1c2733", "#8794a1", "#1565a8", "#e3e8ed"
DASHED, DOTTED = "5 3", "2 3"

_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 12, 46, 50  # the margins of a chart's axes
_KEY_FONT_SIZE = 12.5


def element(name: str, content: str = "", /, **attributes: str | float) -> str:
    """Write an element. An underscore in an attribute's name stands for a hyphen."""
    listed = "".join(
        f' {key.replace("_", "-")}="{escape(value) if isinstance(value, str) else format(value, ".1f")}"'
        for key, value in attributes.items()
    )
    return f"<{name}{listed}>{content}</{name}>"


def text(words: str, x: float, y: float, anchor: str = "middle", **style: str | float) -> str:
    return element("text", escape(words), x=x, y=y, dy="0.35em", text_anchor=anchor, **style)


def upright_text(words: str, x: float, y: float) -> str:
    return text(words, x, y, transform=f"rotate(-90 {x} {y})")


def line(start: Iterable[float], end: Iterable[float], colour: str, **style: str | float) -> str:
    (x1, y1), (x2, y2) = start, end
    return element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **style)


def image(url: str, x: float, y: float, width: float, height: float) -> str:
    return element("image", href=url, x=x, y=y, width=width, height=height, preserveAspectRatio="none")


def drawing(width: int, height: int, parts: Iterable[str]) -> str:
    """Join the parts of a drawing into a data URL."""
    style = {"font_family": "Segoe UI, Roboto, Helvetica Neue, Arial, sans-serif", "font_size": "14", "fill": INK}
    box, namespace = f"0 0 {width} {height}", "http://www.w3.org/2000/svg"
    page = element("svg", "".join(parts), xmlns=namespace, width=width, height=height, viewBox=box, **style)
    return embedded(page.encode(), "svg+xml")


def round_ticks(low: float, high: float) -> dict[float, str]:
    """Choose at most nine round numbers from `low` to `high`, each with its label."""
    least = (high - low) / 8
    step = next(step for step in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least)) if step >= least)
    ticks = step * np.arange(np.ceil(low / step), np.floor(high / step + 1e-3) + 1) + 0.0
    return {tick: f"{tick:g}".replace("-", "−") for tick in ticks}


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    ticks: Mapping[float, str] | None = None
    """The labels by their values. By default they are round numbers."""


class Chart:
    """Two axes and a key. Its methods take points (x, y) in the axes' own units. What has a name enters the key."""

    def __init__(self, width: int, height: int, x: Axis, y: Axis) -> None:
        self._size, self._x, self._y = (width, height), x, y
        self._right, self._bottom = width - _RIGHT, height - _BOTTOM
        self._parts: list[str] = []
        self._key: dict[str, str] = {}

    @classmethod
    def square(cls, side: int, x: Axis, y: Axis) -> "Chart":
        """Make a chart whose two axes are equally long."""
        return cls(side + _LEFT + _RIGHT, side + _TOP + _BOTTOM, x, y)

    def line(self, points: Iterable[Iterable[float]], colour: str, name: str = "", dashes: str = "none") -> None:
        style = {"stroke_width": "2.2", "stroke_dasharray": dashes}
        corners = " ".join("{:.1f},{:.1f}".format(*self._place(*point)) for point in points)
        self._parts.append(element("polyline", points=corners, fill="none", stroke=colour, **style))
        self._key.setdefault(name, line((0, 0), (20, 0), colour, **style))

    def arrowhead(self, start: Iterable[float], end: Iterable[float], colour: str) -> None:
        """Show the direction of a line, at its middle."""
        (x1, y1), (x2, y2) = self._place(*start), self._place(*end)
        placed = (
            f"translate({(x1 + x2) / 2:.1f} {(y1 + y2) / 2:.1f}) rotate({np.degrees(np.arctan2(y2 - y1, x2 - x1))})"
        )
        self._parts.append(element("path", d="M5,0L-5,4V-4Z", fill=colour, transform=placed))

    def mark(self, point: Iterable[float], colour: str, name: str = "") -> None:
        """Draw a dot. One with a name is larger, and has an outline."""
        (x, y), style = self._place(*point), {"r": "5" if name else "3", "stroke": INK if name else colour}
        self._parts.append(element("circle", cx=x, cy=y, fill=colour, **style))
        self._key.setdefault(name, element("circle", cx=14, fill=colour, **style))

    def label(self, point: Iterable[float], words: str, anchor: str) -> None:
        self._parts.append(text(words, *self._place(*point), anchor, font_size=11))

    def band(self, start: float, end: float, colour: str, name: str) -> None:
        """Shade the chart between two values of x."""
        left, right = (self._place(x, 0)[0] for x in (start, end))
        style = {"fill": colour, "opacity": "0.2"}
        self._parts.append(element("rect", x=left, width=right - left, height=self._bottom, **style))
        self._key.setdefault(name, element("rect", y=-6, width=20, height=12, **style))

    def url(self) -> str:
        """Finish the chart as a data URL."""
        box = {"x": _LEFT, "y": _TOP, "width": self._right - _LEFT, "height": self._bottom - _TOP}
        clipped = element("svg", "".join(self._parts), viewBox=" ".join(map(str, box.values())), **box)
        return drawing(*self._size, [*self._draw_axes(), clipped, *self._draw_key()])

    def _place(self, x: float, y: float) -> tuple[float, float]:
        across, up = ((value - axis.low) / (axis.high - axis.low) for value, axis in ((x, self._x), (y, self._y)))
        return _LEFT + (self._right - _LEFT) * across, self._bottom + (_TOP - self._bottom) * up

    def _draw_axes(self) -> Iterable[str]:
        right, bottom = self._right, self._bottom
        for value, label in (self._x.ticks or round_ticks(self._x.low, self._x.high)).items():
            x = self._place(value, 0)[0]
            yield line((x, _TOP), (x, bottom), RULE) + text(label, x, bottom + 15)
        for value, label in (self._y.ticks or round_ticks(self._y.low, self._y.high)).items():
            y = self._place(0, value)[1]
            yield line((_LEFT, y), (right, y), RULE) + text(label, _LEFT - 8, y, "end")
        yield element("path", d=f"M{_LEFT},{_TOP}V{bottom}H{right}", fill="none", stroke=INK)
        yield text(self._x.title, (_LEFT + right) / 2, bottom + 38)
        yield upright_text(self._y.title, 12, (_TOP + bottom) / 2)

    def _draw_key(self) -> Iterable[str]:
        """Lay the key out above the axes. What does not fit in one row goes in a second above it."""
        x, y = float(_LEFT), _TOP - 14
        for name in filter(None, self._key):
            width = 42 + 0.56 * _KEY_FONT_SIZE * len(name)
            if x + width > self._size[0]:
                x, y = _LEFT, y - 19
            entry = self._key[name] + text(name, 26, 0, "start", font_size=_KEY_FONT_SIZE)
            yield element("g", entry, transform=f"translate({x:.1f} {y})")
            x += width
