"""The worker's Python packages. They go into a private folder, so that none of Slicer's own is ever replaced."""

import logging
import platform
import sys
import sysconfig
from importlib import metadata
from pathlib import Path
from typing import Any

import qt
from packaging.requirements import Requirement

from .. import ENGINE_FOLDER, MODULE_FOLDER
from . import tasks
from .job import Job, WorkerError

REQUIREMENTS = MODULE_FOLDER / "Resources" / "requirements.txt"
LOBE_REQUIREMENTS = MODULE_FOLDER / "Resources" / "requirements-lobes.txt"


def home() -> Path:
    return Path(qt.QStandardPaths.writableLocation(qt.QStandardPaths.GenericDataLocation)) / "DISCORegistration"


def folder() -> Path:
    """Give the private folder. Slicers with the same kind of Python share it."""
    return home() / f"{sys.implementation.cache_tag}-{sysconfig.get_platform()}"


def _files(lobes: bool) -> list[Path]:
    """List the files of requirements.

    Both lists go to pip in one call and into one folder, so that they agree on what they share, such as NumPy.
    """
    return [REQUIREMENTS, LOBE_REQUIREMENTS] if lobes else [REQUIREMENTS]


def missing(lobes: bool = False) -> list[str]:
    """List the requirements that neither the private folder nor Slicer's own packages meet."""
    text = "\n".join(file.read_text(encoding="utf-8") for file in _files(lobes))
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    return [requirement.name for requirement in map(Requirement, filter(None, lines)) if not _isMet(requirement)]


def _isMet(requirement: Requirement) -> bool:
    if requirement.marker and not requirement.marker.evaluate():
        return True
    found = next(iter(metadata.distributions(name=requirement.name, path=[str(folder()), *sys.path])), None)
    return found is not None and requirement.specifier.contains(found.version, prereleases=True)


def engineSetup(lobes: bool = False) -> dict[str, Any]:
    """Give the options of `Job.start` for a worker that imports the engine."""
    if names := missing(lobes):
        raise WorkerError(
            f"The worker's packages are not installed ({', '.join(names)}). Call "
            f"DISCORegistrationLogic().installPackages({'lobes=True' * lobes}) once, or give the headless script "
            "--install-packages."
        )
    return {"path": [folder(), ENGINE_FOLDER], "defaults": {"NUMBA_CACHE_DIR": str(home() / "numba-cache")}}


def question(lobes: bool = False) -> str:
    """Say what to ask before an `Installation`."""
    subject, size = ("Finding the lobes", "7 GB") if lobes else ("DIS-CO", "1 GB")
    return (
        f"{subject} needs Python packages that Slicer lacks: {', '.join(missing(lobes))}.\n\n"
        f"Download and install them now? They take up to {size} in {folder()}. "
        "None of Slicer's own packages is changed."
    )


def offlineAdvice(lobes: bool = False) -> str:
    lists = " ".join(f'-r "{file.as_posix()}"' for file in _files(lobes))
    return (
        "Without a connection, fetch the wheels on a computer of the same kind with `PythonSlicer -m pip download "
        f"--only-binary :all: {lists} -d WHEELS`, copy that folder here, and run "
        '`logic = slicer.util.getModuleLogic("DISCORegistration")` and then '
        f'`logic.installPackages({"lobes=True, " * lobes}wheelFolder="WHEELS")` in the Python console.'
    )


class Installation(Job):
    """Runs pip beside the private folder, and moves the packages in only when they are complete."""

    def __init__(self, wheelFolder: str | Path | None = None, lobes: bool = False) -> None:
        if lobes and sys.platform == "darwin" and platform.machine() == "x86_64":
            raise WorkerError(
                "The lobes cannot be found in this Slicer: it is built for Intel Macs, and current PyTorch is not. "
                "Run `disco segment --lobes` outside Slicer, and choose its mask as the lungs."
            )
        self._lobes = lobes
        try:
            home().mkdir(parents=True, exist_ok=True)
            super().__init__(home())
        except OSError as error:
            raise WorkerError(f"The packages cannot be installed in {home()}: {error.strerror}.") from error
        command = ["pip", "install", "--target", self.folder / "new"]
        command += [part for file in _files(lobes) for part in ("--requirement", file)]
        command += ["--only-binary", ":all:", "--no-input", "--no-warn-conflicts", "--disable-pip-version-check"]
        command += ["--progress-bar", "off", "--retries", "2"]
        if wheelFolder is not None:
            command += ["--no-index", "--find-links", Path(wheelFolder).absolute()]
        self.onOutput = lambda line: self.onProgress(f"Installing packages: {line.strip()[:60]}", None)
        with self:
            self.start(command, self._moveIntoPlace)

    def _moveIntoPlace(self) -> None:
        if folder().exists():
            folder().rename(self.folder / "old")
        (self.folder / "new").rename(folder())

    def _raiseIfFailed(self) -> None:
        if self.status != 0:
            cause = next((line for line in reversed(self.log) if line.startswith("ERROR")), " ".join(self.log[-1:]))
            raise WorkerError(
                "The packages could not be installed, and nothing was changed. Check the internet connection and the "
                f"free disk space, then try again. {offlineAdvice(self._lobes)}\n\n"
                f"pip: {cause or 'stopped unexpectedly'}"
            )


class Compilation(Job):
    """Follows an `Installation`. If it fails, nothing is lost: the first run compiles whatever it needs."""

    def __init__(self) -> None:
        super().__init__()
        with self:
            self.start([tasks.__file__, "kernels", self.folder], **engineSetup())

    def _raiseIfFailed(self) -> None:
        if self.status != 0:
            logging.warning(
                "DIS-CO's packages are installed, but its engine could not be compiled in advance:\n%s",
                "\n".join(self.log[-20:]),
            )
