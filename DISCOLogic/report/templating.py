"""Fills a page's template. Every text passes through the template engine's escaping."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import jinja2
from jinja2.bccache import Bucket

from ..runtime.privacy import storable_record
from ..version import __version__

_TEMPLATES = Path(__file__).with_name("templates")


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Compiling a template takes ten times as long as filling it. As with Python's own cache, failure is no error."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(exist_ok=True)
            super().dump_bytecode(bucket)


def write_page(path: Path, template: str, record: Mapping[str, Any], **values: object) -> None:
    """Write a page, which sees the record only as it is stored.

    It goes in pieces: as one string, a single letter beyond ASCII would widen all the pictures' text.
    """
    record = storable_record(record)
    values |= {"record": record, "quality": record["quality"]}
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(_environment().get_template(template).generate(values))


def _number(value: float | None, decimals: int = 0) -> str:
    return "–" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        bytecode_cache=_CompiledTemplates(
            str(_TEMPLATES / "__pycache__"), f"%s-{__version__}-{jinja2.__version__}.pyc"
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number)
    return environment
