"""A registered cycle, which is read from its folder as it is needed."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from ...analysis.common.legend import FAIL
from ...errors import InputError
from ...io.masks.segments import Labels
from ...io.source_image import ImageSource
from ...runtime.notices import collected
from ...runtime.progress import ProgressCallback
from .. import folder as layout
from ..folder import RESULT, StoredFolder, find_inputs, new_result
from ..result import Result
from ..stored import StoredResult, read_image
from .verdict import warn_of_failures

if TYPE_CHECKING:
    from .data import CycleData

_PHASE_KEYS = {"name", "time", "weight", "verdict"}


class Cycle:
    """The phases of a 4DCT, each registered to the reference phase. `register_cycle` and `load_cycle` return it.

    Its images and phases are read from its folder when they are asked for. Points are arrays (N, 3) of x, y, z in
    LPS mm. Bad input raises `InputError`.
    """

    def __init__(self, folder: Path, keeper: object = None) -> None:
        """Open a cycle's folder. A temporary one lasts as long as its `keeper`."""
        self._folder = StoredFolder(folder, layout.CYCLE)
        self._record = record = self._folder.record
        try:
            is_whole = all(each.keys() >= _PHASE_KEYS for each in record["phases"])
            is_whole &= record["reference"] in range(len(record["phases"])) and "verdict" in record["quality"]
        except (KeyError, TypeError, AttributeError):
            is_whole = False
        if not is_whole:
            raise self._folder.damaged(layout.CYCLE.record, "it does not list the phases")
        self._phases = _Phases(self._folder, keeper)

    @property
    def phases(self) -> Sequence[Result]:
        """A small result for each phase, in the breath's order, with the reference as its fixed scan."""
        return self._phases

    @property
    def reference(self) -> int:
        """The index of the reference in `phases`."""
        return self._record["reference"]

    @property
    def warnings(self) -> list[str]:
        """A sentence for each repair of the input and each guess, with no file's name."""
        return list(self._record["warnings"])

    def summary(self) -> dict[str, Any]:
        """Return the content of `cycle.json`."""
        return deepcopy(self._folder.written_record)

    def midposition(self) -> sitk.Image:
        """Return the mid-position scan, on the reference's grid: all phases, warped to the breath's mean position."""
        return read_image(self._folder, layout.CYCLE_MAPS["midposition"])

    def amplitude(self) -> sitk.Image:
        """Return how far each point of the reference travels: the distance between its furthest positions, in mm."""
        return read_image(self._folder, layout.CYCLE_MAPS["amplitude"])

    def ventilation(self) -> sitk.Image:
        """Return the specific volume change from the fullest to the emptiest phase, on the reference's grid."""
        return read_image(self._folder, layout.CYCLE_MAPS["ventilation"])

    def trajectory(self, points: Any) -> np.ndarray:
        """Find where points of the reference lie in each phase, as (phases, N, 3). It is NaN in a phase that failed.

        Args:
            points: An array, or a file of points. For a single point of shape (3,), the answer is (phases, 3).
        """
        if isinstance(points, sitk.Image):
            raise InputError("A trajectory takes points, not an image. For a mask, use `envelope`.")
        warn_of_failures(self._record)
        at_rest = self.phases[self.reference].to_moving(points)
        if not isinstance(at_rest, np.ndarray):
            raise InputError(f"{points} is an image, and a trajectory takes points. For a mask, use `envelope`.")
        path = np.full((len(self.phases), *at_rest.shape), np.nan)
        with collected(hold=True):
            for index, phase in enumerate(self._record["phases"]):
                if phase["verdict"] != FAIL:
                    path[index] = self.phases[index].to_moving(at_rest)
        return path

    def envelope(
        self,
        mask: ImageSource,
        *,
        labels: Labels | None = None,
        reference_dicom: str | os.PathLike[str] | None = None,
    ) -> sitk.Image:
        """Find the internal target volume (ITV) of each structure: all that it sweeps over in the breath.

        Args:
            mask: The structures, which were drawn on the reference: a mask, a label map, a Slicer segmentation, an RT
                Structure Set or a DICOM segmentation.
            labels: The names or numbers of the structures to take. By default all are taken.
            reference_dicom: The reference's DICOM series, if it has moved or was registered from another format.

        Returns:
            An image on the reference's grid. A mask or a label map gives a label map. The others give a Slicer
            segmentation, with layers where the ITVs overlap.
        """
        from .itv import compute_itv

        with self._open(reference_dicom) as cycle:
            return compute_itv(cycle, mask, labels).to_itk()

    def export_envelope(
        self,
        mask: ImageSource,
        path: str | os.PathLike[str],
        *,
        labels: Labels | None = None,
        overwrite: bool = False,
        reference_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
        progress: ProgressCallback | None = None,
    ) -> str:
        """Write the ITV of each structure, as `disco envelope` does, and return what was written, in words.

        Args:
            mask: As for `envelope`.
            path: An image, or a .dcm file if `mask` is an RT Structure Set or a DICOM segmentation.
            labels: As for `envelope`.
            overwrite: Replace a file that is there already.
            reference_dicom: As for `envelope`.
            same_patient: Write DICOM though the input has another patient ID than the scans.
            progress: As for `register`.
        """
        from .itv import write_itv

        with self._open(reference_dicom, progress, same_patient) as cycle:
            return write_itv(cycle, mask, labels, Path(path), overwrite)

    def accumulate(
        self,
        doses: ImageSource | Sequence[ImageSource],
        weights: Sequence[float] | None = None,
        *,
        order: str | None = None,
        reference_dicom: str | os.PathLike[str] | None = None,
    ) -> sitk.Image:
        """Accumulate the dose on the reference's grid: each point's mean over the phases, weighted by time.

        Args:
            doses: The whole treatment's dose: one for all phases, or one for each in the breath's order. Each is an
                image, an RT Dose or a folder of beams.
            weights: Each phase's share of the time, in any unit. By default they are the phases' own.
            order: "breath", or "given" if doses and weights are in the order in which the scans were given. It is
                asked for where the two differ, and the doses do not tell their phases.
            reference_dicom: As for `envelope`.
        """
        from .accumulation import Accumulation

        with self._open(reference_dicom) as cycle:
            return Accumulation.of(cycle, doses, weights, order).sum_on(cycle.grid).image()

    def export_accumulated(
        self,
        doses: ImageSource | Sequence[ImageSource],
        path: str | os.PathLike[str],
        *,
        weights: Sequence[float] | None = None,
        order: str | None = None,
        overwrite: bool = False,
        reference_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
        progress: ProgressCallback | None = None,
    ) -> str:
        """Write the accumulated dose, as `disco accumulate` does.

        Args:
            doses: As for `accumulate`.
            path: An image, or a .dcm file if the doses are RT Doses.
            weights: As for `accumulate`.
            order: As for `accumulate`.
            overwrite: Replace a file that is there already.
            reference_dicom: As for `envelope`.
            same_patient: Write DICOM though the input has another patient ID than the scans.
            progress: As for `register`.

        Returns:
            What was written, in words, and then a line for each phase with its dose and its weight.
        """
        from .accumulation import write_accumulated

        with self._open(reference_dicom, progress, same_patient) as cycle:
            return write_accumulated(cycle, doses, weights, order, Path(path), overwrite)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the cycle's folder, whole or not at all.

        Args:
            folder: A new or an empty folder.
            overwrite: Replace the files of an earlier cycle. Other files in its folder stay.
        """
        inputs = find_inputs(self._record)
        with new_result(Path(folder), overwrite=overwrite, inputs=inputs, kind=layout.CYCLE) as staging:
            for name in (*layout.CYCLE_MAPS.values(), layout.REPORT, layout.CYCLE.record):
                self._folder.copy(name, staging)
            for index in range(len(self.phases)):
                phase, copy = StoredFolder(self._folder.find_phase(index)), staging / layout.phase_folder(index)
                copy.mkdir(parents=True)
                for file in RESULT.files_in(phase.folder):
                    phase.copy(file.name, copy)
        self._folder.note_saved(Path(folder))

    @contextmanager
    def _open(
        self, reference_dicom: Any, progress: ProgressCallback | None = None, same_patient: bool = False
    ) -> Iterator["CycleData"]:
        from .data import CycleData  # pydicom is slow to import

        with collected():  # each notice once, though a dose is read again for each phase
            yield CycleData(self._folder, reference_dicom, progress, same_patient)

    def __repr__(self) -> str:
        return f"<DIS-CO cycle: {len(self.phases)} phases, {self._record['quality']['verdict']}>"


class _Phases(Sequence[Result]):
    """Loads a phase when it is asked for, and holds only the last one."""

    def __init__(self, cycle: StoredFolder, keeper: object) -> None:
        self._cycle, self._keeper = cycle, keeper
        self._last: tuple[int, Result] | None = None

    def __len__(self) -> int:
        return len(self._cycle.record["phases"])

    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        last = self._last
        if not last or last[0] != chosen:
            last = self._last = chosen, _PhaseResult(self._cycle.find_phase(chosen), self._keeper)
        return last[1]


class _PhaseResult(StoredResult):
    def __init__(self, folder: Path, keeper: object) -> None:
        super().__init__(folder)
        self._keeper = keeper

    def _warped(self) -> sitk.Image:
        raise InputError("A cycle keeps no warped scans. Carry the phase's scan across with `to_fixed`.")

    def _map(self, name: str) -> sitk.Image:
        raise InputError(f"A cycle keeps no map {name!r} of each phase. Register that pair of scans to get it.")
