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
from ...transform.warp import warp
from ..kinds import is_dicom_name
from ..propagation.scan_edge import cut_dose_warnings, grid_holding
from . import BREATH, GIVEN, ORDERS
from .data import Breath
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

    breath: Breath
    doses: list[GivenDose]
    weights: np.ndarray

    @classmethod
    def of(cls, breath: Breath, sources: Doses, weights: Sequence[float] | None, order: str | None) -> "Accumulation":
        if order not in (None, *ORDERS):
            raise InputError(f"There is no order {order!r}. Choose {' or '.join(map(repr, ORDERS))}.")
        given_weights = None if weights is None else _checked(weights, breath)
        doses = examine_doses(_listed(sources), breath)
        is_uneven = given_weights is not None and bool(np.ptp(given_weights))
        positions = _positions(breath, doses, is_uneven, order)
        doses = [doses[position % len(doses)] for position in positions]
        check_frames(doses, breath)
        shares = _time_weights(breath) if given_weights is None else given_weights[positions]
        shares = np.where(np.isin(range(len(shares)), breath.counted), shares, 0)
        if not shares.any():
            raise InputError("The weights are 0 for every phase that was registered. Give each its share of the time.")
        return cls(breath, doses, shares / shares.sum())

    def on(self, grid: Grid) -> Volume:
        total, missed = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.float32)
        held: tuple[GivenDose, Volume] | None = None
        for index, y in self.breath.fields("Summing the dose", 0.95):
            dose, weight = self.doses[index], float(self.weights[index])
            if not weight:
                continue
            if not (held and held[0] is dose):
                held = dose, dose.read(self.breath)
                self.breath.warnings += cut_dose_warnings(held[1], grid, dose.described)
            values = warp(held[1], y, grid, outside=np.nan).computed().values
            outside = np.isnan(values)
            if outside.all():
                raise InputError(f"{capitalised(dose.described)} lies outside the scans. Give a dose of this 4DCT.")
            values[outside] = 0
            total += np.multiply(values, weight, out=values)
            missed[outside] += weight
        self.breath.warnings += _loss_warnings(Volume(total, grid), missed)
        self.breath.announce()
        return Volume(total, grid)

    def write(self, path: Path, overwrite: bool) -> str:
        """Returns what was written, in words."""
        breath = self.breath
        # The reference's dose comes first, and lends its plan.
        sources = [self.doses[index] for index in sorted(breath.counted, key=lambda index: index != breath.reference)]
        dicom = [each.dicom for each in sources if each.dicom]
        breath.check_output(
            path, overwrite, [file.path for each in self.doses if each.dicom for file in each.dicom.files]
        )
        if is_dicom_name(path) and (images := [each for each in sources if not each.dicom]):
            raise InputError(
                f"{capitalised(images[0].described)} is no RT Dose, so it names no unit and no plan for the output. "
                f"Let {path.name} end in .nrrd or .nii.gz instead."
            )
        files = [file for each in dicom for file in each.files]
        target = breath.target(files, "the doses") if is_dicom_name(path) else None
        total = self.on(grid_holding(sources[0].read(breath), target.grid) if target else breath.grid)
        with atomic.new_file(path, overwrite=overwrite) as file, quiet_pydicom():
            if target:
                return write_dose(file, total, dicom, target, _ACCUMULATED)
            write_image(file, total.lazy())
        unit = f" {dicom[0].unit}" if dicom else ""
        return f"a dose with a maximum of {total.values.max():.4g}{unit}"


def write_accumulated(
    breath: Breath, doses: Doses, weights: Sequence[float] | None, order: str | None, path: Path, overwrite: bool
) -> list[str]:
    """Returns what was written, and then a line for each phase."""
    breath.check_output(path, overwrite, _listed(doses))
    accumulation = Accumulation.of(breath, doses, weights, order)
    shares = zip(breath.names, accumulation.weights, accumulation.doses, strict=True)
    return [
        accumulation.write(path, overwrite),
        *(f"Phase {name}: " + (f"{w:.3f} of {dose.described}" if w else "left out") for name, w, dose in shares),
    ]


def _listed(doses: Doses) -> list[ImageSource]:
    is_single = isinstance(doses, str | os.PathLike | sitk.Image | np.ndarray) or not hasattr(doses, "__iter__")
    return [doses] if is_single else list(doses)  # type: ignore[list-item, arg-type]


def _checked(weights: Sequence[float], breath: Breath) -> np.ndarray:
    try:
        values = np.array(weights, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(breath.phases),) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"The weights must be {len(breath.phases)} numbers of 0 or more, one for each of the phases "
            f"{', '.join(breath.names)}. Give each its share of the breath's time."
        )
    return values


def _time_weights(breath: Breath) -> np.ndarray:
    if any(name.endswith(("In", "Ex")) for name in breath.names):
        breath.warnings.append(
            "The phases were sorted by the depth of the breath, which does not tell how long each lasts. Give their "
            "shares of the time with --weights."
        )
    return np.array([each["weight"] for each in breath.phases], float)


def _positions(breath: Breath, doses: list[GivenDose], has_uneven_weights: bool, order: str | None) -> list[int]:
    """For each phase, the position of its dose and its weight in their lists. Where that is in doubt, it is asked."""
    count = len(breath.phases)
    as_given = np.argsort(np.argsort([each.get("given_index", k) for k, each in enumerate(breath.phases)])).tolist()
    positions = as_given if order == GIVEN else list(range(count))
    stated, do_numbers_rise = stated_phases(doses, breath) if len(doses) > 1 else ({}, True)
    for position, (phase, how) in stated.items():
        if positions[phase] != position:
            raise InputError(
                f"{capitalised(doses[position].described)} belongs to phase {breath.names[phase]} {how}, but stands "
                f"in the place of phase {breath.names[positions.index(position)]}. Give the doses in the order "
                f"{', '.join(breath.names[index] for index in np.argsort(positions))}."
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
            f"doses in the order {', '.join(breath.names)}, or confirm that they are with --order {BREATH}."
        )
    return positions


def _loss_warnings(total: Volume, missed: np.ndarray) -> list[str]:
    """Tissue is taken to miss, while it is off the dose grid, what it gathers while it is on it."""
    partly = (missed > 0) & (total.values != 0)
    losses = np.abs(total.values[partly]) * missed[partly] / np.maximum(1 - missed[partly], 1e-6)
    count = np.count_nonzero(losses > _NOTABLE_LOSS * np.abs(total.values).max())
    if not count:
        return []
    return [
        f"In some phases, {count * total.voxel_ml:.3g} ml of irradiated tissue lie beyond the dose grid, where the "
        f"dose counts as 0. The sum there may be too low by up to {losses.max():.3g}. Calculate on a larger grid."
    ]
