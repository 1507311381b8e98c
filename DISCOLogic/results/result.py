"""The outcome of a registration, whether just computed or loaded from a folder."""

import os
from abc import ABC, abstractmethod
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from ..analysis.common.legend import MAPS, verdict_warnings
from ..errors import InputError
from ..geometry.grid import Grid, to_xyz
from ..geometry.volume import Volume
from ..io import atomic
from ..io.images import export
from ..io.images.nrrd_writer import write_nrrd
from ..parameters import LATER_ADDITIONS_OFF, LUNGS, Parameters, with_region
from ..runtime import threads
from ..runtime.old_notices import announce
from ..runtime.privacy import storable_record
from ..runtime.progress import Progress, ProgressCallback
from ..transform.field import DisplacementField
from . import folder as layout
from .kinds import DICOM_ENDING, RELATIVE, is_dicom_name
from .precision import jacobian_file, jacobian_map
from .propagation import propagator as carry
from .propagation.outside_lungs import RegisteredLungs
from .protection import check_output

if TYPE_CHECKING:
    from .dicom.export import DicomExport
    from .propagation.dicom_scans import DicomScans

GRID_KEYS = ("size", "spacing_mm", "origin_mm", "direction")
"""The keys in `result.json` of the values of `Grid.to_itk`."""


