"""L-BFGS with a given first Hessian, and a line search that accepts only finite energies (section II-D3)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..runtime.loops import add_scaled
from ..runtime.parallel import kernel, over_slabs
from ..transform.field import Field

_ARMIJO = 1e-4
_MOST_TRIALS = 12
_CHUNK = 4096
_PATIENCE = 3
_MOST_RESTRAINTS = 3
_LEAST_SLOPE_KEPT = 0.1
_CRAWL = 0.01  # of the full step

STALLED = "line_search"


@dataclass(frozen=True)
class Minimisation:
    position: Field
    energies: list[float]
    """At the start, and after each iteration."""
    evaluations: int
    stopped_by: str
    """One of "iterations", "tolerance", "gradient" and "line_search"."""


class Guard(Protocol):
    """Watches the objective's evaluations, and says how to step past an obstacle that few coordinates meet."""

    def accept(self) -> None:
        """Take the last evaluation as the start of the next line search."""

    def refuses(self) -> bool:
        """Tell whether the last evaluation must be refused, though its energy is finite."""

    def restrain(self, direction: Field) -> Field | None:
        """Offer another direction to try with the same step after a refusal, if there is one."""


def minimise(
    objective: Callable[[Field, Field], float],
    start: Field,
    solve: Callable[[Field], Field],
    *,
    iterations: int,
    memory: int,
    tolerance: float,
    first_step: float,
    on_iteration: Callable[[int], None] = lambda _: None,
    guard: Guard | None = None,
) -> Minimisation:
    """Minimise from a start of finite energy. `solve` applies the inverse of the first Hessian.

    The first trial moves no coordinate by more than `first_step`. It stops by one of four rules:

    - "iterations": it has done that many.
    - "tolerance": the last few gained, on average, less than `tolerance` times all that has been gained.
    - "gradient": no direction leads downhill, as at a minimum that is exact but for rounding.
    - "line_search": collapsing cells refused every step, or all but a sliver of the last few: a stall.
    """
    position, trial = start.copy(), np.empty_like(start)
    gradient, trial_gradient = np.empty_like(start), np.empty_like(start)
    energies = [objective(position, gradient)]
    pairs = _CurvaturePairs(gradient, solve(gradient), memory)
    step, evaluations, crawls, stopped_by = 1.0, 1, 0, "iterations"

    def search(step: float) -> tuple[float, float, bool]:
        """Return the accepted step or 0, its energy, and whether a collapsing cell refused a longer one."""
        nonlocal evaluations
        direction, slope = pairs.direction(first_step)
        blocked, restraints, cuts = False, 0, 0
        while slope < 0 and cuts < _MOST_TRIALS:
            _combine(trial, position, 1.0, direction.reshape(1, -1), np.array([step]))
            energy, evaluations = objective(trial, trial_gradient), evaluations + 1
            if np.isfinite(energy) and not (guard and guard.refuses()):
                if energy <= energies[-1] + _ARMIJO * step * slope:
                    return step, energy, blocked
                step *= float(np.clip(-slope * step / (2 * (energy - energies[-1] - step * slope)), 0.1, 0.5))
            else:
                blocked = True
                other = guard.restrain(direction) if guard and restraints < _MOST_RESTRAINTS else None
                if other is not None and (other_slope := _dot(other, gradient)) < _LEAST_SLOPE_KEPT * slope:
                    direction, slope = pairs.redirect(other, other_slope)
                    restraints += 1
                    continue
                step *= 0.4
            cuts += 1
        return 0.0, energies[-1], blocked

    for iteration in range(iterations):
        if guard:
            guard.accept()
        step, energy, blocked = search(min(1.0, 4 * step))
        if not step and pairs.forget():
            step, energy, blocked = search(1.0)
        if not step:
            stopped_by = STALLED if blocked else "gradient"
            break
        position, trial, gradient, trial_gradient = trial, position, trial_gradient, gradient
        energies.append(energy)
        on_iteration(iteration + 1)
        crawls = crawls + 1 if blocked and step < _CRAWL else 0
        if crawls == _PATIENCE:
            stopped_by = STALLED
            break
        recent = energies[-_PATIENCE - 1] - energy if len(energies) > _PATIENCE else np.inf
        if not crawls and recent < _PATIENCE * tolerance * (energies[0] - energy):
            stopped_by = "tolerance"
            break
        if iteration + 1 < iterations:
            pairs.add(step, gradient, solve(gradient))
    return Minimisation(position, energies, evaluations, stopped_by)


