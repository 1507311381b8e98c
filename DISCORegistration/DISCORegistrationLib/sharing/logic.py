"""The logic's calls that save a result, propagate things across it and export it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from DISCOLogic import InputError
from DISCOLogic.host import layout

from .. import SIDES, Node
from ..results import ResultNodes
from ..worker import packages, tasks
from ..worker.job import Job
from . import dicom_export, documents, result_folder, sources
from .propagation import Propagation


class SharingLogic:
    """Each call refuses a result that is out of date."""

    def saveResult(self, nodes: ResultNodes, folder: str | Path, *, overwrite: bool = False, wait: bool = True) -> Any:
        """Write the ordinary result folder, whole or not at all. Return warnings that say what it lacks.

        Args:
            nodes: What `register` or `loadResult` returned.
            folder: A new or an empty folder.
            overwrite: Replace the files of an earlier result. Other files in its folder stay.
            wait: False returns the running `Job` at once.
        """
        result_folder.checkPair(nodes)
        folder = Path(folder).absolute()
        layout.check_destination(folder, overwrite=overwrite)
        setup = packages.engineSetup()
        with Job() as job:
            notes = result_folder.writeWhole(nodes, job.folder / "result")
            command = [tasks.__file__, "save", folder, job.folder / "result", *["--overwrite"] * overwrite]
            job.start(command, lambda: job.warn(notes), writesOutside=True, **setup)
        return job.wait() if wait else job

    def saveReport(self, nodes: ResultNodes, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the report of a pair or a cycle, as one HTML file.

        Args:
            nodes: What `register`, `loadResult` or `cycleResult` returned.
            path: A file that ends in .html.
            overwrite: Replace a file that is there already.
        """
        result_folder.checkCurrent(nodes)
        documents.saveReport(nodes, Path(path), overwrite)

    def saveTable(
        self, nodes: ResultNodes, path: str | Path, table: str = "regions", *, overwrite: bool = False
    ) -> None:
        """Write a table as CSV.

        Args:
            nodes: What `register`, `loadResult` or `cycleResult` returned.
            path: A file that ends in .csv.
            table: "regions" or "figures". A cycle has only its figures.
            overwrite: Replace a file that is there already.
        """
        result_folder.checkCurrent(nodes)
        documents.saveTable(nodes, table, Path(path), overwrite)

    def carry(self, nodes: ResultNodes, node: Node, *, to: str, kind: str | None = None, wait: bool = True) -> Any:
        """Propagate a node to the other scan as `disco apply` does, and return the new node.

        The warnings are logged, and are in the new node's attribute "DISCORegistration.Warnings".

        Args:
            nodes: What `register` or `loadResult` returned.
            node: A segmentation, a label map, a dose, another scalar volume or a point list, taken where it appears.
            to: "fixed" or "moving": the scan to propagate it to.
            kind: For a scalar volume, "scan", "labels" or "dose". By default it is told from the node and its values.
            wait: False returns the running `Job` at once.
        """
        result_folder.checkPair(nodes)
        setup = packages.engineSetup()
        with Job() as job:
            propagation = Propagation(nodes, node, to, kind, job.folder)
            result_folder.writeForWorker(nodes, job.folder / "result")
            job.names = {propagation.source: node.GetName()}
            job.start(
                ["DISCOLogic", "apply", job.folder / "result", *propagation.arguments, "--progress=json"],
                lambda: propagation.addNode(job.warn),
                inputs=[node, nodes.record, nodes.fixedVolume, nodes.movingVolume],
                **setup,
            )
        return job.wait() if wait else job

    def exportDicom(
        self,
        nodes: ResultNodes,
        output: str | Path,
        content: str = "transform",
        *,
        fixedDicom: str | Path | None = None,
        movingDicom: str | Path | None = None,
        samePatient: bool = False,
        overwrite: bool = False,
        wait: bool = True,
    ) -> Any:
        """Write a result as DICOM, as `disco export` does, and return the warnings.

        Args:
            nodes: What `register` or `loadResult` returned.
            output: A file that ends in .dcm for the transform, and a new or an empty folder for an image series.
            content: "transform", "warped", "jacobian", "ventilation", "densityVentilation", "prm", "anisotropy" or
                "doubt".
            fixedDicom: The folder of the fixed scan's series. By default Slicer's DICOM database is asked.
            movingDicom: The same for the moving scan.
            samePatient: Write it though the patient IDs differ, as they may after anonymising.
            overwrite: Replace a file, or a series that was exported before.
            wait: False returns the running `Job` at once.
        """
        role = None if content == "transform" else content
        if role not in (None, *dicom_export.SERIES):
            raise InputError(f"There is no map {role!r}. Choose among {', '.join(dicom_export.SERIES)}.")
        options = [f"--map={dicom_export.SERIES[role]}"] if role else []
        job = _export(
            nodes, "export", lambda job: options, output, (fixedDicom, movingDicom), samePatient, overwrite, role
        )
        return job.wait() if wait else job

    def exportNode(
        self,
        nodes: ResultNodes,
        node: Node,
        output: str | Path,
        *,
        on: str | None = None,
        unit: str | None = None,
        fixedDicom: str | Path | None = None,
        movingDicom: str | Path | None = None,
        samePatient: bool = False,
        overwrite: bool = False,
        wait: bool = True,
    ) -> Any:
        """Write structures as an RT Structure Set, or a dose as an RT Dose, where they lie. Return the warnings.

        Args:
            nodes: What `register` or `loadResult` returned.
            node: A segmentation, a label map or a dose, such as what `carry` returned.
            output: The file to write, which ends in .dcm.
            on: "fixed" or "moving": the scan that it lies on. For a node that was propagated, it is known.
            unit: "Gy", "cGy" or "relative". For a dose that SlicerRT loaded, it is known.
            fixedDicom: As for `exportDicom`.
            movingDicom: As for `exportDicom`.
            samePatient: As for `exportDicom`.
            overwrite: Replace a file that is there already.
            wait: False returns the running `Job` at once.
        """

        def prepare(job: Job) -> list[str]:
            sources.check(node, dicom_export.CLASSES, "a segmentation, a label map or a dose")
            side = on or sources.sideOf(node, nodes)
            if side not in SIDES:
                raise InputError(f'Say which scan \'{node.GetName()}\' lies on: on="fixed" or on="moving".')
            job.warn(sources.checkSide(node, nodes, side))
            path, options = dicom_export.writeNode(nodes, node, side, job.folder, unit)
            job.names = {path: node.GetName()}
            return options

        job = _export(nodes, "export", prepare, output, (fixedDicom, movingDicom), samePatient, overwrite)
        return job.wait() if wait else job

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
        samePatient: bool = False,
        overwrite: bool = False,
        wait: bool = True,
    ) -> Any:
        """Propagate an RT Structure Set, an RT Dose or a DICOM segmentation as `disco apply` does. Return the warnings.

        Args:
            nodes: What `register` or `loadResult` returned.
            source: Its file, a folder of beams, or a whole export.
            output: The file to write, which ends in .dcm.
            to: "fixed" or "moving": the scan to propagate it to.
            kind: "dose" or "labels", for an export that holds both a dose and structures.
            fixedDicom: As for `exportDicom`.
            movingDicom: As for `exportDicom`.
            samePatient: As for `exportDicom`.
            overwrite: Replace a file that is there already.
            wait: False returns the running `Job` at once.
        """
        options = [str(Path(source).absolute()), f"--to={to}", *[f"--kind={kind}"] * bool(kind)]
        job = _export(nodes, "apply", lambda job: options, output, (fixedDicom, movingDicom), samePatient, overwrite)
        return job.wait() if wait else job


def _export(
    nodes: ResultNodes,
    command: str,
    prepare: Callable[[Job], list[str]],
    output: str | Path,
    scans: Sequence[str | Path | None],
    samePatient: bool,
    overwrite: bool,
    role: str | None = None,
) -> Job:
    """Start a command that exports. `prepare` gives the command's own options. `role` is that of an image series."""
    result_folder.checkPair(nodes)
    if role is None and Path(output).suffix.lower() != ".dcm":
        raise InputError(f"{output} is no name for a DICOM file. Let it end in .dcm.")
    setup = packages.engineSetup()
    with Job() as job:
        result_folder.writeForWorker(nodes, job.folder / "result", role)
        options = [*prepare(job), *dicom_export.scanOptions(nodes, *scans), "--progress=json"]
        options += ["--same-patient"] * samePatient
        arguments = ["DISCOLogic", command, job.folder / "result", *options, "-o", Path(output).absolute()]
        return job.start([*arguments, *["--overwrite"] * overwrite], lambda: job.warnings, writesOutside=True, **setup)
