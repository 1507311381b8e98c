"""The parts of the Slicer module. Importing this package puts the engine, DISCOLogic, on the path."""

import sys
from pathlib import Path
from typing import Any, TypeAlias

Node: TypeAlias = Any
"""An MRML node. Slicer adds their classes to `slicer` while it runs, so they cannot serve as annotations."""

MODULE_FOLDER = Path(__file__).resolve().parents[1]

# An installed extension has the engine in the module's folder, and a checkout has it one folder up.
ENGINE_FOLDER = MODULE_FOLDER if (MODULE_FOLDER / "DISCOLogic").is_dir() else MODULE_FOLDER.parent

if str(ENGINE_FOLDER) not in sys.path:
    sys.path.insert(0, str(ENGINE_FOLDER))

SIDES = ("fixed", "moving")
BREATH = {"fixed": "inhale", "moving": "exhale"}
