"""The outcome of a registration, whether just computed or loaded from a folder."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from ..analysis.common.legend import MAPS
from ..errors import InputError
from ..geometry.grid import to_xyz
from ..geometry.volume import Volume
from ..io import atomic
from ..io.images import export
from ..io.images.nrrd_writer import write_nrrd
from ..parameters import Parameters
from ..runtime import threads
from ..runtime.privacy import storable_record
from ..runtime.progress import Progress, ProgressCallback
from ..transform.field import DisplacementField
from . import folder as layout
from .data import ROLES, ResultData, warn_if_failed
from .kinds import DICOM_ENDING, JACOBIAN, RELATIVE, WARPED, is_dicom_name
from .precision import round_jacobian
from .propagation.propagator import Propagator, is_image
from .protection import check_output

if TYPE_CHECKING:
    from .dicom.export import DicomExport


class Result(ABC):
    """The registration of two scans. `register` and `load` return it.

    Costly things are computed when they are first asked for. Images are SimpleITK images, and points are arrays
    (N, 3) of x, y, z in LPS mm. Bad input raises `InputError`.
    """

    def __init__(self, data: ResultData, thread_limit: int | None = None) -> None:
        self._data, self._threads = data, thread_limit
        self._field, self._record, self._grids = data.field, data.record, data.grids
        self._propagators = {role: Propagator(data, role) for role in ROLES}

    @property
    def displacement(self) -> sitk.Image:
        """The displacement field (DVF) u, in LPS mm: the fixed point x lies at x + u(x) in the moving scan."""
        return self._field.to_itk().image()

    @cached_property
    def transform(self) -> "sitk.Transform":
        """The transform from fixed points to moving points. `sitk.Resample` uses it to warp a moving image."""
        return export.itk_transform(self._field)

    @property
    def fixed_mask(self) -> sitk.Image:
        """The lung labels that were used, on the fixed scan's grid."""
        return self._data.read_mask("fixed")

    @property
    def moving_mask(self) -> sitk.Image:
        """The lung labels that were used, on the moving scan's grid."""
        return self._data.read_mask("moving")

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
        return Parameters(**self._record["parameters"])

    @property
    def region(self) -> str:
        """What was registered: "chest" or "lungs". It is "lungs" too if the chest was asked for and not found."""
        return self._record["region"]

    @property
    def warnings(self) -> list[str]:
        """Each repair of the input and each guess, with no file's name. `summary` adds those of the analysis."""
        return self._as_written({"warnings": self._record["warnings"]})["warnings"]

    @property
    def timings(self) -> dict[str, float]:
        """The seconds that each stage took, and their "total"."""
        return dict(self._record["timings"])

    def summary(self, *, analysis: bool = True) -> dict[str, Any]:
        """Return the content of `result.json`.

        Args:
            analysis: Include the lung function and the verdict on quality, which take some seconds to compute.
        """
        with threads.limited_to(self._threads):
            return self._as_written(self._summary(analysis))

    def jacobian(self) -> sitk.Image:
        """Return det ∇(x + u) on the fixed scan's grid. It is below 1 where the lung is smaller in the moving scan."""
        with threads.limited_to(self._threads):
            return round_jacobian(self._field_with_parts(), self._grids["fixed"]).image()

    def warped(self) -> sitk.Image:
        """Return the moving scan, warped onto the fixed scan's grid, with air outside it."""
        with threads.limited_to(self._threads):
            return self._warped()

    def map(self, name: str) -> sitk.Image:
        """Return a map of lung function or of doubt, in the fixed scan's space.

        Args:
            name: "ventilation", "density_ventilation", "prm", "anisotropy" or "doubt".
        """
        if name not in MAPS:
            raise InputError(f"There is no map {name!r}. Choose one of {', '.join(MAPS)}.")
        with threads.limited_to(self._threads):
            return self._map(name)

    def to_fixed(self, image_or_points: Any, *, kind: str | None = None, outside: float | None = None) -> Any:
        """Propagate an image or points from the moving scan to the fixed one. An image arrives on that scan's grid.

        Args:
            image_or_points: A SimpleITK image, points, or a file of either. An RT Dose arrives as an image, and a
                structure set or a DICOM segmentation as a Slicer segmentation; `carry_dicom` keeps them DICOM.
            kind: "scan", "labels" or "dose", which sets the interpolation. By default it is told from the values.
            outside: The value beyond the image's edge. By default it is air for a scan, and otherwise 0.
        """
        return self._propagate(image_or_points, "fixed", kind, outside)

    def to_moving(self, image_or_points: Any, *, kind: str | None = None, outside: float | None = None) -> Any:
        """Propagate an image or points from the fixed scan to the moving one. An image arrives on that scan's grid.

        Args:
            image_or_points: A SimpleITK image, points, or a file of either.
            kind: As for `to_fixed`.
            outside: As for `to_fixed`.
        """
        return self._propagate(image_or_points, "moving", kind, outside)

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
        if is_dicom_name(path):
            with self._exporting(fixed_dicom, moving_dicom, overwrite, same_patient) as dicom:
                dicom.write_registration(Path(path))
            return
        export.check_ending(Path(path), (*export.FIELD_ENDINGS, *export.TRANSFORM_ENDINGS, DICOM_ENDING), "a transform")
        check_output(Path(path), [self._data], overwrite=overwrite)
        warn_if_failed(self._record)
        with threads.limited_to(self._threads), atomic.new_file(Path(path), overwrite=overwrite) as file:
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
        read = {WARPED: self.warped, JACOBIAN: self.jacobian}.get(name) or partial(self.map, name)
        with self._exporting(fixed_dicom, moving_dicom, overwrite, same_patient) as dicom:
            dicom.write_series(name, lambda: Volume.of(read()), Path(folder))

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
    ) -> str:
        """Propagate an RT Structure Set, an RT Dose or a DICOM segmentation, and write the same kind of object.

        Args:
            source: Its file, a folder of beams, or a whole export.
            path: The file to write.
            to: "fixed" or "moving": the scan to propagate it to. It must belong to the other one.
            kind: "dose" or "labels", for an export that holds both a dose and structures.
            series: Which of an export's objects to take, by series number, description or file name.
            overwrite: Replace a file that is there already.
            fixed_dicom: As for `export_transform`.
            moving_dicom: As for `export_transform`.
            same_patient: As for `export_transform`.

        Returns:
            What was written, in words.
        """
        if to not in ROLES:
            raise InputError(f'There is no scan {to!r} to carry things to. Choose "fixed" or "moving".')
        with self._exporting(fixed_dicom, moving_dicom, overwrite, same_patient) as dicom:
            return dicom.write_propagated(source, Path(path), to, kind, series)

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
    ) -> str:
        """Write labels as an RT Structure Set, or a dose as an RT Dose, where they lie. Nothing is propagated.

        Args:
            source: A SimpleITK image or its file, such as what `to_fixed` returned.
            path: The file to write.
            on: "fixed" or "moving": the scan that it lies on.
            kind: "labels" or "dose". By default it is told from the values.
            deformed: Whether it was propagated there by this registration, as the file will then say.
            plan: The SOP Instance UID of the dose's plan.
            unit: "Gy", "cGy" or "relative". A dose needs it, since an image does not tell its unit.
            relative: The same as the unit "relative".
            overwrite: Replace a file that is there already.
            fixed_dicom: As for `export_transform`.
            moving_dicom: As for `export_transform`.
            same_patient: As for `export_transform`.

        Returns:
            What was written, in words.
        """
        from .dicom.images import ImageOrigin  # pydicom is slow to import

        if on not in ROLES:
            raise InputError(f'There is no scan {on!r}. Choose "fixed" or "moving".')
        origin = ImageOrigin(deformed, plan, RELATIVE if relative else unit)
        with self._exporting(fixed_dicom, moving_dicom, overwrite, same_patient, analysis=deformed) as dicom:
            return dicom.write_image(source, Path(path), on, kind, origin)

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
        new = layout.new_result(Path(folder), overwrite=overwrite, inputs=layout.find_inputs(self._record))
        with threads.limited_to(self._threads), new as staging:
            layout.write_record(staging, self._write(staging, analysis, small_outputs, Progress(progress)))
        self._note_saved(Path(folder))

    def __repr__(self) -> str:
        return f"<DIS-CO result: {self._record['label'] or f'the {self.region} of two scans'}>"

    def _as_written(self, record: dict[str, Any]) -> dict[str, Any]:
        return storable_record(record)

    def _note_saved(self, folder: Path) -> None:  # noqa: B027
        """Take note of where the result was saved. Only one that reads from a folder has to."""

    @contextmanager
    def _exporting(
        self, fixed_dicom: Any, moving_dicom: Any, overwrite: bool, same_patient: bool, *, analysis: bool = True
    ) -> Iterator["DicomExport"]:
        from .dicom.export import DicomExport  # pydicom is slow to import

        with threads.limited_to(self._threads):
            # DICOM tells of the verdict, which the summary has. The record's own keys win, since they are upgraded.
            data = replace(self._data, record=self._summary(analysis) | self._record)
            yield DicomExport(data, {"fixed": fixed_dicom, "moving": moving_dicom}, overwrite, same_patient)

    def _propagate(self, source: Any, to: str, kind: str | None, outside: float | None) -> Any:
        with threads.limited_to(self._threads):
            if is_image(source):
                return self._propagators[to].propagate_image(source, kind=kind, outside=outside).to_itk()
            points = to_xyz(self._propagators[to].propagate_points(source)[0])
        return points[0] if np.shape(source) == (3,) else points

    def _field_with_parts(self) -> DisplacementField:
        """Give the field. That of a chest knows its seam, as its derivatives need to."""
        return self._field

    def _write_displacement(self, folder: Path) -> None:
        write_nrrd(folder / layout.DISPLACEMENT, self._field.to_itk().lazy())

    def _write_jacobian(self, folder: Path) -> None:
        write_nrrd(folder / layout.JACOBIAN, round_jacobian(self._field_with_parts(), self._grids["fixed"]))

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
