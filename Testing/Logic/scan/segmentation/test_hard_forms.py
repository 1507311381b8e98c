"""The phantom's exhale is spoiled in each way that real scans are, and must still give its true lungs."""

from dataclasses import dataclass

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic import InputError
from DISCOLogic.phantom import breathing_phantom
from Testing.known_lungs import found_lungs

pytestmark = pytest.mark.slow

SCALE, SPACING = 0.6, 1.8


@dataclass
class Case:
    """Positions are in the millimetres of the full-size phantom."""

    hounsfield: np.ndarray
    truth: np.ndarray
    template: sitk.Image

    def __post_init__(self):
        self.z, self.y, self.x = np.meshgrid(
            *((np.arange(n) - (n - 1) / 2) * SPACING / SCALE for n in self.truth.shape), indexing="ij"
        )
        self.warnings = []

    def ball(self, x, y, z, radius):
        return (self.x - x) ** 2 + (self.y - y) ** 2 + (self.z - z) ** 2 < radius**2

    def mediastinum(self):
        return (np.abs(self.x) < 20) & (np.abs(self.y) < 40) & ~ndimage.binary_dilation(self.truth > 0, iterations=2)

    def image(self, voxels):
        image = sitk.GetImageFromArray(voxels)
        image.CopyInformation(self.template)
        return image

    def scan(self):
        return self.image(self.hounsfield.astype(np.int16))

    def segment(self, scan=None):
        scan = self.scan() if scan is None else scan
        mask = found_lungs(scan, self.warnings).image()
        assert mask.GetPixelID() == sitk.sitkUInt8 and mask.IsSameImageGeometryAs(scan)
        return sitk.GetArrayFromImage(mask)


@pytest.fixture(scope="module")
def phantom():
    return breathing_phantom(scale=SCALE, spacing_mm=SPACING)


@pytest.fixture
def case(phantom):
    hounsfield, truth = (sitk.GetArrayFromImage(image) for image in (phantom.moving, phantom.moving_mask))
    return Case(hounsfield.astype(float), truth, phantom.moving)


def worst_dice(found, truth):
    pairs = [(found == label, truth == label) for label in np.union1d(found, truth)[1:]]
    return min(2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs)


def test_lungs_are_found_with_their_vessels_and_without_the_large_airways(case):
    found = case.segment()
    airways = (case.hounsfield < -900) & case.mediastinum()
    vessels = (case.hounsfield > -300) & ndimage.binary_erosion(case.truth > 0, iterations=3)
    assert worst_dice(found, case.truth) > 0.98
    assert airways.sum() > 300 and not found[airways].any()
    assert (found[vessels] > 0).mean() > 0.9
    assert case.warnings == []


def test_inhale_and_exhale_give_the_true_change_of_volume(phantom, case):
    inhale = case.segment(phantom.fixed)
    true_ratio = np.count_nonzero(case.truth) / np.count_nonzero(sitk.GetArrayFromImage(phantom.fixed_mask))
    assert np.count_nonzero(case.segment()) / np.count_nonzero(inhale) == pytest.approx(true_ratio, rel=0.01)


def test_a_tiny_chest(small):
    found = found_lungs(small.moving).values
    assert worst_dice(found, sitk.GetArrayFromImage(small.moving_mask)) > 0.97


def low_dose(case):
    case.hounsfield += np.random.default_rng(0).normal(0, 120, case.truth.shape)


def dense_exhale(case):
    lung = (case.truth > 0) & (case.hounsfield < -600)
    case.hounsfield[lung] += 240 + case.y[lung]


def severe_emphysema(case):
    lung = case.truth > 0
    case.hounsfield[lung & (case.hounsfield < -600)] -= 200
    case.hounsfield[lung & (case.ball(-70, 0, 70, 45) | case.ball(80, 50, -40, 40))] = -1000


def table_and_mattress(case):
    behind = (case.y > 60) & (case.hounsfield < -900)
    case.hounsfield[behind] += 110
    case.hounsfield[behind & ((case.y > 122) | (np.abs(np.abs(case.x) - 165) < 2) | (case.y < 64))] = 150


def air_that_reads_too_high(case):
    case.hounsfield[case.hounsfield < -930] += 80


def trachea_open_to_the_air(case):
    case.hounsfield[case.z > 135] = np.random.default_rng(0).normal(-1000, 20, (case.z > 135).sum())


def cut_by_the_reconstruction_circle(case):
    outside = case.x**2 + case.y**2 > 95**2
    case.hounsfield[outside] = -1024
    case.truth[ndimage.binary_dilation(outside)] = 0  # the voxels beside padding are left out with it


