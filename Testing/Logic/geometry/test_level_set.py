import numpy as np
import pytest

from DISCOLogic.geometry.distance import signed_distance

Z, Y, X = np.indices((30, 44, 48), np.float32) - np.float32([14.3, 21.6, 23.1])[:, None, None, None]
DISTANCES = {
    "ball": 11 - np.sqrt(Z**2 + Y**2 + X**2),
    "ring": 6 - np.hypot(np.hypot(Y, X) - 13, Z),
    "tube through the faces": 9 - np.hypot(Y, X),
}


@pytest.mark.parametrize("shape", DISTANCES)
def test_the_distance_is_found_from_a_function_of_uneven_steepness(shape):
    truth = DISTANCES[shape]
    found = signed_distance(truth * 7 * np.exp(X / 30))
    assert np.array_equal(found > 0, truth > 0)
    assert np.abs(found - truth)[np.abs(truth) < 2].max() < 0.15
    assert np.abs(found - truth).max() < 0.5
