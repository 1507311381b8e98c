import numpy as np

from DISCOLogic.geometry.rounding import rounded


def test_values_go_to_the_nearest_with_so_many_bits():
    values = (np.random.default_rng(0).normal(size=2000) * np.logspace(-9, 9, 2000)).astype(np.float32)
    mantissas, exponents = np.frexp(values.astype(float))
    expected = np.ldexp(np.copysign(np.floor(np.abs(mantissas) * 2**10 + 0.5), mantissas), exponents - 10)
    np.testing.assert_array_equal(rounded(values, 9), expected)


def test_special_values_are_kept():
    values = np.array([0, 1, -1, np.inf, -np.inf, np.nan, -np.nan], np.float32)
    np.testing.assert_array_equal(rounded(values, 9), values)
