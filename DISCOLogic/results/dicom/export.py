"""A result as DICOM: its transform, its maps, and the doses and structures that it propagates."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ...analysis.common.legend import MAPS, MapLegend
from ...errors import InputError
from ...geometry.volume import Volume
from ...io import atomic
from ...io.dicom.files import may_be_dicom
from ...io.dicom.slices import quiet_pydicom
from ...io.rt import image_series
from ...io.rt.derived import Target
from ...io.rt.dose import Dose, write_dose
from ...io.rt.inputs import files_of, read_rt_object
from ...io.rt.objects import NAMES
from ...io.rt.planes import Destination
from ...io.rt.registration import write_registration
from ...io.rt.scan_series import ScanSeries, are_of_two_patients, two_patients_error
from ...io.rt.segmentation import Segmentation, write_segmentation
from ...io.rt.structure_set import StructureSet, write_structure_set
from ...io.source_image import capitalised, describe, listed
from ...parameters import LUNGS
from ...runtime.notices import warn
from ...transform.warp import warp
from ..data import ResultData, other_role, warn_if_failed
from ..folder import find_inputs
from ..kinds import DOSE, JACOBIAN, SERIES, WARPED
from ..propagation.dicom_inputs import MODALITIES, check_kind, place_on
from ..propagation.dicom_scans import DicomScans, NotDicom, Place
from ..propagation.propagator import Propagator
from ..protection import check_output
from .images import ImageOrigin, open_image, write_as_dose, write_as_structure_set

_LEGENDS = {**MAPS, JACOBIAN: MapLegend("Jacobian", "", (0.0, 2.0))}
_DENSITY_MAPS = ("density_ventilation", "prm")
_BEYOND_SHARE = 0.01


class DicomExport:
    """Each method checks all that it can before it writes. `places` has the scans' series, if they have moved."""

    def __init__(self, result: ResultData, places: Mapping[str, Place], overwrite: bool, same_patient: bool) -> None:
        self._result, self._overwrite, self._same_patient = result, overwrite, same_patient
        self._scans, self._record = DicomScans(result, places), result.record

    def write_registration(self, path: Path) -> None:
        self._check_output(path)
        fixed, moving = self._find_target("fixed"), self._scans.find("moving").as_target().series
        self._check_scans(fixed, moving)
        self._warn_of_region("the registration")
        with self._new_file(path) as file:
            write_registration(file, self._result.field, fixed, moving, self._record["region"])

    def write_series(self, name: str, read_map: Callable[[], Volume], folder: Path) -> None:
        if name not in SERIES:
            raise InputError(f"There is no map {name!r}. Choose one of {', '.join(SERIES)}.")
        places = [*self._scans.given.values(), *find_inputs(self._record)]

        def check() -> None:
            image_series.check_folder(folder, overwrite=self._overwrite, inputs=[Path(each) for each in places if each])

        check()
        fixed = self._find_target("fixed")
        try:
            moving = self._scans.find("moving").as_target().series
        except InputError as error:
            if self._scans.given["moving"]:
                raise
            moving = None
            warn("moving_scan_unknown", f"The series will not refer to the moving scan. {error}")
        self._check_scans(fixed, moving)
        places += {each.path.parent for scan in (fixed.series, moving) if scan for each in scan.slices}
        check()
        image = self._map_on(name, read_map, fixed)
        with atomic.new_folder(folder, check) as staging, quiet_pydicom():
            if name == WARPED:
                image_series.write_warped(staging, image, fixed, moving, self._record["region"])
            else:
                image_series.write_map(staging, image, _LEGENDS[name].title, _LEGENDS[name].range, fixed, moving)

    def write_propagated(self, source: Any, path: Path, to: str, kind: str | None, series: str | None) -> str:
        """Propagate a dose or structures, and write the same kind of object. Return what was written, in words."""
        self._check_output(path, source)
        start, described, opened = other_role(to), describe(source, "input"), None
        if isinstance(source, str | Path) and not Path(source).exists():
            raise InputError(f"Cannot find {described}: the file or folder does not exist. Check the path.")
        if may_be_dicom(source):
            modalities = MODALITIES.get(kind or "", tuple(NAMES))
            opened = read_rt_object(Path(source), modalities, series, self._result.grids[start], described)
        if opened is None:
            raise InputError(
                f"{capitalised(described)} holds no {'RT Dose' if kind == DOSE else 'RT Dose, structure set or SEG'}, "
                f"and only those are written as DICOM. Let {path.name} end in .nrrd or .nii.gz instead."
            )
        check_kind(opened, kind, described)
        self._check_output(path, *(file.path for file in files_of(opened)))
        target, own = self._find_target(to), None
        try:
            scan = self._scans.find(start)
        except NotDicom as error:
            warn("frame_unchecked", f"The frame of reference of {described} could not be checked. {error}")
        else:
            opened, own = place_on(opened, scan, start, self._scans, described), scan.series
        self._check_scans(target, own)
        self._check_patient(f"{described} and the {to} scan", target, *(file.header for file in files_of(opened)))
        if isinstance(opened, Dose):
            return self._write_dose(opened, path, to, target, described)
        return self._write_structures(opened, path, to, target, described)

    def write_image(self, source: Any, path: Path, on: str, kind: str | None, origin: ImageOrigin) -> str:
        """Write labels or a dose where they lie, on the scan `on`. Return what was written, in words."""
        self._check_output(path, source)
        described = describe(source, "image")
        image, kind = open_image(source, kind, origin, self._result.grids[on], on, described)
        target = self._find_target(on, by_transform=origin.deformed)
        if origin.deformed:
            self._check_scans(target, self._scans.if_at_hand(other_role(on)))
            self._warn_of_region("what was carried")
        write = write_as_dose if kind == DOSE else write_as_structure_set
        with self._new_file(path) as file:
            return write(file, image, target, origin, described)

    def _write_dose(self, dose: Dose, path: Path, to: str, target: Target, described: str) -> str:
        propagated = Propagator(self._result, to).propagate_volume(dose.image, DOSE, 0, described, target.grid)
        with self._new_file(path) as file:
            return write_dose(file, propagated.image.computed(), [dose], target)

    def _write_structures(
        self, drawn: StructureSet | Segmentation, path: Path, to: str, target: Target, described: str
    ) -> str:
        propagator, start = Propagator(self._result, to), other_role(to)
        there = Destination(target.series.planes, propagator.transform_from(to), propagator.transform_from(start))
        places = {each: points for each in drawn.structures if len(points := drawn.points(each))}
        if places and not any(self._result.grids[start].contains(points).any() for points in places.values()):
            raise InputError(f"{capitalised(described)} lies outside the {start} scan. Check that it is of that one.")
        onward = there.from_start.map_points
        beyond = [each for each in places if np.mean(~target.grid.contains(onward(places[each]))) > _BEYOND_SHARE]
        if beyond:
            warn("cut_off", f"Of {described}, {listed(beyond)} reach beyond the {to} scan, and may be cut off.")
        if propagator.lungs:
            propagator.lungs.check_structures({str(each): places[each] for each in places}, described)
        arrived: dict[Any, Any] = {each: drawn.propagate(each, there) for each in drawn.structures}
        if lost := [each for each in places if not arrived[each]]:
            warn("left_out", f"Of {described}, {listed(lost)} meet no slice of the {to} scan, and are now empty.")
        with self._new_file(path) as file:
            if isinstance(drawn, StructureSet):
                write_structure_set(file, arrived, drawn, target)
                return f"an RT Structure Set of {len(arrived)} structures"
            if not any(arrived.values()):
                raise InputError(f"No segment of {described} arrives in the {to} scan, so there is nothing to write.")
            write_segmentation(file, arrived, drawn, target)
            return f"a DICOM segmentation of {len(arrived)} segments"

    def _find_target(self, role: str, *, by_transform: bool = True) -> Target:
        target = self._scans.find(role).as_target()
        if not by_transform:
            return target
        if "quality" not in self._record:
            warn("quality_unchecked", "The quality of this registration was not checked.")
        return replace(target, failed=warn_if_failed(self._record))

    def _check_scans(self, target: Target, other: ScanSeries | None) -> None:
        if other:
            self._check_patient("the two scans", target, other.header)
        elif self._record["two_patient_ids"] and not self._same_patient:
            raise two_patients_error("the two scans")

    def _check_patient(self, subjects: str, target: Target, *sources: pydicom.Dataset) -> None:
        if not self._same_patient and are_of_two_patients([target.series.header, *sources]):
            raise two_patients_error(subjects)

    def _check_output(self, path: Path, *inputs: object) -> None:
        check_output(path, [self._result], overwrite=self._overwrite, inputs=inputs)

    @contextmanager
    def _new_file(self, path: Path) -> Iterator[Path]:
        with atomic.new_file(path, overwrite=self._overwrite) as file, quiet_pydicom():
            yield file

    def _warn_of_region(self, what: str) -> None:
        if self._record["region"] == LUNGS:
            warn("outside_lungs", f"Only the lungs were registered. Outside them, {what} may be wrong by centimetres.")

    def _map_on(self, name: str, read_map: Callable[[], Volume], fixed: Target) -> Volume:
        if name == WARPED:
            self._warn_of_region("the warped scan")
        function = self._record.get("lung_function", {}) if name in _DENSITY_MAPS else {}
        if function.get("density_valid") is False:
            raise InputError("This map rests on density, and the scans' values are not densities. Choose another.")
        if name == "prm" and function.get("response_valid") is False:
            raise InputError("The response map needs a full exhale, and this breath is a quiet one. Choose another.")
        image = read_map()
        is_on_scan = image.reoriented(fixed.grid.direction).grid.matches(fixed.grid, 0.05)
        image = warp(
            image, None, fixed.grid, outside=0, nearest=is_on_scan or image.values.dtype.kind != "f"
        ).computed()
        if unknown := np.count_nonzero(~np.isfinite(image.values)):
            warn(
                "unknown_voxels",
                f"The map is unknown in {unknown * image.voxel_ml:.3g} ml. Those voxels hold the padding value, which "
                "a program that ignores it shows as far below every true value.",
            )
        return image
