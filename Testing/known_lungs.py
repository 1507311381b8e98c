"""Registrations of the phantom whose field is the known motion, or a chosen departure from it."""

import numpy as np
import SimpleITK as sitk

from DISCOLogic.analysis.evidence import Registration
from DISCOLogic.analysis.volume import grid_between
from DISCOLogic.geometry.voxels import VoxelGrid
from Testing.known_maps import array, image_of


def field_over(scan, fixed_to_moving, spacing_mm=3.0):
    extent = VoxelGrid.of(scan).points_at(np.indices((2, 2, 2)).reshape(3, -1).T * np.subtract(scan.GetSize(), 1))
    grid = grid_between(extent.min(axis=0), extent.max(axis=0), spacing_mm)
    return image_of(lambda points: fixed_to_moving(points) - points, grid)


def registration_of(phantom, *, swapped=False, motion=None, **changes):
    """`swapped` makes the exhale the fixed scan. `changes` replace fields of the registration."""
    scans = [(phantom.fixed, phantom.fixed_mask), (phantom.moving, phantom.moving_mask)]
    (fixed, fixed_mask), (moving, moving_mask) = scans[::-1] if swapped else scans
    motion = motion or (phantom.moving_to_fixed if swapped else phantom.fixed_to_moving)
    fields = {
        "fixed": fixed,
        "moving": moving,
        "fixed_mask": fixed_mask,
        "moving_mask": moving_mask,
        "fixed_label_names": {},
        "moving_label_names": {},
        "displacement": field_over(fixed, motion),
        "fixed_keypoints": np.empty((0, 3)),
        "moving_keypoints": np.empty((0, 3)),
        "keypoint_disagreement_mm": np.empty(0),
    }
    return Registration(**fields | changes)


def edited(image, change):
    """The image with `change` applied to its array."""
    voxels = array(image)
    return VoxelGrid.of(image).image(np.ascontiguousarray(change(voxels), voxels.dtype))


def lobes(phantom, *, moving_fissure_mm=0.0):
    """Both masks with each lung cut in two at z = 0 of the inhale: 1 and 2 above the cut, 3 and 4 below it."""

    def cut(mask, height):
        below = array(image_of(lambda points: height(points) < 0, VoxelGrid.of(mask))) > 0
        return edited(mask, lambda labels: labels + 2 * (below & (labels > 0)))

    return {
        "fixed_mask": cut(phantom.fixed_mask, lambda points: points[:, 2]),
        "moving_mask": cut(
            phantom.moving_mask, lambda points: phantom.moving_to_fixed(points - (0, 0, moving_fissure_mm))[:, 2]
        ),
    }


def millilitres(mask, label=None):
    labels = sitk.GetArrayViewFromImage(mask)
    return np.count_nonzero(labels if label is None else labels == label) * np.prod(mask.GetSpacing()) / 1000
