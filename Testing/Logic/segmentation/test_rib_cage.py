import numpy as np
import pytest
from scipy.linalg import solveh_banded

from DISCOLogic.scan.anatomy.rib_cage import _solve_banded


@pytest.mark.parametrize(("count", "width"), [(200, 13), (9, 9), (5, 1)])
def test_the_banded_solver_agrees_with_lapack(count, width):
    random = np.random.default_rng(0)
    bands, vector = random.uniform(-1, 1, (count, width)), random.normal(size=count)
    bands[:, 0] += 2 * width
    expected = solveh_banded(bands.T, vector, lower=True)
    np.testing.assert_allclose(_solve_banded(bands, vector), expected, atol=1e-12)
