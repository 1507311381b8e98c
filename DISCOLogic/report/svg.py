"""Small drawings as SVG. Coordinates run to the right and downwards."""

from collections.abc import Iterable
from html import escape

from .colours import INK
from .pictures import embedded


def element(name: str, content: str = "", /, **attributes: str | float) -> str:
    """An underscore in an attribute's name stands for a hyphen."""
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
    """As a data URL."""
    page = element(
        "svg",
        "".join(parts),
        xmlns="http://www.w3.org/2000/svg",
        width=width,
        height=height,
        viewBox=f"0 0 {width} {height}",
        font_family="Segoe UI, Roboto, Helvetica Neue, Arial, sans-serif",
        font_size=14,
        fill=INK,
    )
    return embedded(page.encode(), "svg+xml")
