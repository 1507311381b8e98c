"""The body of Scripts/disco.py: the command line's arguments and exit statuses, inside Slicer."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import slicer

from DISCOLogic import InputError
from DISCOLogic.host import Console, build_parser, check_new_file, new_file

from . import SIDES, images, result_import
from .logic import DISCORegistrationLogic
from .worker import packages, tasks
from .worker.job import Job, WorkerError


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="disco.py", add_help=False, allow_abbrev=False)
    parser.add_argument("--scene", type=Path)
    parser.add_argument("--install-packages", action="store_true")
    try:
        own, command = parser.parse_known_args([argument for argument in arguments if argument != "--"])
        options = build_parser().parse_args(command)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 2

    lobes = bool(getattr(options, "lobes", False) or getattr(options, "lobe_model", None))
    with Console("lines" if options.progress == "auto" else options.progress) as console:
        try:
            if own.scene:
                _checkScene(own.scene, options)
            if own.install_packages:
                DISCORegistrationLogic().installPackages(lobes=lobes)
            status = _run([*command, "--progress=json"], console, lobes)
            if status == 0 and own.scene:
                _saveScene(own.scene, options)
            return status
        except KeyboardInterrupt:
            console.error("Interrupted.")
            return 130
        except (InputError, WorkerError) as error:
            console.error(str(error))
            return 2 if isinstance(error, InputError) else 1


def _checkScene(scene: Path, options: argparse.Namespace) -> None:
    if options.command != "register" or scene.suffix != ".mrb":
        raise InputError("--scene goes with the command `register`, and takes a file name that ends in .mrb.")
    check_new_file(scene, overwrite=options.overwrite)


def _run(command: list[str], console: Console, lobes: bool) -> int:
    setup = packages.engineSetup(lobes)
    with Job() as job:
        job.onProgress = lambda stage, fraction: console.progress(stage, fraction or 0.0)
        job.onWarning, job.onOutput = console.warning, print
        job.start(["DISCOLogic", *command], writesOutside=True, mayPartlyFail=True, **setup)
    try:
        job.wait()
    except WorkerError:
        if job.status == 130:
            raise KeyboardInterrupt from None
        raise
    sys.stdout.flush()
    return job.status or 0


def _saveScene(scene: Path, options: argparse.Namespace) -> None:
    sources = [text for side in SIDES for text in (getattr(options, side), getattr(options, f"{side}_series") or "")]
    with Job() as job:
        job.start(
            [tasks.__file__, "scans", job.folder, *sources],
            lambda: [result_import.addScan(images.read(job.folder / f"{side}.nrrd"), side) for side in SIDES],
            **packages.engineSetup(),
        )
    DISCORegistrationLogic().loadResult(options.output, *job.wait())
    with new_file(scene, overwrite=options.overwrite) as unfinished:
        if not slicer.util.saveScene(str(unfinished)):
            raise WorkerError(f"The scene could not be written to {scene}.")