@pytest.mark.parametrize(
    "spoil",
    [
        low_dose,
        dense_exhale,
        severe_emphysema,
        table_and_mattress,
        air_that_reads_too_high,
        trachea_open_to_the_air,
        cut_by_the_reconstruction_circle,
    ],
)
def test_a_spoiled_scan_gives_the_same_lungs(case, spoil):
    spoil(case)
    found = case.segment()
    assert worst_dice(found, case.truth) > 0.96
    assert np.count_nonzero(found[case.mediastinum()]) < 10


@pytest.mark.parametrize(("wall_voxels", "top"), [(3, -30), (1, -30), (0, -36)])
def test_gas_below_the_diaphragm_is_left_out(case, wall_voxels, top):
    lung = ndimage.binary_dilation(case.truth > 0, iterations=wall_voxels) if wall_voxels else case.truth > 0
    gas = case.ball(55, 0, top - 36, 36) & ~lung
    case.hounsfield[gas] = -1000
    assert ndimage.binary_dilation(gas, iterations=wall_voxels + 1)[case.truth > 0].any()
    found = case.segment()
    assert (found[gas] > 0).mean() < 0.02
    assert worst_dice(found, case.truth) > 0.98


@pytest.mark.parametrize("x", [55, -60])
@pytest.mark.parametrize("wall_voxels", [0, 2])
@pytest.mark.parametrize("faeces", [False, True])
def test_a_colon_with_folds_is_left_out(case, x, wall_voxels, faeces):
    lung = ndimage.binary_dilation(case.truth > 0, iterations=wall_voxels) if wall_voxels else case.truth > 0
    dome = case.z[(case.truth > 0) & (np.abs(case.x - x) < 3) & (np.abs(case.y) < 3)].min()
    flexure = (np.hypot(case.x - x, case.y) < 22) & (case.z < dome - 20) | case.ball(x, 0, dome - 20, 22)
    transverse = (np.hypot(case.z + 115, case.y + 15) < 26) & (np.abs(case.x) < 85)
    colon = (flexure | transverse) & ~lung
    folds = np.where(transverse, (case.x % 24 < 5) & (case.y < -8), (case.z % 24 < 5) & (case.y < 5))
    case.hounsfield[colon] = np.where(folds & (case.z < dome - 15), -100, -1000)[colon]
    if faeces:
        case.hounsfield[colon & transverse & (case.x * np.sign(x) < -45)] = -650
    found = case.segment()
    assert (found[colon] > 0).mean() < 0.02
    assert worst_dice(found, case.truth) > 0.975
    assert case.warnings == []


def test_the_airways_do_not_spread_in_lung_that_is_speckled_with_emphysema(case):
    """Voxels that were picked rather than averaged leave holes in the walls of the bronchi."""
    airways, lung = (case.hounsfield < -900) & case.mediastinum(), case.truth > 0
    speckles = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=lung.shape), 0.8)
    parenchyma = lung & (case.hounsfield < -600)
    case.hounsfield[parenchyma] = (-875 + 45 * speckles / speckles.std())[parenchyma]
    found = case.segment()
    assert (found[airways] > 0).mean() < 0.1 and worst_dice(found, case.truth) > 0.98


def test_a_bulla_at_the_base_is_no_bowel(case):
    bulla = case.ball(85, 45, -60, 32) & (case.truth > 0)
    case.hounsfield[bulla] = -1000
    assert bulla.sum() > 1000 and (case.segment()[bulla] == 2).mean() > 0.95


def test_emphysema_of_the_bases_alone_is_no_bowel(case):
    bases = (case.truth > 0) & (case.z < case.y - 40)
    case.hounsfield[bases & (case.hounsfield < -600)] = -975
    assert bases.sum() > 10_000 and (case.segment()[bases] > 0).mean() > 0.95


@pytest.mark.parametrize(("x", "y"), [(35, 72), (40, 62), (45, 75)])
def test_the_groove_of_the_aorta_is_no_tumour_even_where_it_opens_backwards(case, x, y):
    groove = (np.hypot(case.x - x, case.y - y) < 20) & (np.abs(case.z - 15) < 25) & (case.truth == 2)
    case.hounsfield[groove] = 35
    assert groove.sum() > 1000 and (case.segment()[groove] > 0).mean() < 0.2


@pytest.mark.parametrize(("scale", "air_share"), [(1.7, 1), (0.55, 0.8), (0.2, 0.65), (0.1, 0.5)])
def test_an_adult_an_infant_a_rat_and_a_mouse_give_the_same_lungs(case, scale, air_share):
    airways = (case.hounsfield < -900) & case.mediastinum()
    case.hounsfield[(case.truth > 0) & (case.hounsfield < 0)] *= air_share
    scan = case.scan()
    scan.SetSpacing([SPACING * scale] * 3)
    found = case.segment(scan)
    assert worst_dice(found, case.truth) > 0.975
    assert not found[airways].any()
    assert case.warnings == []


