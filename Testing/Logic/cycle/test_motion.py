from dataclasses import replace

import numpy as np
import pytest

from DISCOLogic.geometry.grid import Grid
from DISCOLogic.transform.field import DisplacementField
from DISCOLogic.workflows.cycle.maps import Motion

NODES = Grid(np.zeros(3), np.full(3, 4.0), (6, 7, 8))
WIDER, COARSER = NODES.subgrid((-1, -1, -1), (8, 9, 10)), replace(NODES, spacing=np.full(3, 5.0))
MATRIX = np.array([[0.8, 0.1, 0, 3], [0, 1.1, 0, -2], [0.05, 0, 0.9, 1]])


@pytest.mark.parametrize("own", [NODES, WIDER, COARSER])
def test_a_phase_on_any_grid_is_kept_on_the_cycles_nodes(tmp_path, own):
    motion = Motion(tmp_path, NODES)
    motion.add(3, DisplacementField.affine(own, MATRIX))
    motion.field(3).displacement[:] = 0
    expected = DisplacementField.affine(NODES, MATRIX).displacement
    np.testing.assert_allclose(motion.field(3).displacement, expected, atol=1e-5)
    np.testing.assert_allclose(motion.jacobian(3).values, np.full(NODES.shape, np.linalg.det(MATRIX[:, :3])), atol=1e-5)
