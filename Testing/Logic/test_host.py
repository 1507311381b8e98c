"""The Slicer module reaches the engine through one module, which Slicer's own Python can import."""

import re
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]


def test_the_slicer_module_imports_no_internals():
    in_slicer = [file for file in (PROJECT / "DISCORegistration").rglob("*.py") if file.name != "tasks.py"]
    text = "".join(file.read_text(encoding="utf-8") for file in in_slicer)
    assert set(re.findall(r"(?:from|import) (DISCOLogic[\w.]*)", text)) == {"DISCOLogic", "DISCOLogic.host"}


def test_it_loads_no_library_but_numpy():
    code = "import sys, numpy; before = set(sys.modules); import DISCOLogic.host; print(*set(sys.modules) - before)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=PROJECT, capture_output=True, text=True, check=True
    ).stdout
    packages = {name.partition(".")[0] for name in loaded.split() if not name.startswith("_")}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"DISCOLogic"}
