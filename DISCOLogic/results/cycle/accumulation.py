"""The dose that the reference's tissue gathers in the breath: D(x) = Σ w_k D_k(y_k(x))."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...io import atomic
from ...io.dicom.slices import quiet_pydicom
from ...io.images.export import write_image
from ...io.rt.derived import Derivation
from ...io.rt.dose import write_dose
from ...io.source_image import ImageSource, capitalised
from ...runtime.notices import warn
from ...transform.warp import warp
from ..kinds import is_dicom_name
from ..propagation.scan_edge import find_share_beyond
from . import BREATH, GIVEN, ORDERS
from .data import CycleData
from .doses import GivenDose, check_frames, examine_doses, stated_phases

Doses = ImageSource | Sequence[ImageSource]

_ACCUMULATED = Derivation(
    "accumulated dose",
    "accumulated over the breath",
    "The time-weighted mean of the doses of a 4DCT's phases, each deformed to this one",
)
_NOTABLE_LOSS = 0.01  # of the highest dose


@dataclass(frozen=True)
class Accumulation:
    """Each phase's dose and weight, in the breath's order. The weights add up to 1."""

    cycle: CycleData
    doses: list[GivenDose]
    weights: np.ndarray

    @classmethod
    def of(cls, cycle: CycleData, sources: Doses, weights: Sequence[float] | None, order: str | None) -> "Accumulation":
        if order not in (None, *ORDERS):
            raise InputError(f"There is no order {order!r}. Choose {' or '.join(map(repr, ORDERS))}.")
        given_weights = None if weights is None else _check_weights(weights, cycle)
        doses = examine_doses(_listed(sources), cycle)
        is_uneven = given_weights is not None and bool(np.ptp(given_weights))
        positions = _find_positions(cycle, doses, is_uneven, order)
        doses = [doses[position % len(doses)] for position in positions]
        check_frames(doses, cycle)
        shares = _time_weights(cycle) if given_weights is None else given_weights[positions]
        shares = np.where(np.isin(range(len(shares)), cycle.counted), shares, 0)
        if not shares.any():
            raise InputError("The weights are 0 for every phase that was registered. Give each its share of the time.")
        return cls(cycle, doses, shares / shares.sum())

    def sum_on(self, grid: Grid) -> Volume:
        total, missed = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.float32)
        held: tuple[GivenDose, Volume] | None = None
        for index, y in self.cycle.read_fields("Summing the dose", 0.95):
            dose, weight = self.doses[index], float(self.weights[index])
            if not weight:
                continue
            if not (held and held[0] is dose):
                held = dose, dose.read(self.cycle)
                if share := find_share_beyond(held[1], grid)[0]:
                    finding = f"{share:.0%} of the integral of {dose.described} lies beyond the edge of the output"
                    warn("cut_off", f"{finding}, which lacks this part.")
            values = warp(held[1], y, grid, outside=np.nan).computed().values
            outside = np.isnan(values)
            if outside.all():
                raise InputError(f"{capitalised(dose.described)} lies outside the scans. Give a dose of this 4DCT.")
            values[outside] = 0
            total += np.multiply(values, weight, out=values)
            missed[outside] += weight
        _warn_of_loss(Volume(total, grid), missed)
        return Volume(total, grid)

    def write(self, path: Path, overwrite: bool) -> str:
        """Write the sum, and return what was written, in words."""
        cycle = self.cycle
        # The reference's dose comes first, and lends its plan.
        sources = [self.doses[index] for index in sorted(cycle.counted, key=lambda index: index != cycle.reference)]
        dicom = [each.dicom for each in sources if each.dicom]
        cycle.check_output(
            path, overwrite, [file.path for each in self.doses if each.dicom for file in each.dicom.files]
        )
        if is_dicom_name(path) and (images := [each for each in sources if not each.dicom]):
            raise InputError(
                f"{capitalised(images[0].described)} is no RT Dose, so it names no unit and no plan for the output. "
                f"Let {path.name} end in .nrrd or .nii.gz instead."
            )
        files = [file for each in dicom for file in each.files]
        target = cycle.target(files, "the doses") if is_dicom_name(path) else None
        total = self.sum_on(find_share_beyond(sources[0].read(cycle), target.grid)[1] if target else cycle.grid)
        with atomic.new_file(path, overwrite=overwrite) as file, quiet_pydicom():
            if target:
                return write_dose(file, total, dicom, target, _ACCUMULATED)
            write_image(file, total.lazy())
        unit = f" {dicom[0].unit}" if dicom else ""
        return f"a dose with a maximum of {total.values.max():.4g}{unit}"


def write_accumulated(
    cycle: CycleData, doses: Doses, weights: Sequence[float] | None, order: str | None, path: Path, overwrite: bool
) -> str:
    """Write the accumulated dose. Return what was written, and then a line for each phase."""
    cycle.check_output(path, overwrite, _listed(doses))
    accumulation = Accumulation.of(cycle, doses, weights, order)
    lines = [f"{accumulation.write(path, overwrite)}, on phase {cycle.names[cycle.reference]}"]
    for name, weight, dose in zip(cycle.names, accumulation.weights, accumulation.doses, strict=True):
        lines.append(f"Phase {name}: " + (f"{weight:.3f} of {dose.described}" if weight else "left out"))
    return "\n".join(lines)


def _listed(doses: Doses) -> list[ImageSource]:
    is_single = isinstance(doses, str | os.PathLike | sitk.Image | np.ndarray) or not hasattr(doses, "__iter__")
    return [doses] if is_single else list(doses)  # type: ignore[list-item, arg-type]


def _check_weights(weights: Sequence[float], cycle: CycleData) -> np.ndarray:
    try:
        values = np.array(weights, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(cycle.phases),) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"The weights must be {len(cycle.phases)} numbers of 0 or more, one for each of the phases "
            f"{', '.join(cycle.names)}. Give each its share of the breath's time."
        )
    return values


def _time_weights(cycle: CycleData) -> np.ndarray:
    if any(name.endswith(("In", "Ex")) for name in cycle.names):
        warn(
            "unknown_weights",
            "The phases were sorted by the depth of the breath, which does not tell how long each lasts. Give their "
            "shares of the time with --weights.",
        )
    return np.array([each["weight"] for each in cycle.phases], float)


def _find_positions(cycle: CycleData, doses: list[GivenDose], has_uneven_weights: bool, order: str | None) -> list[int]:
    """Give the position of each phase's dose and weight in their lists. Where that is in doubt, the user is asked."""
    count = len(cycle.phases)
    as_given = np.argsort(np.argsort([each["given_index"] for each in cycle.phases])).tolist()
    positions = as_given if order == GIVEN else list(range(count))
    stated, do_numbers_rise = stated_phases(doses, cycle) if len(doses) > 1 else ({}, True)
    for position, (phase, how) in stated.items():
        if positions[phase] != position:
            raise InputError(
                f"{capitalised(doses[position].described)} belongs to phase {cycle.names[phase]} {how}, but stands "
                f"in the place of phase {cycle.names[positions.index(position)]}. Give the doses in the order "
                f"{', '.join(cycle.names[index] for index in np.argsort(positions))}."
            )
    if order or len(stated) >= count - 1 or (len(doses) == 1 and not has_uneven_weights):
        return positions
    if as_given != positions:
        raise InputError(
            "The phases were not given in the order of the breath, which takes the scans "
            f"{', '.join(map(str, as_given))}, counting from 0. Say which order the doses and weights are in: "
            f"--order {BREATH}, or --order {GIVEN} for that of the scans."
        )
    if not do_numbers_rise:
        raise InputError(
            "The numbers in the doses' names or descriptions do not rise, as when 10 is sorted before 2. Give the "
            f"doses in the order {', '.join(cycle.names)}, or confirm that they are with --order {BREATH}."
        )
    return positions


def _warn_of_loss(total: Volume, missed: np.ndarray) -> None:
    """Warn of tissue that leaves the dose grid. It is taken to miss there what it gathers while it is on the grid."""
    partly = (missed > 0) & (total.values != 0)
    losses = np.abs(total.values[partly]) * missed[partly] / np.maximum(1 - missed[partly], 1e-6)
    if count := np.count_nonzero(losses > _NOTABLE_LOSS * np.abs(total.values).max()):
        warn(
            "beyond_dose_grid",
            f"In some phases, {count * total.voxel_ml:.3g} ml of irradiated tissue lie beyond the dose grid, where the "
            f"dose counts as 0. The sum there may be too low by up to {losses.max():.3g}. Calculate on a larger grid.",
        )