class Result(ABC):
    """What `register` and `load` return. Costly things are computed when they are asked for.

    Points are arrays (N, 3) of x, y, z in LPS mm.
    """

    def __init__(self, field: DisplacementField, record: dict[str, Any], thread_limit: int | None = None) -> None:
        self._field, self._record, self._threads = field, record, thread_limit
        self._grids = {
            role: Grid.from_itk(*(record["inputs"][role][key] for key in GRID_KEYS)) for role in ("fixed", "moving")
        }
        self._registered_lungs: dict[str, RegisteredLungs] = {}

    @property
    def displacement(self) -> sitk.Image:
        """u in LPS mm: the fixed point x lies at x + u(x) in the moving scan."""
        return self._field.to_itk().image()

    @cached_property
    def transform(self) -> sitk.Transform:
        """Takes a fixed point to its moving point, and so resamples a moving image onto the fixed scan."""
        return export.itk_transform(self._field)

    @property
    def fixed_mask(self) -> sitk.Image:
        """The lung labels that were used, on the fixed scan's grid."""
        return self._mask("fixed")

    @property
    def moving_mask(self) -> sitk.Image:
        """The lung labels that were used, on the moving scan's grid."""
        return self._mask("moving")

    @property
    def fixed_keypoints(self) -> np.ndarray:
        """The distinctive points of the fixed lungs that were matched. There may be none."""
        return self._keypoints("fixed")

    @property
    def moving_keypoints(self) -> np.ndarray:
        """The matches that the keypoint search found for `fixed_keypoints`, row by row."""
        return self._keypoints("moving")

    @property
    def parameters(self) -> Parameters:
        """The parameters that the registration ran with."""
        known, stored = Parameters().to_dict(), LATER_ADDITIONS_OFF | with_region(self._record["parameters"])
        return Parameters(**{name: value for name, value in stored.items() if name in known})

    @property
    def region(self) -> str:
        """What was registered: "chest" or "lungs". It is "lungs" too if the chest was asked for and not found."""
        return with_region(self._record)["region"]

    @property
    def warnings(self) -> list[str]:
        """Each repair of the input, and each guess, with no file's name. `summary` adds those of the analysis."""
        return self._as_written({"warnings": self._record["warnings"]})["warnings"]

    @property
    def timings(self) -> dict[str, float]:
        """Seconds by stage, and their "total"."""
        return dict(self._record["timings"])

    def summary(self, *, analysis: bool = True) -> dict[str, Any]:
        """The content of `result.json`.

        Args:
            analysis: Include the lung function and the verdict on quality, which take some seconds to compute.
        """
        with threads.limited_to(self._threads):
            return self._as_written(self._summary(analysis))

    def jacobian(self) -> sitk.Image:
        """det ∇(x + u) on the fixed scan's grid: below 1 where the lung is smaller in the moving scan."""
        with threads.limited_to(self._threads):
            return jacobian_map(self._field_with_parts(), self._grids["fixed"]).image()

    def warped(self) -> sitk.Image:
        """The moving scan on the fixed scan's grid, with air outside it."""
        with threads.limited_to(self._threads):
            return self._warped()

    def map(self, name: str) -> sitk.Image:
        """A map of lung function or of doubt, in the fixed scan's space.

        Args:
            name: "ventilation", "density_ventilation", "prm", "anisotropy" or "doubt".
        """
        if name not in MAPS:
            raise InputError(f"There is no map {name!r}. Choose one of {', '.join(MAPS)}.")
        with threads.limited_to(self._threads):
            return self._map(name)

    def to_fixed(self, image_or_points: Any, *, kind: str | None = None, outside: float | None = None) -> Any:
        """Carry an image or points from the moving scan to the fixed one. An image arrives on the fixed scan's grid.

        Args:
            image_or_points: A SimpleITK image, points, or a file of either. An RT Dose arrives as an image, and a
                structure set or a DICOM segmentation as a Slicer segmentation; `carry_dicom` keeps them DICOM.
            kind: "scan", "labels" or "dose", which sets the interpolation. By default it is told from the values.
            outside: The value beyond the image's edge. By default it is air for a scan, and otherwise 0.
        """
        return self._carry(image_or_points, "fixed", kind, outside)

    def to_moving(self, image_or_points: Any, *, kind: str | None = None, outside: float | None = None) -> Any:
        """Carry an image or points from the fixed scan to the moving one. An image arrives on the moving scan's grid.

        Args:
            image_or_points: A SimpleITK image, points, or a file of either.
            kind: As for `to_fixed`.
            outside: As for `to_fixed`.
        """
        return self._carry(image_or_points, "moving", kind, outside)

    def export_transform(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        fixed_dicom: str | os.PathLike[str] | None = None,
        moving_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
    ) -> None:
        """Write the transform for another program.

        Args:
            path: A displacement image (.nii.gz, .nii, .nrrd, .mha), an ITK transform file (.h5, .tfm), or a DICOM
                Deformable Spatial Registration (.dcm).
            overwrite: Replace a file that is there already.
            fixed_dicom: For DICOM, the fixed scan's series, if it has moved or was registered from another format.
            moving_dicom: The same for the moving scan.
            same_patient: Write DICOM though the patient IDs differ, as they may after anonymising.
        """
        with threads.limited_to(self._threads):
            if is_dicom_name(path):
                self._dicom_export(fixed_dicom, moving_dicom, overwrite, same_patient).registration(Path(path))
                return
            endings = (*export.FIELD_ENDINGS, *export.TRANSFORM_ENDINGS, DICOM_ENDING)
            export.check_ending(Path(path), endings, "a transform")
            check_output(Path(path), [self], overwrite=overwrite)
            announce(verdict_warnings(self._record))
            with atomic.new_file(Path(path), overwrite=overwrite) as file:
                export.write_transform(file, self._field)

    def export_map(
        self,
        name: str,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        fixed_dicom: str | os.PathLike[str] | None = None,
        moving_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
    ) -> None:
        """Write a map or the warped scan as a DICOM image series, in the fixed scan's study and frame of reference.

        Args:
            name: One of those of `map`, or "jacobian" or "warped".
            folder: A new or an empty folder.
            overwrite: Replace a series that was exported before. No other folder is ever replaced.
            fixed_dicom: As for `export_transform`.
            moving_dicom: As for `export_transform`.
            same_patient: As for `export_transform`.
        """
        with threads.limited_to(self._threads):
            self._dicom_export(fixed_dicom, moving_dicom, overwrite, same_patient).series(name, Path(folder))

    def carry_dicom(
        self,
        source: str | os.PathLike[str],
        path: str | os.PathLike[str],
        *,
        to: str,
        kind: str | None = None,
        series: str | None = None,
        overwrite: bool = False,
        fixed_dicom: str | os.PathLike[str] | None = None,
        moving_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
    ) -> None:
        """Carry an RT Structure Set, an RT Dose or a DICOM segmentation across, and write the same kind of object.

        Args:
            source: Its file, a folder of beams, or a whole export.
            path: The file to write.
            to: "fixed" or "moving": the scan to carry it to. It must belong to the other one.
            kind: "dose" or "labels", for an export that holds both a dose and structures.
            series: Which of an export's objects to take, by series number, description or file name.
            overwrite: Replace a file that is there already.
            fixed_dicom: As for `export_transform`.
            moving_dicom: As for `export_transform`.
            same_patient: As for `export_transform`.
        """
        if to not in self._grids:
            raise InputError(f'There is no scan {to!r} to carry things to. Choose "fixed" or "moving".')
        with threads.limited_to(self._threads):
            self._dicom_export(fixed_dicom, moving_dicom, overwrite, same_patient).carried(
                source, Path(path), to, kind, series
            )

    def export_image(
        self,
        source: Any,
        path: str | os.PathLike[str],
        *,
        on: str,
        kind: str | None = None,
        deformed: bool = True,
        plan: str | None = None,
        unit: str | None = None,
        relative: bool = False,
        overwrite: bool = False,
        fixed_dicom: str | os.PathLike[str] | None = None,
        moving_dicom: str | os.PathLike[str] | None = None,
        same_patient: bool = False,
    ) -> None:
        """Write labels as an RT Structure Set, or a dose as an RT Dose, where they lie. Nothing is carried.

        Args:
            source: A SimpleITK image or its file, such as what `to_fixed` returned.
            path: The file to write.
            on: "fixed" or "moving": the scan that it lies on.
            kind: "labels" or "dose". By default it is told from the values.
            deformed: Whether it was carried there by this registration, as the file will then say.
            plan: The SOP Instance UID of the dose's plan.
            unit: "Gy", "cGy" or "relative". A dose needs it, since an image does not tell its unit.
            relative: The same as the unit "relative".
            overwrite: Replace a file that is there already.
            fixed_dicom: As for `export_transform`.
            moving_dicom: As for `export_transform`.
            same_patient: As for `export_transform`.
        """
        from .dicom.images import ImageOrigin  # pydicom is slow to import

        if on not in self._grids:
            raise InputError(f'There is no scan {on!r}. Choose "fixed" or "moving".')
        with threads.limited_to(self._threads):
            export = self._dicom_export(fixed_dicom, moving_dicom, overwrite, same_patient)
            export.image(source, Path(path), on, kind, ImageOrigin(deformed, plan, RELATIVE if relative else unit))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        analysis: bool = True,
        small_outputs: bool = False,
        progress: ProgressCallback | None = None,
    ) -> None:
        """Write the result folder, whole or not at all.

        Args:
            folder: A new or an empty folder.
            overwrite: Replace the files of an earlier result. Other files in its folder stay.
            analysis: Include the lung function, the verdict and the report.
            small_outputs: Leave out the warped scan and the maps.
            progress: As for `register`.
        """
        check, tracker = partial(self._check_destination, Path(folder), overwrite), Progress(progress)
        with threads.limited_to(self._threads), layout.new_result(Path(folder), check) as staging:
            record = self._write(staging, analysis, small_outputs, tracker)
            layout.write_record(staging, record)
        self._note_saved(Path(folder))

    def __repr__(self) -> str:
        return f"<DIS-CO result: {self._record.get('label') or f'the {self.region} of two scans'}>"

    def _as_written(self, record: dict[str, Any]) -> dict[str, Any]:
        return storable_record(record)

    def _checksums_of_cycle(self) -> set[str]:
        """Give those of all the scans of its cycle, if it is a phase of one."""
        return set()

    def _note_saved(self, folder: Path) -> None:  # noqa: B027
        """Only a result that reads from a folder has to know."""

    def _check_destination(self, folder: Path, overwrite: bool) -> None:
        inputs = [entry["path"] for entry in self._record["inputs"].values() if entry.get("path")]
        layout.check_destination(folder, overwrite=overwrite, inputs=filter(os.path.exists, inputs))

    def _carrier(
        self, to: str, fixed_dicom: Any = None, moving_dicom: Any = None, *, onto: Grid | None = None
    ) -> carry.Carrier:
        def dicom_scans(warnings: list[str]) -> "DicomScans":
            from .propagation.dicom_scans import DicomScans  # pydicom is slow to import

            return DicomScans(self, {"fixed": fixed_dicom, "moving": moving_dicom}, warnings)

        lungs = self._lungs_in("moving" if to == "fixed" else "fixed") if self.region == LUNGS else None
        return carry.Carrier(self._field, self._grids | {to: onto or self._grids[to]}, to, lungs, dicom_scans)

    def _dicom_export(self, fixed_dicom: Any, moving_dicom: Any, overwrite: bool, same_patient: bool) -> "DicomExport":
        from .dicom.export import DicomExport  # pydicom is slow to import

        return DicomExport(self, fixed_dicom, moving_dicom, overwrite, same_patient)

    def _lungs_in(self, role: str) -> RegisteredLungs:
        if role not in self._registered_lungs:
            try:
                self._registered_lungs[role] = RegisteredLungs.of(Volume.of(self._mask(role)))
            except ValueError:  # missing or damaged: only a warning depends on the mask
                self._registered_lungs[role] = RegisteredLungs(None)
        return self._registered_lungs[role]

    def _carry(self, source: Any, role: str, kind: str | None, outside: float | None) -> Any:
        carrier = self._carrier(role)
        with threads.limited_to(self._threads):
            if carry.is_image(source):
                return carrier.image(source, kind=kind, outside=outside).whole()
            points = to_xyz(carrier.points(source))
        return points[0] if np.shape(source) == (3,) else points

    def _field_with_parts(self) -> DisplacementField:
        """A chest's knows its seam, as its derivatives need to."""
        return self._field

    def _write_displacement(self, folder: Path) -> None:
        write_nrrd(folder / layout.DISPLACEMENT, self._field.to_itk().lazy())

    def _write_jacobian(self, folder: Path) -> None:
        write_nrrd(folder / layout.JACOBIAN, jacobian_file(self._field_with_parts(), self._grids["fixed"]))

    @abstractmethod
    def _mask(self, role: str) -> sitk.Image: ...

    @abstractmethod
    def _keypoints(self, role: str) -> np.ndarray: ...

    @abstractmethod
    def _warped(self) -> sitk.Image: ...

    @abstractmethod
    def _map(self, name: str) -> sitk.Image: ...

    @abstractmethod
    def _summary(self, analysis: bool) -> dict[str, Any]: ...

    @abstractmethod
    def _write(self, folder: Path, analysis: bool, small_outputs: bool, progress: Progress) -> dict[str, Any]:
        """Write every file but the record, and return that."""
