"""What the worker does for the module besides the `disco` command: `tasks.py NAME FOLDER [ARGUMENTS]`."""

import sys
from pathlib import Path


def phantom(folder: Path, size: str) -> None:
    from DISCOLogic.phantom import DEEP_BREATH, breathing_phantom, small_phantom

    made = small_phantom(sliding=True) if size == "small" else breathing_phantom(sliding=True, excursion=DEEP_BREATH)
    made.save(folder)


def kernels(folder: Path) -> None:
    from DISCOLogic.cli.common.console import Console
    from DISCOLogic.phantom.warm_up import compile_kernels

    compile_kernels(Console("json").progress)


def scans(folder: Path, fixed: str, fixedSeries: str, moving: str, movingSeries: str) -> None:
    """Write both scans as the engine sees them, whatever their format and whatever it had to repair."""
    import SimpleITK as sitk

    from DISCOLogic.runtime.notices import collected
    from DISCOLogic.scan.acquisition.ct import read_ct

    for side, path, series in (("fixed", fixed, fixedSeries), ("moving", moving, movingSeries)):
        with collected(hold=True):
            scan = read_ct(path, name=f"{side} scan", series=series or None)
        sitk.WriteImage(scan.image(), str(folder / f"{side}.nrrd"))


def cycle(folder: Path, referenceFile: str, count: str, *arguments: str) -> None:
    """Run `disco cycle` on the first `count` arguments. It counts its reference in the breath's order."""
    from DISCOLogic import InputError
    from DISCOLogic.cli import program
    from DISCOLogic.cli.common.console import Console
    from DISCOLogic.runtime.notices import collected
    from DISCOLogic.scan.phases.finding import find_phases

    files = arguments[: int(count)]
    try:
        with collected(hold=True) as notices:
            found = [files[phase.given_index] for phase in find_phases(files)]
        reference = referenceFile or min(found, key=files.index)
        if reference not in found:
            cause = " ".join(notice.text for notice in notices if Path(reference).name in notice.text)
            raise InputError(f"The reference is no phase of the breath. {cause} Choose another reference.")
    except InputError as error:
        Console("json").error(str(error))
        sys.exit(2)
    sys.argv = ["disco", "cycle", *arguments, "-o", str(folder), f"--reference={found.index(reference)}"]
    program()


def save(folder: Path, source: str, *flags: str) -> None:
    """Make a result folder of the files that the module wrote: with checksums, the Jacobian, and all or nothing."""
    from DISCOLogic import InputError
    from DISCOLogic.cli.common import interrupts
    from DISCOLogic.cli.common.console import Console
    from DISCOLogic.results.stored import StoredResult

    interrupts.stop_on_signals(1.0)
    try:
        StoredResult(Path(source)).save_completed(folder, overwrite="--overwrite" in flags)
    except InputError as error:
        Console("json").error(str(error))
        sys.exit(2)
    except OSError as error:
        Console("json").error(f"{folder} cannot be written: {error.strerror}.")
        sys.exit(1)


if __name__ == "__main__":
    task, destination, *arguments = sys.argv[1:]
    globals()[task](Path(destination), *arguments)
