"""The outcome of a registration, whether just computed or loaded from a folder."""

import os
from abc import ABC, abstractmethod
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from . import carry, threads
from .analysis.legend import MAPS
from .errors import InputError
from .geometry.displacement import DisplacementField
from .geometry.voxels import VoxelGrid
from .io import atomic, export, result_folder
from .io.nrrd_writer import write_nrrd
from .parameters import Parameters
from .progress import Progress, ProgressCallback


class Result(ABC):
    """What `register` and `load` return. Costly things are computed when they are asked for.

    Points are arrays (N, 3) of x, y, z in LPS mm.
    """

    def __init__(self, displacement: sitk.Image, record: dict[str, Any], thread_limit: int | None = None) -> None:
        self._displacement, self._record, self._threads = displacement, record, thread_limit
        self._grids = {role: grid_from(record["inputs"][role]) for role in ("fixed", "moving")}

    @property
    def displacement(self) -> sitk.Image:
        """u in LPS mm: the fixed point x lies at x + u(x) in the moving scan."""
        return deepcopy(self._displacement)

    @cached_property
    def transform(self) -> sitk.Transform:
        """Takes a fixed point to its moving point, and so resamples a moving image onto the fixed scan."""
        return export.itk_transform(self._displacement)

    @property
    def fixed_mask(self) -> sitk.Image:
        return self._mask("fixed")

    @property
    def moving_mask(self) -> sitk.Image:
        return self._mask("moving")

    @property
    def fixed_keypoints(self) -> np.ndarray:
        return self._keypoints("fixed")

    @property
    def moving_keypoints(self) -> np.ndarray:
        """The matches that the keypoint search found for `fixed_keypoints`, row by row."""
        return self._keypoints("moving")

    @property
    def parameters(self) -> Parameters:
        known = Parameters().to_dict()
        return Parameters(**{name: value for name, value in self._record["parameters"].items() if name in known})

    @property
    def warnings(self) -> list[str]:
        """Each repair of the input, and each guess. `summary` adds those of the analysis."""
        return list(self._record["warnings"])

    @property
    def timings(self) -> dict[str, float]:
        """Seconds by stage, and their "total"."""
        return dict(self._record["timings"])

    def summary(self, *, analysis: bool = True) -> dict[str, Any]:
        """The content of `result.json`. With `analysis` it has the lung function and the verdict on quality."""
        with threads.limited_to(self._threads):
            return deepcopy(self._summary(analysis))

    def jacobian(self) -> sitk.Image:
        """det ∇(x + u) on the fixed scan's grid: below 1 where the lung is smaller in the moving scan."""
        with threads.limited_to(self._threads):
            return self._field.jacobian_on(self._grids["fixed"]).image()

    def warped(self) -> sitk.Image:
        """The moving scan on the fixed scan's grid, with air outside it."""
        with threads.limited_to(self._threads):
            return self._warped()

    def map(self, name: str) -> sitk.Image:
        """One of "ventilation", "density_ventilation", "prm", "anisotropy" and "doubt"."""
        if name not in MAPS:
            raise InputError(f"There is no map {name!r}. Choose one of {', '.join(MAPS)}.")
        with threads.limited_to(self._threads):
            return self._map(name)

    def to_fixed(self, image_or_points: Any, *, kind: str | None = None, outside: float | None = None) -> Any:
        """Carry an image or points, or a file of either, from the moving scan to the fixed one.

        An image comes back on the fixed scan's grid. `kind` is "scan", "labels" or "dose", and by default is told from
        the values. It sets the interpolation and, unless `outside` is given, the value beyond the image's edge.
        """
        return self._carry(image_or_points, "fixed", kind, outside)

    def to_moving(self, image_or_points: Any, *, kind: str | None = None, outside: float | None = None) -> Any:
        """As `to_fixed`, from the fixed scan to the moving one."""
        return self._carry(image_or_points, "moving", kind, outside)

    def export_transform(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the transform as a displacement image (.nii.gz, .nii, .nrrd, .mha) or an ITK file (.h5, .tfm)."""
        export.check_ending(Path(path), export.FIELD_ENDINGS + export.TRANSFORM_ENDINGS, "a transform")
        with threads.limited_to(self._threads), atomic.new_file(Path(path), overwrite=overwrite) as file:
            export.write_transform(file, self._displacement)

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

        `analysis=False` leaves out the lung function, the verdict and the report. `small_outputs=True` leaves out the
        warped scan and the maps. `overwrite` replaces an earlier result, and never any other folder.
        """
        inputs = [entry["path"] for entry in self._record["inputs"].values() if entry.get("path")]
        target, tracker = Path(folder), Progress(progress)

        def check() -> None:
            result_folder.check_destination(target, overwrite=overwrite, inputs=filter(os.path.exists, inputs))

        with threads.limited_to(self._threads), atomic.new_folder(target, check) as staging:
            record = self._write(staging, analysis, small_outputs, tracker)
            result_folder.write_record(staging, record)

    def __repr__(self) -> str:
        fixed, moving = (self._record["inputs"][role].get("path") or "an image" for role in self._grids)
        return f"<DIS-CO result: {moving} registered to {fixed}>"

    @cached_property
    def _field(self) -> DisplacementField:
        return DisplacementField(self._displacement)

    def _crossing(self, to: str) -> carry.Crossing:
        return carry.Crossing(self._field, self._grids, to)

    def _carry(self, source: Any, role: str, kind: str | None, outside: float | None) -> Any:
        crossing = self._crossing(role)
        with threads.limited_to(self._threads):
            if carry.is_image(source):
                return crossing.image(source, kind=kind, outside=outside).whole()
            points = crossing.points(source)
        return points[0] if np.shape(source) == (3,) else points

    def _write_jacobian(self, folder: Path) -> None:
        write_nrrd(folder / result_folder.JACOBIAN, self._field.jacobian_on(self._grids["fixed"]), compress=False)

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


def grid_record(image: sitk.Image) -> dict[str, list[float]]:
    return {
        "size": list(image.GetSize()),
        "spacing_mm": list(image.GetSpacing()),
        "origin_mm": list(image.GetOrigin()),
        "direction": list(image.GetDirection()),
    }


def grid_from(record: dict[str, Any]) -> VoxelGrid:
    return VoxelGrid(*(tuple(record[key]) for key in ("size", "spacing_mm", "origin_mm", "direction")))
