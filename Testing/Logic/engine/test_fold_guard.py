"""A wrong match that crushes one cell must not keep the others from their targets."""

import numpy as np

from DISCOLogic.engine.folding import FoldGuard
from DISCOLogic.engine.lbfgs import minimise
from DISCOLogic.engine.objective import Objective
from DISCOLogic.engine.terms.volume_change import VolumeChange, least_terms
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.transform.field import DisplacementField

GRID = Grid(np.zeros(3), np.ones(3), (16, 16, 16))
WANTED = (2 * np.sin(np.moveaxis(GRID.points(), 3, 0)[::-1] / 5)).astype(np.float32, "C")
WANTED[2, 8, 8, 8] += 30


def pull(displacement, gradient, weight):
    gradient += weight * (displacement - WANTED)
    return weight * float(((displacement - WANTED).astype(float) ** 2).sum()) / 2


def run(guarded):
    volume = VolumeChange(GRID)
    options = {"iterations": 20, "memory": 5, "tolerance": 0.0, "first_step": 1.0}
    objective, guard = Objective((1e-6, volume), (1.0, pull)), FoldGuard(volume) if guarded else None
    return minimise(objective, np.zeros_like(WANTED), lambda gradient: gradient.copy(), guard=guard, **options)


def test_the_other_cells_reach_their_targets_and_nothing_folds():
    plain, guarded = run(False), run(True)
    assert np.median(np.abs(plain.position - WANTED)) > 0.5
    assert np.median(np.abs(guarded.position - WANTED)) < 0.05
    assert least_terms(DisplacementField(GRID, guarded.position)).min() > 0
    assert (np.diff(guarded.energies) <= 0).all()
