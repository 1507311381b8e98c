"""What the panel, the console and headless scripts call. Nothing here needs a window or opens a dialog."""

import csv
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from DISCOLogic import InputError, Parameters
from DISCOLogic.host import CYCLE, collected, with_paths

from . import (
    BREATH,
    SIDES,
    Node,
    appearance,
    cycle_import,
    images,
    inputs,
    lungs,
    result_import,
    results,
    sequences,
    views,
)
from .inputs import Scan
from .provenance import changes, notices, origins
from .result_import import OUTPUTS
from .results import CycleNodes, ResultNodes
from .sharing.logic import SharingLogic
from .worker import packages, tasks
from .worker.job import Job

Progress = Callable[[str, float | None], None]


class DISCORegistrationLogic(SharingLogic, ScriptedLoadableModuleLogic):
    """A method that runs the worker waits for it, unless given `wait=False`: then it returns the running `Job`."""

    def register(
        self,
        fixedVolume: Node,
        movingVolume: Node,
        fixedSegmentation: Node = None,
        movingSegmentation: Node = None,
        preset: str = "default",
        *,
        parameters: Mapping[str, Any] | None = None,
        fixedSegments: Sequence[str | int] | None = None,
        movingSegments: Sequence[str | int] | None = None,
        fixedLandmarks: Node = None,
        movingLandmarks: Node = None,
        lobes: bool = False,
        lobeModel: str | Path | None = None,
        label: str | None = None,
        outputs: Collection[str] = tuple(OUTPUTS),
        outputFolder: str | Path | None = None,
        overwrite: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
        wait: bool = True,
    ) -> Any:
        """Register the exhale (moving) to the inhale (fixed) scan, and return the `ResultNodes`.

        Args:
            fixedVolume: The inhale scan, a scalar volume node. Every input is taken where it appears in the scene.
            movingVolume: The exhale scan. Registering the same two nodes again fills the same output nodes.
            fixedSegmentation: The fixed scan's lungs, as a segmentation or a label map. Without it, they are found.
            movingSegmentation: The same for the moving scan.
            preset: "fast", "default" or "paper".
            parameters: Changes to the preset, such as `{"iterations": 30}`.
            fixedSegments: Which segments are lung, by ID, name or label value. By default those the panel would tick.
            movingSegments: The same for the moving segmentation.
            fixedLandmarks: A point list in the fixed scan. It only scores the result.
            movingLandmarks: The same points in the moving scan, in the same order.
            lobes: Divide the lungs into lobes with lungmask. That needs `installPackages(lobes=True)`.
            lobeModel: A folder with lungmask's weights, in place of their download. It implies `lobes`.
            label: A title for the report. No name of a node is stored in the report or in a folder.
            outputs: Any of "warped", "jacobian", "keypoints", "analysis" and "maps". With neither of the last two
                there is no verdict.
            outputFolder: Where to keep the result folder. By default it is not kept.
            overwrite: Replace an earlier result in `outputFolder`.
            threads: How many the worker uses. By default one for each core.
            progress: Is called with the stage's name and the share done, from 0 to 1.
            wait: False returns the running `Job` at once.
        """
        fixed = Scan("fixed", fixedVolume, fixedSegmentation, fixedSegments, fixedLandmarks)
        moving = Scan("moving", movingVolume, movingSegmentation, movingSegments, movingLandmarks)
        inputs.check(fixed, moving)
        if unknown := sorted(set(outputs) - set(OUTPUTS)):
            raise InputError(f"There is no output {unknown[0]!r}. Choose among {', '.join(OUTPUTS)}.")
        options = _engineOptions(preset, parameters, label=label, overwrite=overwrite, threads=threads)
        if not {"analysis", "maps"} & set(outputs):
            options.append("--no-analysis")
        if outputFolder is None and not {"warped", "jacobian", "maps"} & set(outputs):
            options.append("--small-outputs")
        lobeOptions = lungs.lobeOptions(lobes, lobeModel)
        setup = packages.engineSetup(bool(lobeOptions))

        with Job() as job:
            earlier = results.find(fixedVolume, movingVolume)
            with collected(hold=True) as ofScene:
                files = inputs.Files(fixed, moving, job.folder, earlier and earlier.transform)
            taken = changes.ofPair(fixed, moving, earlier and earlier.transform)
            job.names = files.nodeNames
            folder = job.folder / "result" if outputFolder is None else Path(outputFolder).absolute()

            def collect() -> ResultNodes:
                notices.addNotices(folder / "result.json", ofScene)
                summary = result_import.readSummary(folder)
                summary["warnings"] = [*files.warnings, *job.withNames(summary["warnings"])]
                contents = result_import.readContents(folder, summary, outputs)
                title = f"{movingVolume.GetName()} to {fixedVolume.GetName()}"
                nodes = result_import.show(summary, contents, fixedVolume, movingVolume, title)
                changes.remember(nodes, taken)
                origins.remember(nodes)
                return nodes

            command = ["DISCOLogic", "register", *files.scans, *files.options, "-o", folder, *options, *lobeOptions]
            job.start(
                command, collect, inputs=fixed.nodes + moving.nodes, writesOutside=outputFolder is not None, **setup
            )
        return _finish(job, progress, wait)

    def registerCycle(
        self,
        sequenceNode: Node,
        reference: int | None = None,
        preset: str = "default",
        *,
        parameters: Mapping[str, Any] | None = None,
        target: Node = None,
        targetSegments: Sequence[str | int] | None = None,
        label: str | None = None,
        outputFolder: str | Path | None = None,
        overwrite: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
        wait: bool = True,
    ) -> Any:
        """Register the phases of a 4DCT, and return a sequence of transforms that plays in step with it.

        What is drawn on the reference follows the breath under its proxy node. `cycleResult` gives the other outputs.

        Args:
            sequenceNode: A sequence of scalar volumes, or its proxy volume. Registering it again fills the same nodes.
            reference: The number of the frame that stays in place, from 0. By default the first that is a phase.
            preset: "fast", "default" or "paper".
            parameters: Changes to the preset, such as `{"iterations": 30}`.
            target: A segmentation or a label map on the reference, whose path is measured.
            targetSegments: Which segments are the target, by ID, name or label value, if there are several.
            label: A title for the report. No name of a node is stored in the report or in a folder.
            outputFolder: Where to keep the cycle's folder. By default it is not kept.
            overwrite: Replace an earlier cycle in `outputFolder`.
            threads: How many the worker uses. By default one for each core.
            progress: Is called with the stage's name and the share done, from 0 to 1.
            wait: False returns the running `Job` at once.
        """
        cycle = sequences.Cycle(sequenceNode, reference, target, targetSegments)
        options = _engineOptions(preset, parameters, label=label, overwrite=overwrite, threads=threads)
        setup = packages.engineSetup()
        with Job() as job:
            earlier = results.findCycle(cycle.sequence)
            with collected(hold=True) as ofScene:
                frames, targetOptions, job.names = cycle.write(job.folder, earlier and earlier.transform)
            folder = job.folder / "cycle" if outputFolder is None else Path(outputFolder).absolute()
            chosen = "" if reference is None else frames[reference]
            taken = changes.ofCycle(cycle, earlier and earlier.transform)

            def collect() -> Node:
                notices.addNotices(folder / CYCLE.record, ofScene)
                transforms = cycle_import.collect(folder, cycle, job.withNames)
                nodes = cast(CycleNodes, results.findCycle(transforms))
                nodes.keepPlaces(folder)
                changes.remember(nodes, taken)
                return transforms

            job.start(
                [tasks.__file__, "cycle", folder, chosen, len(frames), *frames, *targetOptions, *options],
                collect,
                inputs=[cycle.sequence, target],
                writesOutside=outputFolder is not None,
                **setup,
            )
        return _finish(job, progress, wait)

    def cycleResult(self, sequenceNode: Node) -> CycleNodes | None:
        """Return the verdict, the maps and the report of a registered 4DCT, or None if it has no result.

        Args:
            sequenceNode: What `registerCycle` was given, or what it returned.
        """
        return results.findCycle(sequences.sequenceOf(sequenceNode))

    def segmentLungs(
        self,
        volume: Node,
        *,
        lobes: bool = False,
        lobeModel: str | Path | None = None,
        progress: Progress | None = None,
        wait: bool = True,
    ) -> Any:
        """Return a new segmentation node with the right and the left lung, or with their lobes.

        Args:
            volume: A chest CT, as a scalar volume node.
            lobes: Divide the lungs into lobes with lungmask. That needs `installPackages(lobes=True)`.
            lobeModel: A folder with lungmask's weights, in place of their download. It implies `lobes`.
            progress: Is called with the stage's name and the share done, from 0 to 1.
            wait: False returns the running `Job` at once.
        """
        inputs.checkScan(volume, "scan")
        lobeOptions = lungs.lobeOptions(lobes, lobeModel)
        setup = packages.engineSetup(bool(lobeOptions))
        with Job() as job:
            scan, mask = job.folder / "chest-scan.nrrd", job.folder / "lungs.nrrd"
            images.write(scan, inputs.placedScan(volume))
            job.names = {scan: volume.GetName()}
            command = ["DISCOLogic", "segment", scan, "-o", mask, "--progress", "json", *lobeOptions]
            job.start(
                command,
                lambda: lungs.addSegmentation(images.read(mask), volume, bool(lobeOptions)),
                inputs=[volume],
                **setup,
            )
        return _finish(job, progress, wait)

    def loadDemo(self, *, small: bool = False, wait: bool = True) -> Any:
        """Add a breathing phantom to the scene. Return its nodes, named like the arguments of `register`.

        Args:
            small: Make the tiny phantom of the self-test.
            wait: False returns the running `Job` at once.
        """
        setup = packages.engineSetup()
        with Job() as job:
            command = [tasks.__file__, "phantom", job.folder / "phantom", "small" if small else "full"]
            job.start(command, lambda: _addPhantom(job.folder / "phantom"), inputs=[], **setup)
        return _finish(job, None, wait)

    def loadResult(self, folder: str | Path, fixedVolume: Node = None, movingVolume: Node = None) -> ResultNodes:
        """Load a result folder, and return its `ResultNodes`. This needs none of the worker's packages.

        Args:
            folder: What `disco register` wrote, or `register` with an `outputFolder`.
            fixedVolume: The fixed scan's node. By default its file is found, if the result was made by this user here.
            movingVolume: The same for the moving scan.
        """
        folder = Path(folder).absolute()
        summary = result_import.readSummary(folder)
        contents = result_import.readContents(folder, summary, OUTPUTS)
        sources = with_paths(summary)["inputs"]
        fixedVolume = fixedVolume or result_import.findScan(sources["fixed"])
        movingVolume = movingVolume or result_import.findScan(sources["moving"])
        nodes = result_import.show(summary, contents, fixedVolume, movingVolume, folder.name)
        changes.adopt(nodes)
        return nodes

    def show(self, nodes: ResultNodes, view: str = "jacobian") -> None:
        """Show a result in the slice views.

        Args:
            nodes: What `register`, `loadResult` or `cycleResult` returned.
            view: A map ("jacobian", "ventilation", "densityVentilation", "prm", "anisotropy" or "doubt"), the overlay
                of the scans "before" or "after" registration, or the fixed "scan" alone. A cycle has its "phases",
                the "midposition" scan, and the maps "amplitude" and "ventilation".
        """
        views.show(nodes, view)

    def runBatch(
        self,
        table: str | Path,
        outputFolder: str | Path,
        *,
        preset: str = "default",
        parameters: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        smallOutputs: bool = False,
        progress: Progress | None = None,
        wait: bool = True,
    ) -> Any:
        """Run `disco batch`, and return the rows of its summary.csv, those of failed cases among them.

        Args:
            table: A CSV file with a row for each case, and at least the columns id, fixed and moving.
            outputFolder: For the results, summary.csv and index.html. Cases that are finished there are not run again.
            preset: "fast", "default" or "paper".
            parameters: Changes to the preset, such as `{"iterations": 30}`.
            workers: How many cases run at once on this machine. By default as many as its cores and memory allow.
            scheduler: The address of a Dask scheduler to run on instead. Dask is not among the worker's packages.
            smallOutputs: Leave out the warped scans and the maps.
            progress: Is called with a line on the cohort's state and the share done, from 0 to 1.
            wait: False returns the running `Job` at once.
        """
        options = _engineOptions(preset, parameters, workers=workers, scheduler=scheduler, small_outputs=smallOutputs)
        folder = Path(outputFolder).absolute()
        setup = packages.engineSetup()

        def collect() -> list[dict[str, str]]:
            with open(folder / "summary.csv", encoding="utf-8-sig", newline="") as file:
                return list(csv.DictReader(file))

        with Job() as job:
            command = ["DISCOLogic", "batch", Path(table).absolute(), "-o", folder, *options]
            job.start(command, collect, writesOutside=True, mayPartlyFail=True, **setup)
        return _finish(job, progress, wait)

    def missingPackages(self, *, lobes: bool = False) -> list[str]:
        """List the names of the worker's packages that are not installed, or are too old.

        Args:
            lobes: Also those that find the lobes, among them PyTorch.
        """
        return packages.missing(lobes)

    def installPackages(self, *, wheelFolder: str | Path | None = None, lobes: bool = False) -> None:
        """Install the worker's packages into their private folder, if any is missing, and compile the engine.

        Args:
            wheelFolder: A folder of wheels to install from, with no use of the network.
            lobes: Also those that find the lobes, among them PyTorch.
        """
        if packages.missing(lobes):
            packages.Installation(wheelFolder, lobes).wait()
            packages.Compilation().wait()