class _CurvaturePairs:
    """The last steps s, with the changes y of the gradient, held as z = H₀⁻¹ y.

    The two-loop recursion then needs only inner products and one weighted sum. So an iteration solves with H₀ once,
    and passes over the stored vectors twice.
    """

    def __init__(self, gradient: Field, solved: Field, memory: int) -> None:
        self._memory, self._solved = memory, solved
        self._vectors = np.zeros((2 * memory, gradient.size), np.float32)  # s, then z
        self._order: list[int] = []
        self._with_gradient = np.zeros(2 * memory)
        self._with_changes = np.zeros((2 * memory, memory))
        self._gradient_norm = _dot(solved, gradient)
        self._direction, self._slope = np.empty_like(gradient), 0.0

    def direction(self, first_step: float) -> tuple[Field, float]:
        """Compute the quasi-Newton direction, and the energy's slope along it."""
        m, order = self._memory, self._order
        s_y, z_y = self._with_changes[:m], self._with_changes[m:]
        if order:
            scale = s_y[order[-1], order[-1]] / z_y[order[-1], order[-1]]
        else:
            scale = min(1.0, first_step / max(float(np.abs(self._solved).max()), 1e-30))
        first, second = np.zeros(m), np.zeros(m)
        for i in reversed(order):
            first[i] = (self._with_gradient[i] - s_y[i] @ first) / s_y[i, i]
        for i in order:
            second[i] = (
                first[i] - (scale * (self._with_gradient[m + i] - z_y[i] @ first) + second @ s_y[:, i]) / s_y[i, i]
            )
        weights = np.concatenate([-second, scale * first])
        _combine(self._direction, self._solved, -scale, self._vectors, weights)
        self._slope = float(weights @ self._with_gradient - scale * self._gradient_norm)
        return self._direction, self._slope

    def redirect(self, direction: Field, slope: float) -> tuple[Field, float]:
        """Take the next step along this direction instead."""
        self._direction, self._slope = direction, slope
        return direction, slope

    def forget(self) -> bool:
        """Start again from the first Hessian. False if there was nothing to forget."""
        known, self._order = self._order, []
        return bool(known)

    def add(self, step: float, gradient: Field, solved: Field) -> None:
        """Record a step of this length along the last direction, which led to `gradient`."""
        m = self._memory
        new = self._order.pop(0) if len(self._order) == m else min(set(range(m)) - set(self._order))
        _combine(self._vectors[new], self._direction, step, self._vectors[:0], np.empty(0))
        _combine(self._vectors[m + new], solved, 1.0, self._solved.reshape(1, -1), np.array([-1.0]))
        with_gradient = _products(self._vectors, gradient)
        norm = _dot(solved, gradient)
        with_change = with_gradient - self._with_gradient
        with_change[new] = with_gradient[new] - step * self._slope
        with_change[m + new] = 2 * with_gradient[m + new] - norm + self._gradient_norm
        self._with_changes[new] = 0  # the recursion pairs a step only with later changes
        self._with_changes[:, new], self._with_changes[m + new] = with_change, with_change[m:]
        if with_change[new] > 0 and with_change[m + new] > 0:
            self._order.append(new)
        self._with_gradient, self._gradient_norm, self._solved = with_gradient, norm, solved


def _slabs(size: int) -> int:
    return min(max(size // 50_000, 1), 8)


def _products(vectors: np.ndarray, other: Field) -> np.ndarray:
    return np.sum(over_slabs(_partial_products, other.size, vectors, other.reshape(-1), slabs=_slabs(other.size)), 0)


def _dot(one: Field, other: Field) -> float:
    return float(_products(one.reshape(1, -1), other)[0])


def _combine(target: np.ndarray, base: Field, scale: float, vectors: np.ndarray, weights: np.ndarray) -> None:
    """Set target = scale · base + weights · vectors."""
    arguments = target.reshape(-1), base.reshape(-1), np.float32(scale), vectors, weights.astype(np.float32)
    over_slabs(_partial_sum, target.size, *arguments, slabs=_slabs(target.size))


@kernel
def _partial_products(start: int, stop: int, vectors: np.ndarray, other: np.ndarray) -> np.ndarray:
    products = np.zeros(len(vectors))
    for first in range(start, stop, _CHUNK):
        chunk = other[first : min(first + _CHUNK, stop)]
        for k in range(len(vectors)):
            vector, product = vectors[k, first:], np.float32(0)
            for i in range(len(chunk)):
                product += vector[i] * chunk[i]
            products[k] += product
    return products


@kernel
def _partial_sum(
    start: int, stop: int, target: np.ndarray, base: np.ndarray, scale: float, vectors: np.ndarray, weights: np.ndarray
) -> None:
    for first in range(start, stop, _CHUNK):
        chunk, source = target[first : min(first + _CHUNK, stop)], base[first:]
        for i in range(len(chunk)):
            chunk[i] = scale * source[i]
        for k in range(len(vectors)):
            if weights[k] != 0:
                add_scaled(chunk, vectors[k, first:], weights[k])
