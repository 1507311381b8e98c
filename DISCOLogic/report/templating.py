"""Fills a page's template. Every text passes through the template engine's escaping."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from ..runtime.notices import NOTE
from ..runtime.privacy import storable_record


def _format_number(value: float | None, decimals: int = 0) -> str:
    return "–" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["number"] = _format_number


def write_page(path: Path, template: str, **values: object) -> None:
    path.write_text(_TEMPLATES.get_template(template).render(values), encoding="utf-8", errors="backslashreplace")


def write_record_page(path: Path, template: str, record: Mapping[str, Any], **values: object) -> None:
    """Write the report of a result or a cycle. The page sees the record only as it is stored, with no file's name."""
    record = storable_record(record)
    notes = [notice["text"] for notice in record.get("notices", ()) if notice["severity"] == NOTE]
    warnings = [sentence for sentence in record["warnings"] if sentence not in notes]
    write_page(path, template, record=record, quality=record["quality"], warnings=warnings, notes=notes, **values)