def test_lungs_that_touch_with_no_line_between_them_are_parted(case):
    bridge = (np.abs(case.x) < 25) & (case.y > -62) & (case.y < -35) & (case.z > 30) & (case.z < 70) & (case.truth == 0)
    case.hounsfield[bridge] = -800
    found = case.segment()
    assert (found[bridge] > 0).mean() > 0.9
    assert worst_dice(found * ~bridge, case.truth) > 0.975


@pytest.mark.parametrize("radius", [12, 22])
@pytest.mark.parametrize("wall", ["side", "back", "diaphragm"])
def test_a_tumour_at_the_wall_is_kept(case, wall, radius):
    direction, start = {"side": (-case.x, (0, 20)), "back": (case.y, (-70, 20)), "diaphragm": (-case.z, (-65, 0))}[wall]
    across = {"side": (case.y, case.z), "back": (case.x, case.z), "diaphragm": (case.x, case.y)}[wall]
    line = (case.truth == 1) & (np.abs(across[0] - start[0]) < 2) & (np.abs(across[1] - start[1]) < 2)
    foot = np.flatnonzero(line)[direction[line].argmax()]
    tumour = case.ball(case.x.flat[foot], case.y.flat[foot], case.z.flat[foot], radius) & (case.truth > 0)
    case.hounsfield[tumour] = 35
    assert (case.segment()[tumour] == 1).mean() > 0.8  # its lid is flat where the wall is curved


@pytest.mark.parametrize(("kept", "name"), [(1, "right"), (2, "left")])
@pytest.mark.parametrize("with_trachea", [True, False])
def test_a_single_lung_gets_its_side_and_a_warning(case, kept, name, with_trachea):
    removed = ndimage.binary_dilation(case.truth == 3 - kept, iterations=2) & (case.truth != kept)
    if not with_trachea:
        removed |= (np.abs(case.x) < 25) & (np.abs(case.y) < 40) & (case.truth == 0)
    case.hounsfield[removed], case.truth[removed] = 30, 0
    assert worst_dice(case.segment(), case.truth) > 0.97
    assert [f"{name} lung" in warning for warning in case.warnings] == [True]


@pytest.mark.parametrize(
    "crop", [np.s_[:, :, 45:], np.s_[:, :, :55], np.s_[28:-28, 24:-24, 30:-20], np.s_[:58, 14:-10, :]], ids=str
)
def test_lungs_that_reach_the_edge_of_the_scan(case, crop):
    truth = sitk.GetArrayFromImage(case.image(case.truth)[crop])
    assert worst_dice(case.segment(case.scan()[crop]), truth) > 0.96


@pytest.mark.parametrize("orientation", ["RAI", "SLA", "PIR"])
def test_the_order_of_storage_does_not_matter(case, orientation):
    expected = sitk.GetArrayFromImage(sitk.DICOMOrient(case.image(case.segment()), orientation))
    assert worst_dice(case.segment(sitk.DICOMOrient(case.scan(), orientation)), expected) > 0.999


@pytest.mark.parametrize(("angles", "spacing"), [((0.3, -0.2, 0.6), (2, 2, 2)), ((0, 0, 0), (3, 3, 3.6))])
def test_oblique_and_coarse_grids(case, angles, spacing):
    direction = np.reshape(sitk.Euler3DTransform((0, 0, 0), *angles).GetMatrix(), (3, 3))
    size = (230 / np.array(spacing)).astype(int)
    grid = sitk.Image(size.tolist(), sitk.sitkUInt8)
    grid.SetSpacing(spacing)
    grid.SetDirection(direction.ravel())
    grid.SetOrigin(-direction @ (size * spacing / 2))
    scan = sitk.Resample(case.scan(), grid, sitk.Transform(), sitk.sitkLinear, -1024)
    truth = sitk.Resample(case.image(case.truth), grid, sitk.Transform(), sitk.sitkNearestNeighbor)
    assert worst_dice(case.segment(scan), sitk.GetArrayFromImage(truth)) > 0.96


def test_a_belly_with_gas_has_no_lungs(case):
    case.hounsfield[(np.abs(case.x) < 135) & (np.abs(case.y) < 92)] = 40
    case.hounsfield[case.ball(40, 0, 0, 60)] = -1000
    with pytest.raises(InputError, match="No lungs were found in the scan"):
        case.segment()


@pytest.mark.parametrize(("level", "noise"), [(-1000, 0), (0, 0), (-850, 0), (-850, 50), (-400, 600)])
@pytest.mark.parametrize("shape", [(40, 40, 40), (1, 40, 40), (2, 2, 2)])
def test_a_blank_scan_has_no_lungs(level, noise, shape):
    scan = sitk.GetImageFromArray(np.random.default_rng(0).normal(level, noise, shape).astype(np.int16))
    scan.SetSpacing([3.0] * 3)
    with pytest.raises(InputError, match="No lungs were found in the blank scan"):
        found_lungs(scan, name="blank scan")
