"""Two scans of one patient, made comparable: with the same lungs, at an adult's size and at one sharpness."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.resample import resample
from ..parameters import CHEST, Parameters
from ..runtime import parallel
from ..runtime.notices import warn
from ..runtime.once import computed_once
from .acquisition.missing_lung import find_missing_lung
from .acquisition.sharpness import matching_blurs
from .acquisition.sorting import SortingArtefact
from .blanking import blank_at_mask
from .flaws import ROLES, Flaws
from .images import ChestImage, LungImage, blanked_alike
from .scan import Examination, Scan

_ADULT_SCALE = 0.8
_COARSEST_VOXEL_MM = 1.5


class ScanPair:
    """The fixed and the moving scan, and the `flaws` that set them apart."""

    def __init__(
        self,
        fixed: Scan,
        moving: Scan,
        parameters: Parameters,
        *,
        is_of_cycle: bool = False,
        stray_slabs: Sequence[Sequence[SortingArtefact]] = ((), ()),
    ) -> None:
        """Examine both scans. A cycle's phases keep their scale, and their motion may have shown `stray_slabs`."""
        self.is_of_cycle, self.parameters = is_of_cycle, parameters
        self.scale = fixed.scale if is_of_cycle else parameters.scale or measure_scale([fixed, moving])
        scans = [fixed.at_scale(self.scale), moving.at_scale(self.scale)]
        found, with_both_lungs = _examine(scans), scans
        if missing := find_missing_lung([scan.lungs for scan in scans], [each.is_cut for each in found]):
            scans = [replace(scan, left_out=region) for scan, region in zip(scans, missing.regions, strict=True)]
            found = _examine(scans)
        self.fixed, self.moving = self.scans = scans
        # All phases of a cycle share one sliding surface, so one that lacks a lung must not change the reference's.
        self._for_chests = with_both_lungs if is_of_cycle else scans
        spacings = np.array([scan.lung_image.grid.spacing for scan in scans])
        self._blurs = matching_blurs(np.array([each.edge_spread_mm for each in found]), spacings)
        self.flaws = Flaws(
            missing_lung=missing,
            postures=[each.posture for each in found],
            artefacts=[[*each.artefacts, *slabs] for each, slabs in zip(found, stray_slabs, strict=True)],
            blurs_mm=self._blurs * self.scale,
            is_cut=[each.is_cut for each in found],
            two_patient_ids=len({scan.patient_id for scan in scans} - {""}) > 1,
        )

    def lung_images(self) -> tuple[LungImage, LungImage]:
        """Give the lungs of both scans as the engine takes them. The sharper scan is blurred to match the other."""
        blanks = [blank_at_mask(scan) for scan in self.scans]
        fixed, moving = (
            replace(each, image=resample(each.image, each.grid, blur)) if blur.any() else each
            for each, blur in zip(
                blanked_alike([scan.lung_image for scan in self.scans], blanks), self._blurs, strict=True
            )
        )
        return fixed, moving

    @computed_once
    def chest_images(self) -> Sequence[ChestImage | None]:
        """Each whole scan with its anatomy, or None if it shows no chest wall. It is empty for the lungs alone."""

        def find(scan: Scan) -> ChestImage | None:
            chest = scan.chest_image(self.parameters.chest_voxel_mm)
            if chest and scan is self._for_chests[0]:
                _ = chest.anatomy.bones  # now, so that the wall's registration need not wait for them
            return chest

        return parallel.each(find, self._for_chests) if self.parameters.region == CHEST else ()

    @property
    def chests(self) -> tuple[ChestImage, ChestImage] | None:
        """The `chest_images`, if there are both."""
        fixed, moving = self.chest_images or (None, None)
        return (fixed, moving) if fixed and moving else None

    def warn_of_missing_wall(self) -> None:
        if lacking := [role for role, chest in zip(ROLES, self.chest_images, strict=False) if not chest]:
            scan = "either scan" if len(lacking) == 2 else f"the {lacking[0]} scan"
            warn(
                "no_chest_wall",
                f"No chest wall with ribs was found in {scan}, as when a scan is cropped or blanked to the lungs. So "
                "only the lungs were registered, and the map outside them is not to be trusted.",
            )

    def release_lung_images(self) -> None:
        """Free their memory, once the registration is over."""
        for scan in self.scans:
            vars(scan).pop("lung_image", None)


def measure_scale(scans: Sequence[Scan]) -> float:
    """Give the scale for these scans. A chest is magnified no further than its voxels can guide the finest level."""
    by_size = max(parallel.each(lambda scan: scan.lungs.size, scans))
    voxel_mm = max(float(np.median(scan.image.grid.spacing)) for scan in scans)
    scale = max(by_size, voxel_mm / _COARSEST_VOXEL_MM)
    return 1.0 if scale >= _ADULT_SCALE else float(f"{scale:.3g}")


def _examine(scans: Sequence[Scan]) -> list[Examination]:
    return parallel.each(lambda scan: scan.examination, scans)
