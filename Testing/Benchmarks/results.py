"""A benchmark's output folder. It is brought up to date after every measurement, so an interrupted run keeps them."""

import json
import platform
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

import DISCOLogic as disco
from DISCOLogic.io.atomic import new_file
from DISCOLogic.runtime.parallel import available_cores

from .trials import Figures


class Results:
    def __init__(self, folder: Path) -> None:
        if (folder / "results.json").exists():
            raise disco.InputError(f"{folder} holds results already. Times compare only within a run: choose another.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.text = folder, ""
        self.rows: list[Figures] = []
        self._machine = _machine()

    def add(self, row: Figures) -> None:
        self.rows.append(row)
        shown = ("case", "method", "threads", "mean_mm", "seconds", "process_seconds", "peak_gb", "failure")
        line = ", ".join(f"{name} {cell(row[name], 2)}" for name in shown if name in row)
        print(line, file=sys.stderr, flush=True)
        self._write("results.json", json.dumps({"machine": self._machine, "rows": self.rows}, indent=1))

    def show(self, *sections: str) -> None:
        machine = ", ".join(f"{name} {value}" for name, value in self._machine.items())
        self.text = "\n\n".join([*filter(None, sections), f"Measured with: {machine}."]) + "\n"
        self._write("results.md", self.text)

    def _write(self, name: str, text: str) -> None:
        with new_file(self.folder / name, overwrite=True) as file:
            file.write_text(text, encoding="utf-8")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(text).replace("|", r"\|") for text in line) + " |" for line in lines)


def cell(value: Any, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def _machine() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t: ")
    machine = {
        "processor": processor,
        "cores": available_cores(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "system": platform.system(),
        "python": platform.python_version(),
        "DISCOLogic": disco.__version__,
    }
    for package in ("numpy", "numba", "SimpleITK", "convexAdam", "torch", "itk-elastix"):
        with suppress(metadata.PackageNotFoundError):
            machine[package] = metadata.version(package)
    return machine
