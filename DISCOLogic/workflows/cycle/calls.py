"""The calls that the package offers for a cycle."""

import os
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from ...errors import InputError
from ...io.masks.segments import Labels
from ...io.phases.finding import PhaseSources, find_phases
from ...io.source_image import ImageSource
from ...parameters import Parameters, given_or_default
from ...results.cycle.cycle import Cycle
from ...runtime.old_notices import announce, listed_in
from ...runtime.progress import Progress, ProgressCallback
from ...runtime.scratch import ScratchFolder
from ...runtime.threads import limited_to
from ...scan.study import checked_label


def register_cycle(
    phases: PhaseSources,
    reference: int = 0,
    parameters: Parameters | None = None,
    progress: ProgressCallback | None = None,
    *,
    target: ImageSource | None = None,
    target_labels: Labels | None = None,
    label: str | None = None,
    threads: int | None = None,
) -> Cycle:
    """Register every phase of a 4DCT to one of them. Bad input raises `InputError`.

    The cycle lies in a temporary folder until it is saved.

    Args:
        phases: A folder of series or files, a 4-D file or image, or a list with one scan for each phase.
        reference: The phase that stays in place, counted from 0 in the breath's order.
        parameters: By default `Parameters.preset("default")`.
        progress: Is called with the stage's name and the share done, from 0 to 1. An exception from it ends the run.
        target: A mask, a segmentation or a structure set of the reference, whose path is measured and shown.
        target_labels: The names or numbers of the target's structures, if the file has several.
        label: A title for the report, which is stored with the result. No name of a file or folder is.
        threads: How many to use. By default one for each core.
    """
    keeper = ScratchFolder(Path(gettempdir()), "disco-cycle-")
    try:
        write_cycle(keeper.path, phases, reference, parameters, progress, target, target_labels, threads, label)
    except BaseException:
        keeper.remove()
        raise
    return Cycle(keeper.path, keeper)


def load_cycle(folder: str | os.PathLike[str]) -> Cycle:
    """Open a cycle's folder. The scans that it was made from are not needed.

    Args:
        folder: What `Cycle.save` or `disco cycle` wrote.
    """
    return Cycle(Path(folder))


def write_cycle(
    folder: Path,
    sources: PhaseSources,
    reference: int,
    parameters: Parameters | None,
    progress: ProgressCallback | None,
    target: ImageSource | None,
    target_labels: Labels | None,
    threads: int | None,
    label: str | None = None,
) -> None:
    """`register_cycle`, straight into an empty folder, which is left unfinished if it fails."""
    from .run import Run  # `load_cycle` has no use for the engine

    parameters, tracker, warnings = given_or_default(parameters), Progress(progress), list[str]()
    label = checked_label(label)
    if target is None and target_labels is not None:
        raise InputError("Labels were chosen for the target, but there is no target. Give its file too.")
    with limited_to(threads), TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        with tracker.stage("Finding the phases", 0.04), listed_in(warnings):
            phases = find_phases(sources)
        announce(warnings)
        if not isinstance(reference, Integral) or not 0 <= reference < len(phases):
            raise InputError(
                f"The reference cannot be {reference!r}. Give its place among the {len(phases)} phases, as a whole "
                f"number from 0 to {len(phases) - 1}, and not its percentage."
            )
        run = Run(phases, int(reference), parameters, Path(scratch), tracker, warnings, label)
        run.write(folder, target, target_labels)
