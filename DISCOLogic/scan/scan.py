"""One scan, with all that is known of it without the other."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..geometry.field_of_view import FieldOfView
from ..geometry.morphology import eroded
from ..geometry.volume import Volume
from ..runtime.once import computed_once
from ..transform.warp import warp
from .acquisition.calibration import Calibration
from .acquisition.ct import voxel_checksum
from .acquisition.posture import posture_against_header
from .acquisition.sharpness import edge_spread_mm
from .acquisition.sorting import SortingArtefact, find_sorting_artefacts
from .images import ChestImage, LungImage, chest_image, lung_image
from .lungs import Lungs
from .segmentation.coarse import CoarseScan

_LUNG_HU = np.float32(-800)


class Examination(NamedTuple):
    """How a scan was acquired, as far as its lungs show it."""

    posture: str | None
    """How the patient lies, if the header says otherwise."""
    artefacts: list[SortingArtefact]
    edge_spread_mm: np.ndarray
    """Along z, y and x, in an adult's millimetres."""
    is_cut: bool
    """Whether the field of view cuts the lungs."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A chest CT in Hounsfield units on its own grid, with its field of view, its calibration and its lungs."""

    as_read: Volume
    image: Volume
    """With padding as air, and air at -1000 HU. It shares its voxels with `as_read`, unless some had to change."""
    coarse: CoarseScan
    calibration: Calibration
    is_blanked: bool
    """Whether all but the lungs had one value, which is now that of tissue."""
    patient_id: str = field(default="", repr=False)
    """It is only compared with the other scan's, and never stored."""
    scale: float = 1.0
    """The size that the chest is taken to have beside an adult's. The engine's images are magnified by its inverse."""
    left_out: Volume | None = None
    """Marks the side of a lung that the other scan lacks."""
    _lungs: Lungs | None = None
    _chests: dict[float, ChestImage | None] = field(default_factory=dict, init=False)

    def with_lungs(self, lungs: Lungs) -> "Scan":
        return replace(self, _lungs=lungs)

    def at_scale(self, scale: float) -> "Scan":
        return self if scale == self.scale else replace(self, scale=scale)

    @property
    def lungs(self) -> Lungs:
        assert self._lungs, "The lungs have not been found yet."
        return self._lungs

    @property
    def field_of_view(self) -> FieldOfView:
        return self.coarse.field_of_view

    @property
    def cropped(self) -> Volume:
        """The image on the grid of `lungs.mask`."""
        return self.image.cropped(self.lungs.box)

    @computed_once
    def checksum(self) -> str:
        return voxel_checksum(self.as_read)

    @computed_once
    def registered_lungs(self) -> Volume:
        """The labels of the lungs, less one that is left out."""
        labels = self.lungs.labels
        if self.left_out is None:
            return labels
        return labels.with_values(
            labels.values * ~warp(self.left_out, None, labels.grid, nearest=True).computed().values
        )

    @computed_once
    def is_all_shown(self) -> bool:
        """Whether `shows` holds for every voxel of the lungs."""
        return not self.left_out and self.field_of_view.shows_all(self.lungs.mask)

    def shows(self, indices: np.ndarray) -> np.ndarray:
        """Tell which places, as indices (3, ...) in `lungs.mask`, were scanned and take part in the registration."""
        grid = self.lungs.mask.grid
        shown = self.field_of_view.contains_indices(indices, grid)
        if self.left_out:
            shown &= ~self.left_out.nearest_at(grid.to_points(np.moveaxis(indices, 0, -1)))
        return shown

    @computed_once
    def lung_image(self) -> LungImage:
        factor = 1 / self.scale
        image, mask = self.image.scaled(factor), self.registered_lungs.scaled(factor)
        return lung_image(image, mask, self.field_of_view.scaled(factor))

    def chest_image(self, voxel_mm: float) -> ChestImage | None:
        """Give the whole scan with its anatomy, on voxels no finer than these. It is None without a chest wall."""
        if voxel_mm not in self._chests:
            image, view = self.image.scaled(1 / self.scale), self.field_of_view.scaled(1 / self.scale)
            size = min(self.lungs.size / self.scale, 1.0)  # what is left of it once the scan is magnified
            self._chests[voxel_mm] = chest_image(image, self.lung_image.mask, size, view, voxel_mm)
        return self._chests[voxel_mm]

    @computed_once
    def posture(self) -> str | None:
        return posture_against_header(self.image, self.lungs, self.field_of_view)

    @computed_once
    def examination(self) -> Examination:
        image, mask, view = self.lung_image.image, self.lung_image.mask, self.lung_image.field_of_view
        if self.is_blanked:  # its pleura is some mask's edge, and shows neither steps nor sharpness
            image = image.with_values(np.where(eroded(mask.values > 0.5, 2), image.values, _LUNG_HU))
        spread = np.full(3, np.nan) if self.is_blanked else edge_spread_mm(image, mask, view)
        artefacts = [artefact.scaled(self.scale) for artefact in find_sorting_artefacts(image, mask, view)]
        return Examination(self.posture, artefacts, spread, view is not None)
