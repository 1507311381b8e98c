"""Scans that show only a part of the chest, made from the phantom that slides."""

import numpy as np
import pytest

import DISCOLogic as disco
from DISCOLogic.engine.chest.levels import chest_levels
from DISCOLogic.geometry.field_of_view import FieldOfView
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.images import chest_image, lung_image
from DISCOLogic.scan.segmentation.size import measure_size

pytestmark = pytest.mark.slow

FAST = disco.Parameters.preset("fast")


def beyond_circle(points):
    return np.hypot(points[..., 0], points[..., 1]) > 54


def below_bases(points):
    return points[..., 2] < -32


def filled(image, where, value):
    volume = Volume.of(image)
    values = np.where(where(volume.grid.points()[..., ::-1]), value, volume.values)
    return volume.with_values(values.astype(volume.values.dtype)).image()


def prepared(image, mask):
    scan = Volume.of(image)
    whole = FieldOfView.whole(scan.grid)
    return chest_image(scan, lung_image(scan, Volume.of(mask), whole).mask, measure_size(Volume.of(mask)), whole, 2.0)


@pytest.mark.parametrize(("where", "value"), [(beyond_circle, -2048), (beyond_circle, 0), (below_bases, -1000)])
def test_the_wall_is_not_squeezed_into_what_the_moving_scan_shows(sliding, where, value):
    moving, mask = filled(sliding.moving, where, value), filled(sliding.moving_mask, where, 0)
    result = disco.register(sliding.fixed, moving, sliding.fixed_mask, mask, FAST)
    for part in ("spine", "rib", "wall"):
        points = sliding.chest_landmarks[part]
        truth = sliding.fixed_to_moving(points)
        errors = np.linalg.norm(result.to_moving(points) - truth, axis=1)
        assert errors[~where(truth)].mean() < 0.5, part
    checks = {check["name"]: check["verdict"] for check in result.summary()["quality"]["checks"]}
    assert checks["soft_tissue"] == checks["bone_alignment"] == "pass"


def test_an_adult_is_not_taken_for_a_child_when_only_the_bases_are_scanned(sliding):
    small = Volume.of(sliding.fixed_mask)
    adult = Volume(small.values > 0, small.grid.centred(small.grid.spacing / sliding.scale, small.grid.shape))
    lowest = np.flatnonzero(adult.values.any(axis=(1, 2)))[0]
    bases = adult.cropped(np.s_[0 : lowest + 10, 0:, 0:])
    assert bases.values.sum() * bases.voxel_ml < 600
    assert measure_size(bases) > 0.85 and measure_size(small.with_values(small.values > 0)) < 0.55


def test_finer_voxels_than_the_scan_has_do_not_widen_the_cells(sliding):
    chests = [prepared(sliding.fixed, sliding.fixed_mask)] * 2
    usual, finer = (chest_levels(chests, disco.Parameters(chest_voxel_mm=size))[-1] for size in (2, 0.5))
    assert (finer.voxel_mm, finer.control_spacing_mm) == (usual.voxel_mm, usual.control_spacing_mm)
