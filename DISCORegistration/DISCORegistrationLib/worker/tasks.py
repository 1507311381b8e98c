"""What the worker does for the module besides the `disco` command: `tasks.py NAME FOLDER [ARGUMENTS]`."""

import sys
from pathlib import Path


def phantom(folder: Path, size: str) -> None:
    from DISCOLogic.phantom import DEEP_BREATH, breathing_phantom, small_phantom

    made = small_phantom(sliding=True) if size == "small" else breathing_phantom(sliding=True, excursion=DEEP_BREATH)
    made.save(folder)


def scans(folder: Path, fixed: str, fixedSeries: str, moving: str, movingSeries: str) -> None:
    """Write both scans as the engine sees them, whatever their format and whatever it had to repair."""
    import SimpleITK as sitk

    from DISCOLogic.io.images.scans import read_scan

    for side, path, series in (("fixed", fixed, fixedSeries), ("moving", moving, movingSeries)):
        scan = read_scan(path, name=f"{side} scan", series=series or None, warnings=[])
        sitk.WriteImage(scan.image(), str(folder / f"{side}.nrrd"))


if __name__ == "__main__":
    task, destination, *arguments = sys.argv[1:]
    globals()[task](Path(destination), *arguments)
