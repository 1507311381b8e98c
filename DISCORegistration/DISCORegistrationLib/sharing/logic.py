"""The logic's calls that save a result, carry things across it and export it."""

from pathlib import Path
from typing import Any

from DISCOLogic import InputError

from .. import dicom_export
from ..results import CycleNodes, ResultNodes
from ..worker import packages
from ..worker.job import Job


class SharingLogic:
    def exportDicom(
        self,
        nodes: ResultNodes,
        output: str | Path,
        content: str = "transform",
        *,
        fixedDicom: str | Path | None = None,
        movingDicom: str | Path | None = None,
        overwrite: bool = False,
        wait: bool = True,
    ) -> Any:
        """Write a result as DICOM, as `disco export` does, and return the warnings.

        Args:
            nodes: What `register` or `loadResult` returned.
            output: A file that ends in .dcm for the transform, and a new or an empty folder for an image series.
            content: "transform", "warped", "ventilation", "densityVentilation", "prm", "anisotropy" or "doubt".
            fixedDicom: The folder of the fixed scan's series. By default Slicer's DICOM database is asked.
            movingDicom: The same for the moving scan.
            overwrite: Replace a file, or a series that was exported before.
            wait: False returns the running `Job` at once.
        """
        role = None if content == "transform" else content
        options = [f"--map={dicom_export.SERIES.get(role)}"] if role else []
        options += dicom_export.scanOptions(nodes, fixedDicom, movingDicom)
        return _finish(_export(nodes, role, "export", options, output, overwrite), None, wait)

    def carryDicom(
        self,
        nodes: ResultNodes,
        source: str | Path,
        output: str | Path,
        *,
        to: str,
        kind: str | None = None,
        fixedDicom: str | Path | None = None,
        movingDicom: str | Path | None = None,
        overwrite: bool = False,
        wait: bool = True,
    ) -> Any:
        """Carry an RT Structure Set, an RT Dose or a DICOM segmentation as `disco apply` does, and return the warnings.

        Args:
            nodes: What `register` or `loadResult` returned.
            source: Its file, a folder of beams, or a whole export.
            output: The file to write, which ends in .dcm.
            to: "fixed" or "moving": the scan to carry it to.
            kind: "dose" or "labels", for an export that holds both a dose and structures.
            fixedDicom: As for `exportDicom`.
            movingDicom: As for `exportDicom`.
            overwrite: Replace a file that is there already.
            wait: False returns the running `Job` at once.
        """
        options = [str(Path(source).absolute()), f"--to={to}", *[f"--kind={kind}"] * bool(kind)]
        options += dicom_export.scanOptions(nodes, fixedDicom, movingDicom)
        return _finish(_export(nodes, None, "apply", options, output, overwrite), None, wait)


def _finish(job: Job, progress: Any, wait: bool) -> Any:
    if progress:
        job.onProgress = progress
    return job.wait() if wait else job


def _export(
    nodes: ResultNodes, role: str | None, command: str, options: list[str], output: str | Path, overwrite: bool
) -> Job:
    if isinstance(nodes, CycleNodes):
        raise InputError("A cycle cannot be exported from the scene. Keep its folder, and use the `disco` command.")
    if role is None and Path(output).suffix.lower() != ".dcm":
        raise InputError(f"{output} is no name for a DICOM file. Let it end in .dcm.")
    setup = packages.engineSetup()
    with Job() as job:
        dicom_export.writeResult(nodes, job.folder / "result", role)
        options = [*options, "--progress=json", *["--overwrite"] * overwrite]
        arguments = ["DISCOLogic", command, job.folder / "result", *options, "-o", Path(output).absolute()]
        return job.start(arguments, lambda: job.warnings, writesOutside=True, **setup)
