"""A registered cycle, which is read from its folder as it is needed."""

import os
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import SimpleITK as sitk

from ...analysis.common.legend import FAIL, verdict_warnings
from ...errors import InputError
from ...io.masks.segments import Labels
from ...io.source_image import ImageSource
from ...runtime.notices import collected
from ...runtime.old_notices import announce
from ...runtime.progress import Progress, ProgressCallback
from ..folder import RESULT, StoredFolder, check_destination, new_result
from ..result import Result
from ..stored import StoredResult, stored_image
from . import folder as layout
from .verdict import left_out_warnings

if TYPE_CHECKING:
    from .data import Breath

_PHASE_KEYS = {"name", "time", "weight", "verdict"}


class Cycle:
    """What `register_cycle` and `load_cycle` return. Points are arrays (N, 3) of x, y, z in LPS mm."""

    def __init__(self, folder: Path, keeper: object = None) -> None:
        """A temporary folder lasts as long as its `keeper`."""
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
        """The place of the reference among the phases."""
        return self._record["reference"]

    @property
    def warnings(self) -> list[str]:
        """Each repair of the input, and each guess, with no file's name."""
        return list(self._record["warnings"])

    def summary(self) -> dict[str, Any]:
        """The content of `cycle.json`."""
        return deepcopy(self._folder.written_record)

    def midposition(self) -> sitk.Image:
        """The scan at the breath's mean position, from all phases, on the reference's grid."""
        return stored_image(self._folder, layout.MAPS["midposition"])

    def amplitude(self) -> sitk.Image:
        """How far each point of the reference travels, in mm: the distance between its two furthest positions."""
        return stored_image(self._folder, layout.MAPS["amplitude"])

    def ventilation(self) -> sitk.Image:
        """The specific volume change from the fullest to the emptiest phase, on the reference's grid."""
        return stored_image(self._folder, layout.MAPS["ventilation"])

    def trajectory(self, points: Any) -> np.ndarray:
        """Where points of the reference lie in each phase, as (phases, N, 3). It is NaN in a phase that failed.

        Args:
            points: An array, or a file of points. For a single point of shape (3,), the answer is (phases, 3).
        """
        if isinstance(points, sitk.Image):
            raise InputError("A trajectory takes points, not an image. For a mask, use `envelope`.")
        announce([*verdict_warnings(self._record), *left_out_warnings(self._record["phases"])])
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
        """All that each structure sweeps over in the breath, on the reference's grid: the internal target volume.

        Args:
            mask: A mask or label map of the reference, which gives a label map. A Slicer segmentation, a structure
                set or a DICOM segmentation gives a Slicer segmentation, with layers where envelopes overlap.
            labels: The names or numbers of the structures to take. By default all are taken.
            reference_dicom: The reference's DICOM series, if it has moved or was registered from another format.
        """
        from .itv import envelope_image

        return envelope_image(self._breath(reference_dicom), mask, labels).whole()

    def export_envelope(
        self,
        mask: ImageSource,
        path: str | os.PathLike[str],
        *,
        labels: Labels | None = None,
        overwrite: bool = False,
        reference_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
    ) -> None:
        """Write the envelope, as `disco envelope` does. The other arguments are those of `envelope`.

        Args:
            path: An image, or a .dcm file for a structure set or a DICOM segmentation.
            overwrite: Replace a file that is there already.
            same_patient: Write DICOM though the input has another patient ID than the scans.
        """
        from .itv import write_envelope

        write_envelope(self._breath(reference_dicom, None, same_patient), mask, labels, Path(path), overwrite)

    def accumulate(
        self,
        doses: ImageSource | Sequence[ImageSource],
        weights: Sequence[float] | None = None,
        *,
        order: str | None = None,
        reference_dicom: str | os.PathLike[str] | None = None,
    ) -> sitk.Image:
        """The dose that each point of the reference gathers: the mean over the phases, weighted by time.

        Args:
            doses: The whole treatment's dose: one for all phases, or one for each in the breath's order. Each is an
                image, an RT Dose or a folder of beams.
            weights: Each phase's share of the time, in any unit. By default they are the phases' own.
            order: "breath", or "given" if doses and weights are in the order in which the scans were given. It is
                asked for where the two differ, and the doses do not tell their phases.
            reference_dicom: As for `envelope`.
        """
        from .accumulation import Accumulation

        breath = self._breath(reference_dicom)
        return Accumulation.of(breath, doses, weights, order).on(breath.grid).image()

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
    ) -> None:
        """Write the accumulated dose, as `disco accumulate` does. The other arguments are those of `accumulate`.

        Args:
            path: An image, or a .dcm file for RT Doses.
            overwrite: Replace a file that is there already.
            same_patient: Write DICOM though the input has another patient ID than the scans.
        """
        from .accumulation import write_accumulated

        breath = self._breath(reference_dicom, None, same_patient)
        write_accumulated(breath, doses, weights, order, Path(path), overwrite)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the cycle's folder, whole or not at all.

        Args:
            folder: A new or an empty folder.
            overwrite: Replace the files of an earlier cycle. Other files in its folder stay.
        """
        inputs = [each["path"] for each in self._record["phases"] if each.get("path") and os.path.exists(each["path"])]
        target = Path(folder)

        def check() -> None:
            check_destination(target, overwrite=overwrite, inputs=inputs, kind=layout.CYCLE)

        with new_result(target, check, layout.CYCLE) as staging:
            for name in (*layout.MAPS.values(), layout.REPORT, layout.CYCLE.record):
                self._folder.copy(name, staging)
            for index in range(len(self.phases)):
                phase, copy = StoredFolder(self._phases.folder(index)), staging / layout.phase_folder(index)
                copy.mkdir(parents=True)
                for file in RESULT.files_in(phase.folder):
                    phase.copy(file.name, copy)
        self._folder.note_saved(target)

    def _breath(
        self, reference_dicom: Any, progress: ProgressCallback | None = None, same_patient: bool = False
    ) -> "Breath":
        from .data import Breath  # pydicom is slow to import

        folder = self._folder.path(layout.CYCLE.record).parent
        return Breath(folder, self._record, self.phases, reference_dicom, Progress(progress), same_patient)

    def __repr__(self) -> str:
        return f"<DIS-CO cycle: {len(self.phases)} phases, {self._record['quality']['verdict']}>"


class _Phases(Sequence[Result]):
    """Loads a phase when it is asked for, and holds only the last one."""

    def __init__(self, cycle: StoredFolder, keeper: object) -> None:
        self._cycle, self._keeper = cycle, keeper
        self._last: tuple[int, Result] | None = None

    def __len__(self) -> int:
        return len(self._cycle.record["phases"])

    def folder(self, index: int) -> Path:
        return self._cycle.path(layout.CYCLE.record).parent / layout.phase_folder(index)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        last = self._last
        if not last or last[0] != chosen:
            last = self._last = chosen, _PhaseResult(self.folder(chosen), self._keeper)
        return last[1]


class _PhaseResult(StoredResult):
    def __init__(self, folder: Path, keeper: object) -> None:
        super().__init__(folder)
        self._keeper = keeper

    def _warped(self) -> sitk.Image:
        raise InputError("A cycle keeps no warped scans. Carry the phase's scan across with `to_fixed`.")

    def _map(self, name: str) -> sitk.Image:
        raise InputError(f"A cycle keeps no map {name!r} of each phase. Register that pair of scans to get it.")
