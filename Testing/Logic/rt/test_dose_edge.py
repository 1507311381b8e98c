"""A dose that arrives beyond the edge of the other scan."""

from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from Testing import rt_files as rt
from Testing.input_files import like, shifted, voxels


def test_an_rt_dose_keeps_its_integral_beyond_the_other_scan(pair):
    """The scan ends at z = 36 mm. The peak is a Gaussian, whose integral is known."""
    centre, width_mm = np.array([0, 0, 38]), 6

    def peak(points):
        return 50 * np.exp(-(np.linalg.norm(points - rt.to_moving(centre), axis=-1) ** 2) / (2 * width_mm**2))

    rt.write_dose(Path("dose.dcm"), pair.header["moving"], peak, offsets=range(0, 141, 2))
    status, printed = pair.run("apply", "dose.dcm", "--to", "fixed", "-o", "out.dcm")
    dose = rt.read_dose("out.dcm")
    jacobian = np.linalg.det(rt.to_moving(np.eye(3)) - rt.to_moving(np.zeros(3)))
    integral = voxels(dose).sum() * np.prod(dose.GetSpacing())
    assert integral == pytest.approx(50 * (2 * np.pi * width_mm**2) ** 1.5 / jacobian, rel=0.02)
    assert status == 0 and "beyond the edge of the fixed scan" in printed and not rt.errors_in("out.dcm")
    first = np.array(dose.TransformPhysicalPointToContinuousIndex(pair.fixed.GetOrigin()))
    assert np.allclose(first, first.round(), atol=1e-3) and np.allclose(dose.GetSpacing(), pair.fixed.GetSpacing())


def test_a_structure_that_overhangs_its_scan_is_not_cut_in_silence(pair):
    sitk.WriteImage(shifted(like(pair.fixed, np.ones(voxels(pair.fixed).shape, np.uint8)), (0, 0, 20)), "box.nrrd")
    status, printed = pair.run("export", "--image", "box.nrrd", "--on", "fixed", "-o", "out.dcm")
    assert status == 0 and "cuts off part or all of label 1" in printed


def test_a_dose_image_that_overhangs_its_scan_is_exported_whole(pair):
    values = np.full(voxels(pair.fixed).shape, 2.5, np.float32)
    sitk.WriteImage(shifted(like(pair.fixed, values), (0, 0, 40)), "dose.nrrd")
    assert pair.run("export", "--image", "dose.nrrd", "--on", "fixed", "--relative", "-o", "out.dcm")[0] == 0
    assert voxels(rt.read_dose("out.dcm")).sum() == pytest.approx(values.sum(), rel=0.01)
