"""The evidence on a registration outside the lungs: whether the bones and the soft tissue coincide, and what folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...geometry.filters import smoothed
from ...geometry.grid import Box, Grid
from ...geometry.morphology import bounding_box, box_dilated, dilated, eroded
from ...geometry.resample import interpolated, resample
from ...geometry.sampling import sample_linear, sample_nearest
from ...geometry.volume import Volume
from ...runtime import parallel
from ...scan.images import ChestImage
from ...transform.field import DisplacementField
from ...transform.jacobian import node_determinants
from ..common.local_mean import LocalMean
from ..common.overlay import reindexed
from .doubt import doubt_from
from .overlap import Overlap, equalising_blurs, measure_overlap, noise_hu, voxel_extent

# Lengths are in voxels of the anatomy's grid, which are 2.5 mm in an adult.
_BLUR, _BACKGROUND, _CELL, _AROUND_BONE, _SLACK, _FILL = 0.4, 2.0, 5, 2, 2, 8
_TISSUE_HU, _TISSUE_OVER_AIR_HU = (-200, 600), 400
_OFFSET_MM = (2.5, 5.0)


class _Features(NamedTuple):
    """After a further blur, a feature outshines its surroundings by `least_hu` and by a multiple of the noise."""

    blur: float
    least_hu: float
    noise_multiple: float
    overlap: tuple[float, float]
    """From the overlap that raises no doubt to the one that leaves none."""
    margin: float = 0
    """By what share of the threshold the scans must differ for a feature to be missing from one."""


_BONE, _SOFT_TISSUE = _Features(0, 50, 2, (0.7, 0.3)), _Features(1, 10, 1, (0.7, 0.25), 0.25)


@dataclass(frozen=True, eq=False)
class ChestEvidence:
    """The arrays lie on the grid of `doubt`, in the fixed scan."""

    doubt: Volume
    """From 0 to 1 in the body, and 0 around it. The lungs have a doubt map of their own."""
    bone_overlap: Overlap
    body: np.ndarray
    bones: np.ndarray
    soft_tissue: np.ndarray
    """The body but for the lungs and the bones."""
    covered: np.ndarray
    """What both scans show."""
    lungs_box: Box
    folded_percent: float
    """Of the body."""
    folds: Volume
    """The nodes of the field at which it folds, within the body."""


def examine_chest(chests: Sequence[ChestImage], y: DisplacementField, scale: float) -> ChestEvidence:
    """Gather the evidence outside the lungs. `chests` are magnified by 1 / `scale`, and y is not."""
    y = y.scaled(1 / scale)
    fixed = chests[0].anatomy
    box = bounding_box(fixed.body.values, 1)
    grid, body, bones = fixed.body.cropped(box).grid, fixed.body.values[box], fixed.bones.values[box]
    warped, covered, lands_amiss = _warp_moving(chests[1], y, grid)
    covered &= chests[0].field_of_view.on(grid)
    scans = interpolated(chests[0].image, grid).values, warped
    lungs = fixed.lungs.values[box]
    tissue = eroded(body & covered & ~lungs, 1)
    near_bone = dilated(bones, _AROUND_BONE) & tissue

    step_mm = float(grid.spacing[0])
    extents = [np.maximum(voxel_extent(scan.image.grid), step_mm) for scan in chests]
    resolution_mm = float(np.cbrt(np.maximum(*extents).prod()))
    background = LocalMean(Volume(tissue, grid), max(_BACKGROUND * step_mm, resolution_mm))

    def high_pass(scan: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        image = resample(Volume(scan[0].clip(*_TISSUE_HU), grid), grid, scan[1])
        return image.values - background.of(image.values)

    contrasts = parallel.each(high_pass, zip(scans, equalising_blurs(extents, _BLUR * step_mm), strict=True))
    noise = max(noise_hu(contrast, tissue) for contrast in contrasts)
    for contrast in contrasts:
        contrast *= tissue

    def overlap(region: np.ndarray, features: _Features) -> Overlap:
        least_hu = max(features.least_hu, features.noise_multiple * noise)
        blurred = [smoothed(each, features.blur, "symmetric") for each in contrasts] if features.blur else contrasts
        # Where flat tissue lies at the threshold, noise alone puts the scans on its two sides. That is no miss.
        is_clear = (np.minimum(*blurred) > least_hu) | (np.abs(blurred[0] - blurred[1]) >= features.margin * least_hu)
        found = [region & is_clear & (contrast > least_hu) for contrast in blurred]
        return measure_overlap(found[0], found[1], Volume(region, grid), _CELL * step_mm, resolution_mm)

    regions = (near_bone, _BONE), (tissue & ~near_bone, _SOFT_TISSUE)
    of_bones, of_rest = parallel.each(lambda region: overlap(*region), regions)
    doubt = np.where(
        dilated(bones, 1),
        doubt_from(of_bones, grid, _BONE.overlap, _OFFSET_MM),
        doubt_from(of_rest, grid, _SOFT_TISSUE.overlap, _OFFSET_MM, fill_mm=_FILL * step_mm),
    )
    # The masks alone may differ, as around a consolidation, so the grey values must differ too.
    lands_in_air = tissue & lands_amiss & (scans[0] - scans[1] > _TISSUE_OVER_AIR_HU)
    doubt[~covered | lands_in_air] = 1

    folds = Volume(node_determinants(y.displacement, y.grid) <= 0, y.grid)
    folded = fixed.body.nearest_at(folds.points())
    if folded.any():
        doubt[interpolated(folds.with_values(box_dilated(folds.values)), grid).values > 0.5] = 1
    folded_percent = 100 * folded.sum() * folds.voxel_ml / (body.sum() * fixed.body.voxel_ml)
    folds.values[folds.values] = folded
    return ChestEvidence(
        doubt=Volume(doubt * body, grid.scaled(scale)),
        bone_overlap=of_bones,
        body=body,
        bones=bones,
        soft_tissue=body & ~lungs & ~bones,
        covered=covered,
        lungs_box=bounding_box(lungs),
        folded_percent=float(folded_percent),
        folds=folds.scaled(scale),
    )


def _warp_moving(moving: ChestImage, y: DisplacementField, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the moving value at each voxel, whether it was scanned, and whether it is lung or outside the body."""
    body, lungs = moving.anatomy.body, moving.anatomy.lungs
    forbidden = eroded(lungs.values, _SLACK) | ~dilated(body.values, _SLACK)
    warped, covered, amiss = (np.empty(grid.shape, dtype) for dtype in (np.float32, bool, bool))

    def fill(here: slice) -> None:
        places = y.mapped_indices(grid.slab(here), body.grid)
        warped[here] = sample_linear(moving.image.values, reindexed(places, body.grid, moving.image.grid))
        covered[here] = moving.field_of_view.contains_indices(places, body.grid)
        amiss[here] = sample_nearest(forbidden, places)

    parallel.each(fill, grid.slabs())
    return warped, covered, amiss
