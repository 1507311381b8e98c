import numpy as np
import pytest

from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.resample import resample
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.transform.piece_gradient import PieceGradient

GRID = Grid(np.array([3.0, -7.0, 1.0]), np.array([3.0, 1.5, 2.0]), (14, 27, 37))
SIGMA_MM = 3.5


def plain_gradients(displacement, piece, box, coarse):
    nodes, gradients = GRID.cropped(box), np.empty((*coarse.shape, 3, 3))
    for axis, step in enumerate(np.eye(3, dtype=int)):
        edges = nodes.subgrid(step / 2, nodes.shape - step)
        counts = np.delete(piece[box], 0, axis) & np.delete(piece[box], -1, axis)
        lengths = resample(Volume(counts, edges), coarse, SIGMA_MM).values * GRID.spacing[axis]
        for row, component in enumerate(displacement):
            rises = Volume(np.diff(component[box], axis=axis) * counts, edges)
            gradients[..., row, axis] = resample(rises, coarse, SIGMA_MM).values / lengths
    return gradients + np.eye(3)


@pytest.mark.parametrize("box", [np.s_[0:14, 0:27, 0:37], np.s_[2:11, 5:26, 3:22]])
def test_the_kernels_do_what_plain_normalised_convolution_does(box):
    random = np.random.default_rng(0)
    displacement, piece = random.normal(size=(3, *GRID.shape)).astype(np.float32), random.random(GRID.shape) < 0.8
    found = PieceGradient(displacement, Volume(piece, GRID), box, SIGMA_MM)
    expected = plain_gradients(displacement, piece, box, found.grid)
    np.testing.assert_allclose(found.determinants().values, np.linalg.det(expected), atol=1e-4)
    points = random.uniform(GRID.origin - 5, GRID.upper + 5, (200, 3))
    entries = [
        Volume(entry, found.grid).linear_at(points)
        for entry in np.moveaxis(expected.reshape(*found.grid.shape, 9), 3, 0)
    ]
    np.testing.assert_allclose(found.at(points).reshape(-1, 9), np.transpose(entries), atol=1e-4)
