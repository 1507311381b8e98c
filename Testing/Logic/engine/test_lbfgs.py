import numpy as np

from DISCOLogic.engine.lbfgs import minimise

SHAPE = (3, 2, 3, 4)
RANDOM = np.random.default_rng(0)
ROOT = RANDOM.normal(size=(72, 72)) / 14
HESSIAN = ROOT @ ROOT.T + 0.2 * np.eye(72)
DIAGONAL = RANDOM.uniform(0.8, 1.2, SHAPE).astype(np.float32)
LOWEST = RANDOM.normal(size=72)


def quadratic(position, gradient):
    slope = HESSIAN @ (position.ravel() - LOWEST)
    gradient[...] = slope.reshape(SHAPE)
    return float(slope @ (position.ravel() - LOWEST) / 2)


def run(objective, iterations, memory=5, tolerance=0.0):
    start = np.zeros(SHAPE, np.float32)
    options = {"iterations": iterations, "memory": memory, "tolerance": tolerance, "first_step": 100.0}
    return minimise(objective, start, lambda gradient: gradient * DIAGONAL, **options)


def test_the_steps_are_those_of_the_bfgs_update_written_out():
    position, pairs = np.zeros(72), []
    for _ in range(7):
        inverse = np.diag(DIAGONAL.ravel().astype(float))
        if pairs:
            s, y = pairs[-1]
            inverse *= s @ y / (y @ inverse @ y)
        for s, y in pairs[-3:]:
            turn = np.eye(72) - np.outer(s, y) / (s @ y)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        step = -inverse @ HESSIAN @ (position - LOWEST)
        pairs.append((step, HESSIAN @ step))
        position = position + step
    np.testing.assert_allclose(run(quadratic, 7, memory=3).position.ravel(), position, atol=1e-4)


def test_it_finds_the_minimum():
    np.testing.assert_allclose(run(quadratic, 60).position.ravel(), LOWEST, atol=1e-3)


def test_it_never_accepts_an_infinite_energy():
    def walled(position, gradient):
        return quadratic(position, gradient) if np.abs(position).max() < 0.5 else np.inf

    assert 0.4 < np.abs(run(walled, 30).position).max() < 0.5


def test_it_stops_when_little_is_gained():
    calls = []
    found = run(lambda *arguments: calls.append(1) or quadratic(*arguments), 1000, tolerance=1e-2)
    assert 3 < len(calls) == found.evaluations < 15 and found.stopped_by == "tolerance"


def test_the_history_has_the_energy_at_the_start_and_after_each_iteration():
    positions = [run(quadratic, count).position for count in range(5)]
    found = run(quadratic, 4)
    np.testing.assert_allclose(found.energies, [quadratic(each, np.empty(SHAPE)) for each in positions])
    assert found.stopped_by == "iterations"


def test_a_line_search_that_gives_up_is_not_taken_for_convergence():
    def trapped(position, gradient):
        return np.inf if position.any() else quadratic(position, gradient)

    found = run(trapped, 30, tolerance=1e-2)
    assert found.stopped_by == "line_search" and len(found.energies) == 1 < found.evaluations


def test_steps_that_a_wall_cuts_to_nothing_are_not_taken_for_convergence():
    def walled(position, gradient):
        return quadratic(position, gradient) if np.abs(position).max() < 0.5 else np.inf

    assert run(walled, 100, tolerance=1e-2).stopped_by == "line_search"


def test_a_minimum_that_is_exact_but_for_rounding_is_no_stall():
    assert run(quadratic, 1000).stopped_by == "gradient"


def test_a_start_at_the_minimum_ends_at_once():
    found = run(lambda position, gradient: gradient.fill(0) or 0.0, 30)
    assert (found.stopped_by, found.evaluations) == ("gradient", 1)