def _finish(job: Job, progress: Progress | None, wait: bool) -> Any:
    if progress:
        job.onProgress = progress
    return job.wait() if wait else job


def _engineOptions(preset: str, parameters: Mapping[str, Any] | None, **options: object) -> list[str]:
    changes = dict(parameters or {})
    values = Parameters.preset(preset).replace(**changes).to_dict()
    arguments = ["--progress=json", f"--preset={preset}", *(f"--set={name}={values[name]}" for name in changes)]
    for name, value in options.items():
        if value is not None and value is not False:
            arguments.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
    return arguments


def _addPhantom(folder: Path) -> dict[str, Node]:
    files = {
        side: (
            images.read(folder / f"{side}.nii.gz"),
            images.read(folder / f"{side}_mask.nii.gz"),
            np.loadtxt(folder / f"{side}_landmarks.txt") * images.FLIP,
        )
        for side in SIDES
    }
    nodes = {}
    for side, (scan, mask, points) in files.items():
        volume = nodes[f"{side}Volume"] = result_import.addScan(scan, f"Phantom {BREATH[side]}")
        nodes[f"{side}Segmentation"] = lungs.addSegmentation(mask, volume)
        landmarks = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", f"{volume.GetName()} landmarks")
        landmarks.CreateDefaultDisplayNodes()
        appearance.dressPoints(landmarks, (0.3, 0.9, 0.3))
        landmarks.SetDisplayVisibility(False)
        slicer.util.updateMarkupsControlPointsFromArray(landmarks, points)
        nodes[f"{side}Landmarks"] = landmarks
    return nodes
