"""A mask that cannot be lungs is never used in silence, and small lungs are."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic import InputError
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.phantom import breathing_phantom
from DISCOLogic.scan.segmentation.plausibility import mask_doubts
from Testing.input_files import voxels
from Testing.known_lungs import found_lungs, given_lungs, scan_of

ADULT_MM, INFANT_MM, MOUSE_MM = 3.0, 1.0, 0.17


@pytest.fixture(scope="module")
def phantom():
    return breathing_phantom(scale=0.6, spacing_mm=1.8)


@pytest.fixture
def chest(phantom):
    return voxels(phantom.fixed), voxels(phantom.fixed_mask) > 0


def volume(array, spacing_mm):
    image = sitk.GetImageFromArray(array.astype(np.uint8) if array.dtype == bool else array)
    image.SetSpacing([spacing_mm] * 3)
    return image


def said_of_given(scan, mask, spacing_mm):
    warnings = []
    given_lungs(volume(mask, spacing_mm), scan_of(volume(scan, spacing_mm)), warnings=warnings)
    return " ".join(warnings)


def framed(scan):
    return np.pad(np.pad(scan, ((0, 0), (30, 30), (30, 30)), "edge"), ((0, 0), (4, 4), (4, 4)))


@pytest.mark.parametrize("spacing_mm", [ADULT_MM, INFANT_MM, MOUSE_MM])
def test_true_lungs_of_any_size_are_quiet(chest, spacing_mm):
    scan, lungs = chest
    one_lung = lungs & (np.arange(lungs.shape[2]) < lungs.shape[2] // 2)
    assert said_of_given(scan, lungs, spacing_mm) == ""
    assert said_of_given(scan, one_lung, spacing_mm) == ""
    assert said_of_given(np.where(lungs, scan, np.int16(-1024)), lungs, spacing_mm) == ""


@pytest.mark.slow
def test_lungs_larger_than_any_chest_holds(chest):
    scan, lungs = chest
    assert "litres is more than any chest holds" in said_of_given(scan, lungs, 2 * ADULT_MM)
    with pytest.raises(InputError, match="found in the giant.* litres .*voxel size"):
        found_lungs(volume(scan, 2 * ADULT_MM), name="giant")


@pytest.mark.parametrize("spacing_mm", [ADULT_MM, INFANT_MM])
def test_the_air_within_a_frame_is_not_taken_for_lung_in_silence(chest, spacing_mm):
    scan = framed(chest[0])
    with pytest.raises(InputError, match="does not lie on the lungs"):
        said_of_given(scan, scan < -400, spacing_mm)


@pytest.mark.parametrize("spacing_mm", [ADULT_MM, INFANT_MM])
def test_a_framed_scan_gives_its_lungs(chest, spacing_mm):
    scan, lungs = chest
    noisy = framed(scan) + np.random.default_rng(0).integers(-20, 20, framed(scan).shape, np.int16)
    for each in (framed(scan), noisy):
        found = found_lungs(volume(each, spacing_mm), warnings := []).values
        assert np.count_nonzero(found) == pytest.approx(lungs.sum(), rel=0.05) and not warnings


@pytest.mark.parametrize("spacing_mm", [ADULT_MM, MOUSE_MM])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_mask_drawn_on_every_other_slice(chest, spacing_mm, axis):
    scan, lungs = chest
    np.moveaxis(lungs, axis, 0)[1::2] = False
    assert "skips" in said_of_given(scan, lungs, spacing_mm)


def test_a_mask_that_lacks_one_slice(chest):
    scan, lungs = chest
    lungs[len(lungs) // 2] = False
    assert "skips 1 slice" in said_of_given(scan, lungs, ADULT_MM)


def test_a_sieve(chest):
    scan, lungs = chest
    lungs &= np.random.default_rng(0).random(lungs.shape) < 0.4
    assert "sieve" in said_of_given(scan, lungs, ADULT_MM)


def test_lungs_with_nothing_in_them(chest):
    scan, lungs = chest
    scan[lungs] = -1000
    assert "empty air" in said_of_given(scan, lungs, ADULT_MM)


def test_a_scrap_of_lung(chest):
    scan, lungs = chest
    depth = ndimage.distance_transform_edt(lungs)
    coarse, scrap = scan_of(volume(scan, ADULT_MM)).coarse, Volume.of(volume(depth > depth.max() - 2, ADULT_MM))
    (doubt,) = mask_doubts(coarse, scrap, coarse.marked(scrap))
    assert "scrap" in doubt
