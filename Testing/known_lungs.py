"""Registrations of the phantom whose field is the known motion, or a chosen departure from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic import Parameters
from DISCOLogic.engine.keypoints.matching import Matches
from DISCOLogic.engine.piecewise import Alignment
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.runtime.notices import collected
from DISCOLogic.scan.correction import correct
from DISCOLogic.scan.flaws import ROLES, Flaws
from DISCOLogic.scan.lungs import Lungs
from DISCOLogic.scan.masks.reader import read_mask
from DISCOLogic.scan.masks.search import accept_lungs, search_lungs
from DISCOLogic.scan.pair import ScanPair
from DISCOLogic.transform.field import DisplacementField
from Testing.input_files import heard
from Testing.known_maps import array, image_of, image_on


class Registration(NamedTuple):
    """The arguments of `analyse`."""

    pair: ScanPair
    alignment: Alignment

    @classmethod
    def of(cls, result):
        return cls(result._pair, result._alignment)

    def altered(self, **changes):
        return self._replace(alignment=replace(self.alignment, **changes))


def field_over(scan, fixed_to_moving, spacing_mm=3.0):
    corners = Grid.of(scan).corners(0)
    grid = Grid.around(corners.min(axis=0), corners.max(axis=0), spacing_mm)
    return image_of(lambda points: fixed_to_moving(points) - points, grid)


def registration_of(phantom, *, swapped=False, motion=None, disagreement_mm=(), is_of_cycle=False, **changes):
    """`swapped` makes the exhale the fixed scan. `changes` replace its images, names or displacement."""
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
    } | changes
    field = DisplacementField.from_itk(Volume.of(fields.pop("displacement")))
    lungs = [Lungs(Volume.of(fields[f"{role}_mask"]), fields[f"{role}_label_names"], weight_g=1) for role in ROLES]
    scans = [scan_of(fields[role]).with_lungs(each) for role, each in zip(ROLES, lungs, strict=True)]
    pair = ScanPair(*scans, Parameters(scale=1), is_of_cycle=is_of_cycle)
    pair.fixed, pair.moving = pair.scans = scans  # the analysis is to see them whole, whatever their flaws
    pair.flaws, nowhere = Flaws(), np.zeros((len(disagreement_mm), 3))
    return Registration(pair, Alignment(field, Matches(nowhere, nowhere, np.array(disagreement_mm)), []))


def with_error(registration, middle, radii_mm, error_mm):
    """The error is whole within the ellipsoid, gone at twice its size, and spares the lungs. All are x, y, z."""
    y = registration.alignment.field
    points = y.grid.points()
    share = np.clip(2 - np.linalg.norm((points[..., ::-1] - middle) / radii_mm, axis=3), 0, 1)
    share *= np.clip(
        ndimage.distance_transform_edt(registration.pair.fixed.lungs.labels.nearest_at(points) == 0) / 4 - 0.5, 0, 1
    )
    error = np.multiply.outer(error_mm[::-1], share).astype(np.float32)
    return registration.altered(field=replace(y, displacement=y.displacement + error))


def edited(image, change):
    """The image with `change` applied to its array."""
    voxels = array(image)
    return image_on(Grid.of(image), np.ascontiguousarray(change(voxels), voxels.dtype))


def lobes(phantom, *, moving_fissure_mm=0.0):
    """Both masks with each lung cut in two at z = 0 of the inhale: 1 and 2 above the cut, 3 and 4 below it."""

    def cut(mask, height):
        below = array(image_of(lambda points: height(points) < 0, Grid.of(mask))) > 0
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


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def scan_of(image):
    with collected(hold=True):
        return correct(image if isinstance(image, Volume) else Volume.of(image), "The scan")


def found_lungs(image, warnings=None, name="scan"):
    """The labels that a run finds in an image, as a Volume. The texts of its notices are added to `warnings`."""
    scan = scan_of(image)
    with heard() as texts:
        lungs = accept_lungs(scan, name, search_lungs(scan, name))
    if warnings is not None:
        warnings += texts
    return lungs.labels


def given_lungs(source, scan, warnings=None, **options):
    """The `Lungs` that a run reads from a mask, with `warnings` as for `found_lungs`."""
    with heard() as texts:
        lungs = read_mask(source, scan, name="mask", **options)
    if warnings is not None:
        warnings += texts
    return lungs


def texts_of(analysis):
    return [notice.text for notice in analysis.notices]
