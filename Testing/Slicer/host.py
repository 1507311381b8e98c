"""Runs a Slicer script on Slicer's real core, as `Slicer --no-main-window --python-script SCRIPT [ARGS]` would.

python Testing/Slicer/host.py [--main-window] [--additional-module-paths FOLDER] SCRIPT.py [ARGS]
"""

import argparse
import runpy
import sys
from pathlib import Path

from shell import start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--main-window", action="store_true", help="supply a main window and three slice views")
    parser.add_argument(
        "--additional-module-paths",
        metavar="FOLDER",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "DISCORegistration",
        help="the folder to load modules from (default: this checkout's)",
    )
    parser.add_argument("script", type=Path)
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()

    application = start(options.additional_module_paths, main_window=options.main_window)
    import qt
    import slicer
    import vtk

    sys.argv = [str(options.script), *options.arguments]
    sys.path.insert(0, str(options.script.resolve().parent))
    runpy.run_path(str(options.script), {"slicer": slicer, "vtk": vtk, "qt": qt}, run_name="__main__")
    # As in Slicer, slicer.util.exit() does not stop the script: it sets the status with which the application ends.
    return application.status


if __name__ == "__main__":
    sys.exit(main())
