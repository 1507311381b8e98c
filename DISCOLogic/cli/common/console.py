"""Progress, warnings and errors on standard error, for a person or for another program."""

import json
import logging
import shutil
import sys
from typing import Any

from ...runtime.notices import LOGGER, NOTE, WARNING

STYLES = ("auto", "bar", "lines", "json", "none")


class Console(logging.Handler):
    """Inside a `with` block it shows the engine's warnings, and at its end it takes the bar away."""

    def __init__(self, style: str = "auto") -> None:
        super().__init__()
        self._style = style if style != "auto" else "bar" if sys.stderr.isatty() else "lines"
        self._bar: Any = None
        self._shown = ("", -1)
        self._stages: set[str] = set()
        self._warnings: set[str] = set()

    def __enter__(self) -> "Console":
        LOGGER.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        LOGGER.removeHandler(self)
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def progress(self, stage: str, fraction: float) -> None:
        percent = int(100 * fraction)
        if (stage, percent) == self._shown:
            return
        self._shown = (stage, percent)
        if self._style == "json":
            self._line(json.dumps({"stage": stage, "fraction": round(fraction, 4)}))
        elif self._style == "lines" and stage not in self._stages:
            self._stages.add(stage)
            self._line(f"[{percent:3d}%] {stage}")
        elif self._style == "bar":
            if self._bar is None:
                from tqdm import tqdm

                layout = "{percentage:3.0f}% |{bar:16}| {elapsed} {desc}"
                columns, rows = shutil.get_terminal_size()  # tqdm by itself shows nothing where the size is given as 0
                self._bar = tqdm(total=100, bar_format=layout, leave=False, ncols=(columns or 80) - 1, nrows=rows or 24)
            self._bar.n = percent
            self._bar.set_description_str(stage)

    def emit(self, record: logging.LogRecord) -> None:
        notice = getattr(record, "notice", None)
        self.warning(record.getMessage(), notice.severity if notice else WARNING)

    def warning(self, sentence: str, severity: str = WARNING) -> None:
        if sentence not in self._warnings:
            self._warnings.add(sentence)
            self._say(NOTE if severity == NOTE and self._style != "json" else WARNING, sentence)

    def error(self, sentence: str) -> None:
        self._say("error", sentence)

    def _say(self, kind: str, sentence: str) -> None:
        self._line(json.dumps({kind: sentence}) if self._style == "json" else f"{kind}: {printable(sentence)}")

    def _line(self, text: str) -> None:
        if self._bar is None:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.write(text, file=sys.stderr)


def printable(text: str) -> str:
    """Replace control characters, so that no segment's or file's name can steer the terminal."""
    return "".join("?" if character < " " and character not in "\n\t" else character for character in text)
