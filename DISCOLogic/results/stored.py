"""A result loaded from its folder. It needs nothing but that folder: the scans may be long gone."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from ..geometry.volume import Volume, array_of
from ..io.images.nrrd_checksum import is_intact
from ..io.images.nrrd_writer import write_nrrd
from ..io.itk_paths import path_for_itk
from ..parameters import CHEST
from ..runtime.progress import Progress
from ..transform.field import DisplacementField
from ..transform.sliding import CAVITY, SlidingField
from . import folder as layout
from .data import ResultData
from .result import Result

_ANALYSIS_KEYS = ("quality", "lung_function", "masks", "fissures")


def read_image(folder: layout.StoredFolder, name: str) -> sitk.Image:
    try:
        with path_for_itk(folder.path(name)) as path:
            image = sitk.ReadImage(path, imageIO="NrrdImageIO")
    except RuntimeError:
        raise folder.damaged(name, "it cannot be read as NRRD") from None
    if not is_intact(folder.path(name)):
        raise folder.damaged(name, "it fails its checksum")
    return image


def read_data(folder: layout.StoredFolder) -> ResultData:
    """Read a result's displacement field, and check it and the scans' grids."""
    displacement = read_image(folder, layout.DISPLACEMENT)
    vectors = array_of(displacement)
    if vectors.shape[3:] != (3,) or min(vectors.shape) < 2 or not np.isfinite(vectors).all():
        raise folder.damaged(layout.DISPLACEMENT, "it is not a field of finite 3-D vectors")
    try:
        field = DisplacementField.from_itk(Volume.of(displacement))
        data = ResultData(field, folder.record, lambda role: read_image(folder, layout.MASKS[role]), folder.folder)
        for grid in data.grids.values():
            np.linalg.inv(grid.steps)
    except (KeyError, TypeError, ValueError):
        raise folder.damaged(layout.RECORD, "it does not give the scans' grids") from None
    return data


class StoredResult(Result):
    def __init__(self, folder: Path) -> None:
        self._folder = layout.StoredFolder(folder)
        super().__init__(read_data(self._folder))

    def save_completed(self, folder: Path, *, overwrite: bool) -> None:
        """Copy a folder that the Slicer module put together. Each image gets a checksum, and the Jacobian is added.

        Without the fixed mask nothing would say where the Jacobian holds, so it is then left out.
        """
        with layout.new_result(folder, overwrite=overwrite, inputs=layout.find_inputs(self._record)) as staging:
            for name in self._folder:
                if name.endswith(".nrrd"):
                    write_nrrd(staging / name, Volume.of(read_image(self._folder, name)).lazy())
                else:
                    self._folder.copy(name, staging)
            if layout.MASKS["fixed"] in self._folder:
                self._write_jacobian(staging)

    def _as_written(self, record: dict[str, Any]) -> dict[str, Any]:
        return deepcopy({key: self._folder.written_record[key] for key in record})

    def _note_saved(self, folder: Path) -> None:
        self._folder.note_saved(folder)

    def _keypoints(self, role: str) -> np.ndarray:
        file = self._folder.path(layout.KEYPOINTS[role])
        try:
            markup = json.loads(file.read_bytes())["markups"][0]
            points = np.array([point["position"] for point in markup["controlPoints"]], np.float64).reshape(-1, 3)
        except (LookupError, TypeError, ValueError):
            raise self._folder.damaged(file.name, "it is not a list of points") from None
        return points * (-1, -1, 1) if markup.get("coordinateSystem") == "RAS" else points

    def _field_with_parts(self) -> DisplacementField:
        if self.region != CHEST:
            return self._field
        field, parts = self._field, array_of(read_image(self._folder, layout.CHEST_PARTS))
        if parts.shape != field.grid.shape or not (parts == CAVITY).any():
            raise self._folder.damaged(layout.CHEST_PARTS, "it does not label the nodes of the displacement field")
        return SlidingField(field.grid, field.displacement, parts)

    def _warped(self) -> sitk.Image:
        return read_image(self._folder, layout.WARPED)

    def _map(self, name: str) -> sitk.Image:
        return read_image(self._folder, layout.MAPS[name])

    def _summary(self, analysis: bool) -> dict[str, Any]:
        record = self._folder.record_to_save
        return {key: value for key, value in record.items() if analysis or key not in _ANALYSIS_KEYS}

    def _write(self, folder: Path, analysis: bool, small_outputs: bool, progress: Progress) -> dict[str, Any]:
        names = {*layout.MASKS.values(), *layout.KEYPOINTS.values(), layout.WARPED, layout.CHEST_PARTS}
        if analysis:
            names |= {*layout.MAPS.values(), *layout.TABLES.values(), layout.COLOUR_TABLE, layout.REPORT}
        if small_outputs:
            names -= {layout.WARPED, layout.COLOUR_TABLE, *layout.MAPS.values()}
        with progress.stage("Saving", 1.0):
            for name in sorted(names):
                if name in self._folder:
                    self._folder.copy(name, folder)
            self._write_displacement(folder)
            if not small_outputs:
                self._write_jacobian(folder)
        return self._summary(analysis)
