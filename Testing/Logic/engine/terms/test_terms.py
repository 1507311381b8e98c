"""Each term of equation 11: its value against the equation in NumPy, and its derivative against finite differences."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from DISCOLogic.engine.folding import unfold
from DISCOLogic.engine.objective import Objective, SideBySide, energy
from DISCOLogic.engine.terms.boundary import Boundary
from DISCOLogic.engine.terms.correlation import LocalCorrelation
from DISCOLogic.engine.terms.curvature import Curvature, CurvatureSolver
from DISCOLogic.engine.terms.keypoint_penalty import KeypointPenalty
from DISCOLogic.engine.terms.ngf import NormalisedGradientFields
from DISCOLogic.engine.terms.quadrature import Rows
from DISCOLogic.engine.terms.rigidity import Rigidity
from DISCOLogic.engine.terms.strips import Strips
from DISCOLogic.engine.terms.ventilation import JacobianCurvature, MassPreservation
from DISCOLogic.engine.terms.volume_change import VolumeChange, least_terms
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.transform.field import DisplacementField

SAMPLES = Grid(np.array([1.0, -3.0, 5.0]), np.array([2.0, 1.0, 1.25]), (15, 26, 23))
MOVING_GRID = Grid(np.array([-4.0, -8.0, 2.0]), np.array([1.5, 1.2, 1.0]), (26, 30, 31))
CONTROLS = Grid.of_cells(SAMPLES.origin - 1, SAMPLES.upper + 1, (4, 12, 13))


def smooth_noise(shape, seed, sigma, size):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma, axes=(-3, -2, -1))
    return (size * noise / noise.std()).astype(np.float32)


def field(seed, size=0.8):
    return smooth_noise((3, *CONTROLS.shape), seed, 2, size)


FIXED = Volume(smooth_noise(SAMPLES.shape, 1, 2, 100) - 700, SAMPLES)
MOVING = Volume(smooth_noise(MOVING_GRID.shape, 2, 3, 100) - 700, MOVING_GRID)
VOXELS = smooth_noise(SAMPLES.shape, 3, 2, 1) > -0.5
POINTS = SAMPLES.origin + np.random.default_rng(4).random((40, 3)) * SAMPLES.extent
TARGETS = POINTS + np.random.default_rng(5).normal(size=(40, 3)) * 3
NORMALS = Rotation.random(40, 9).apply([1, 0, 0])
U = field(6)
CELL_TARGETS, CELL_WEIGHTS = smooth_noise((2, 4, 12, 13), 14, 1, 0.2)
CELLS = CELL_WEIGHTS > 0

TERMS = {
    "ngf": lambda: NormalisedGradientFields(FIXED, MOVING, VOXELS, CONTROLS, 12),
    "correlation": lambda: LocalCorrelation(FIXED, MOVING, VOXELS, CONTROLS, 2.5, 30),
    "curvature": lambda: Curvature(DisplacementField(CONTROLS, field(7))),
    "boundary": lambda: Boundary(FIXED, MOVING, VOXELS, CONTROLS),
    "volume": lambda: VolumeChange(CONTROLS),
    "volume about another change": lambda: VolumeChange(CONTROLS, neutral=0.6),
    "keypoints": lambda: KeypointPenalty(CONTROLS, POINTS, TARGETS),
    "robust keypoints": lambda: KeypointPenalty(CONTROLS, POINTS, TARGETS, 2.0, 3.0),
    "planes": lambda: KeypointPenalty(CONTROLS, POINTS, TARGETS, 2.0, normals=NORMALS),
    "rigidity": lambda: Rigidity(CONTROLS, POINTS, 1.5),
    "mass": lambda: MassPreservation(CONTROLS, CELL_TARGETS, CELL_WEIGHTS * CELLS),
    "jacobian curvature": lambda: JacobianCurvature(CONTROLS, CELL_WEIGHTS * CELLS),
}


def interpolate(values, grid, points):
    return ndimage.map_coordinates(values.astype(float), grid.to_indices(points).T, order=1, mode="nearest")


def mapped(points):
    return points + np.stack([interpolate(component, CONTROLS, points) for component in U], 1)


WARPED = interpolate(MOVING.values, MOVING_GRID, mapped(SAMPLES.points().reshape(-1, 3))).reshape(SAMPLES.shape)


def triple_products(u):
    y = np.moveaxis(CONTROLS.points(), 3, 0) + u
    edges = []
    for axis in range(3):
        slopes = np.moveaxis(np.diff(y, axis=axis + 1) / CONTROLS.spacing[axis], 0, -1)
        ends = [[slice(None)] if other == axis else [slice(-1), slice(1, None)] for other in range(3)]
        edges.append([slopes[corner] for corner in itertools.product(*ends)])
    return np.array([np.linalg.det(np.stack(triple, -1)) for triple in itertools.product(*edges)])


def check_derivative(term, u):
    before = field(8)
    gradient = before.copy()
    term(u, gradient, 3.0)
    gradient = (gradient - before).astype(float)
    for seed in range(3):
        direction = field(seed + 10, 1) + (gradient / np.abs(gradient).max()).astype(np.float32)
        step = np.float32(2e-3)
        difference = 3 * (energy(term, u + step * direction) - energy(term, u - step * direction)) / (2 * step)
        assert (gradient * direction).sum() == pytest.approx(difference, abs=5e-3 * np.abs(gradient * direction).sum())


@pytest.mark.parametrize("name", TERMS)
def test_the_derivative_agrees_with_finite_differences(name):
    check_derivative(TERMS[name](), U)


def test_the_guard_against_collapse_has_the_right_value_and_derivative():
    squeezed = field(6, 0.1) + DisplacementField.affine(CONTROLS, np.eye(3, 4) * 0.55).displacement
    guard = energy(VolumeChange(CONTROLS, 500), squeezed) - energy(VolumeChange(CONTROLS), squeezed)
    shortfalls = np.maximum(0.2 - triple_products(squeezed), 0)
    assert shortfalls.any()
    assert guard == pytest.approx(500 * CONTROLS.cell_volume * (shortfalls**2).sum(), rel=1e-3)
    check_derivative(VolumeChange(CONTROLS, 500), squeezed)


@given(st.integers(0, 1000), st.floats(0, 1), st.integers(1, 40))
def test_strips_hold_exactly_the_voxels(seed, share, width):
    image = np.random.default_rng(seed).random((3, 4, width), np.float32)
    strips, rebuilt = Strips(image < share), np.zeros_like(image)
    strips.put(strips.values_of(image, -1), rebuilt)
    np.testing.assert_array_equal(rebuilt, np.where(image < share, image + 1, 0))
    np.testing.assert_array_equal(strips.ones(), strips.values_of(image, -1) > 0)


def test_ngf_is_equation_1():
    m, f = (np.array(np.gradient(image, *SAMPLES.spacing)) for image in (WARPED, FIXED.values))
    integrand = 1 - (144 + (m * f).sum(0)) ** 2 / ((144 + (m * m).sum(0)) * (144 + (f * f).sum(0)))
    expected = (integrand * VOXELS)[1:-1, 1:-1, 1:-1].sum() * SAMPLES.cell_volume
    assert energy(TERMS["ngf"](), U) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("window_mm", "is_sparse"), [(2.5, False), (2.5, True), (0.7, False), (18, False)])
def test_local_correlation_is_its_formula(window_mm, is_sparse):
    voxels = Rows(is_sparse).within(VOXELS)
    term = LocalCorrelation(FIXED, MOVING, voxels, CONTROLS, window_mm, 30, is_sparse)
    check_derivative(term, U)

    def window_sums(image):
        image = image * voxels
        for axis in range(3):
            image = np.add.reduceat(image, range(0, image.shape[axis], term.block[axis]), axis)
            image = ndimage.correlate1d(image, term.taps[axis].astype(float), axis, mode="constant")
        return image

    count, f = window_sums(np.ones(SAMPLES.shape)), FIXED.values.astype(float)

    def covariance(a, b):
        n = np.maximum(count, 1e-12)
        return window_sums(a * b) / n - window_sums(a) * window_sums(b) / n**2 + 30**2

    correlation = covariance(WARPED, f) / np.sqrt(covariance(WARPED, WARPED) * covariance(f, f))
    assert energy(term, U) == pytest.approx((count * (1 - correlation)).sum() * SAMPLES.cell_volume, rel=1e-4)


def test_every_second_row_gives_nearly_the_whole_integral():
    rows = Rows(is_sparse=True)
    assert rows.within(VOXELS).sum() == pytest.approx(VOXELS.sum() / 2, rel=0.02)
    sparse = rows.of(Boundary(FIXED, MOVING, rows.within(VOXELS), CONTROLS))
    assert energy(sparse, U) == pytest.approx(energy(TERMS["boundary"](), U), rel=0.02)


def test_objectives_side_by_side_add_up():
    terms = [(2.0, TERMS["correlation"]()), (0.5, TERMS["curvature"]()), (0.1, TERMS["keypoints"]())]
    found, expected = np.ones_like(U), np.ones_like(U)
    side_by_side = SideBySide(Objective(terms[0]), Objective(*terms[1:]), like=U)
    assert side_by_side(U, found) == pytest.approx(Objective(*terms)(U, expected))
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_curvature_is_equation_5():
    difference = (U - field(7)).astype(float)
    laplacian = sum(
        ndimage.correlate1d(difference, [1, -2, 1], axis + 1, mode="nearest") / CONTROLS.spacing[axis] ** 2
        for axis in range(3)
    )
    assert energy(TERMS["curvature"](), U) == pytest.approx((laplacian**2).sum() * CONTROLS.cell_volume / 2, rel=1e-4)


def test_mass_preservation_is_its_formula():
    misses = np.log(triple_products(U).mean(0)) - CELL_TARGETS  # at a cell's middle, the 64 terms weigh the same
    expected = (CELL_WEIGHTS * 0.1**2 * np.log1p((misses / 0.1) ** 2))[CELLS].sum() * CONTROLS.cell_volume / 2
    assert energy(TERMS["mass"](), U) == pytest.approx(expected, rel=1e-5)


def test_the_jacobians_curvature_is_its_formula():
    values = np.pad(np.where(CELLS, np.log(triple_products(U).mean(0)), np.nan), 1, constant_values=np.nan)
    laplacian = sum(
        np.nan_to_num(np.roll(values, side, axis) - values) / CONTROLS.spacing[axis] ** 2
        for axis in range(3)
        for side in (-1, 1)
    )
    expected = (CELL_WEIGHTS * laplacian[1:-1, 1:-1, 1:-1] ** 2).sum() * CONTROLS.cell_volume / 2
    assert energy(TERMS["jacobian curvature"](), U) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["mass", "jacobian curvature"])
def test_the_ventilation_terms_stay_finite_where_cells_fold(name):
    gradient = np.zeros_like(U)
    assert triple_products(20 * U).mean(0)[CELLS].min() < 0
    assert np.isfinite(TERMS[name]()(20 * U, gradient, 1.0)) and np.isfinite(gradient).all()


def test_the_solver_inverts_the_first_hessian():
    product = 10 * U
    Curvature(DisplacementField(CONTROLS, 0 * U))(U, product, 2.0)
    np.testing.assert_allclose(CurvatureSolver(CONTROLS, 2.0, 10.0)(product), U, atol=1e-4)


def test_the_boundary_term_is_equation_6():
    expected = ((WARPED - FIXED.values)[VOXELS] ** 2).sum() * SAMPLES.cell_volume / 2
    assert energy(TERMS["boundary"](), U) == pytest.approx(expected, rel=1e-4)


def test_volume_change_is_equation_9():
    terms = triple_products(U)
    assert len(terms) == 64
    expected = ((terms - 1) ** 2 / terms).sum() * CONTROLS.cell_volume
    assert energy(TERMS["volume"](), U) == pytest.approx(expected, rel=1e-4)


def test_volume_change_can_be_measured_from_another_than_none():
    terms = triple_products(U) / 0.6
    expected = ((terms - 1) ** 2 / terms).sum() * CONTROLS.cell_volume
    assert energy(TERMS["volume about another change"](), U) == pytest.approx(expected, rel=1e-4)


def test_the_keypoint_penalty_is_equation_10():
    assert energy(TERMS["keypoints"](), U) == pytest.approx(((mapped(POINTS) - TARGETS) ** 2).sum(), rel=1e-5)


def test_the_robust_keypoint_penalty_forgives_the_slack_and_grows_as_a_logarithm():
    misses = np.maximum(np.linalg.norm(mapped(POINTS) - TARGETS, axis=1) - 3, 0)
    assert misses.any() and not misses.all()
    assert energy(TERMS["robust keypoints"](), U) == pytest.approx(4 * np.log1p(misses**2 / 4).sum(), rel=1e-5)


def test_with_normals_only_the_distance_to_each_targets_plane_counts():
    heights = ((mapped(POINTS) - TARGETS) * NORMALS).sum(1)
    assert energy(TERMS["planes"](), U) == pytest.approx(4 * np.log1p(heights**2 / 4).sum(), rel=1e-5)


def test_rigidity_is_the_strain_in_the_middle_of_each_bone_points_cell():
    points = np.concatenate([POINTS, POINTS[:7], [CONTROLS.origin, CONTROLS.upper]])
    cells = np.floor(CONTROLS.to_indices(points)).clip(0, np.subtract(CONTROLS.shape, 2))
    middles = CONTROLS.to_points(cells + 0.5)
    slopes = np.stack([(mapped(middles + 0.1 * unit) - mapped(middles - 0.1 * unit)) / 0.2 for unit in np.eye(3)], -1)
    expected = 1.5 * ((slopes.mT @ slopes - np.eye(3)) ** 2).sum() / 4
    assert energy(Rigidity(CONTROLS, points, 1.5), U) == pytest.approx(expected, rel=1e-4)


def test_a_rigid_map_costs_no_rigidity_and_feels_no_force():
    turn = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()
    rigid, gradient = DisplacementField.affine(CONTROLS, np.column_stack([turn, (3, -2, 5)])), np.zeros_like(U)
    assert TERMS["rigidity"]()(rigid.displacement, gradient, 1.0) < 1e-8
    assert np.abs(gradient).max() < 1e-4


@given(st.integers(0, 1000), st.floats(0.1, 6))
def test_the_64_terms_bound_the_true_jacobian(seed, size):
    y = DisplacementField(CONTROLS, field(seed, size))
    random = np.random.default_rng(seed)
    cells = random.integers(0, np.array(CONTROLS.shape) - 1, (200, 3))
    points = CONTROLS.to_points(cells + random.uniform(0.01, 0.99, (200, 3)))
    slopes = [(y.map_points(points + 1e-3 * unit) - y.map_points(points - 1e-3 * unit)) / 2e-3 for unit in np.eye(3)]
    jacobian, terms = np.linalg.det(np.stack(slopes, -1)), triple_products(y.displacement)
    np.testing.assert_allclose(least_terms(y), terms.min(0), atol=1e-4)
    assert (least_terms(y)[tuple(cells.T)] - 1e-4 <= jacobian).all()
    assert (jacobian <= terms.max(0)[tuple(cells.T)] + 1e-4).all()


def folded():
    u = U.copy()
    u[2, 2, 6, 6] += 2 * CONTROLS.spacing[2]
    return u


def test_a_fold_makes_the_objective_infinite_unless_the_term_is_off():
    gradient = np.empty_like(U)
    assert Objective((1e-3, TERMS["volume"]()), (1, TERMS["keypoints"]()))(folded(), gradient) == np.inf
    without = Objective((0, TERMS["volume"]()), (1, TERMS["keypoints"]()))(folded(), gradient)
    assert without == energy(TERMS["keypoints"](), folded())


def test_unfolding_mends_a_fold_and_leaves_the_rest():
    mended = unfold(DisplacementField(CONTROLS, folded()))
    assert triple_products(mended.displacement).min() > 0
    np.testing.assert_array_equal(mended.displacement[..., :2], U[..., :2])


def test_even_a_mirror_image_is_unfolded():
    mirror = DisplacementField.affine(CONTROLS, np.eye(3, 4) * [[1], [1], [-1]])
    assert triple_products(unfold(mirror).displacement).min() > 0
