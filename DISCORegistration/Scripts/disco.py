"""Runs the `disco` command with Slicer's Python, and can save a registration as a scene bundle.

Slicer --no-splash --no-main-window --python-script disco.py register FIXED MOVING -o OUT [--scene FILE.mrb] ...
Slicer --no-splash --no-main-window --python-script disco.py batch CASES.csv -o OUT ...
"""

import sys
import traceback
from pathlib import Path

import slicer

status = 1
try:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from DISCORegistrationLib.headless import main

    status = main(sys.argv[1:])
except Exception:
    traceback.print_exc()
finally:
    # Without this, a Slicer that has no window runs for ever.
    slicer.util.exit(status)
