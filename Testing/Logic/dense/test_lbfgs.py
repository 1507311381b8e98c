import numpy as np

from DISCOLogic.dense.lbfgs import minimise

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
    return minimise(objective, start, lambda gradient: gradient * DIAGONAL, **options).ravel()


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
    np.testing.assert_allclose(run(quadratic, 7, memory=3), position, atol=1e-4)


def test_it_finds_the_minimum():
    np.testing.assert_allclose(run(quadratic, 60), LOWEST, atol=1e-3)


def test_it_never_accepts_an_infinite_energy():
    def walled(position, gradient):
        return quadratic(position, gradient) if np.abs(position).max() < 0.5 else np.inf

    assert 0.4 < np.abs(run(walled, 30)).max() < 0.5


def test_it_stops_when_little_is_gained():
    calls = []
    run(lambda *arguments: calls.append(1) or quadratic(*arguments), 1000, tolerance=1e-2)
    assert 3 < len(calls) < 15
