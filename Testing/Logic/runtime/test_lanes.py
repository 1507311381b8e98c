"""Each vector instruction against NumPy at both widths, whichever this processor has, and the check of bounds."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit

from DISCOLogic.runtime import processor

WIDTHS = (8, 16)
checked = njit(boundscheck=True)


@pytest.fixture(scope="module", params=WIDTHS)
def lanes(request):
    """A copy of the module for one width. LLVM splits a vector that is wider than the processor's."""
    spec = importlib.util.find_spec("DISCOLogic.runtime.lanes")
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processor, "LANES", request.param)
        spec.loader.exec_module(module)
    assert request.param == module.LANES
    return module


def floats(*shape):
    return np.random.default_rng(0).uniform(1, 9, shape).astype(np.float32)


def test_arithmetic_and_choices_work_lane_by_lane(lanes):
    @njit
    def compute(values, out):
        a, b = lanes.load(values, 0), lanes.load(values, lanes.LANES)
        lanes.store(out, 0, (a + b) * 2 - 1 / b)
        lanes.store(out, lanes.LANES, lanes.where(a < b, a, lanes.where(b == b, -1, b)))
        lanes.store(out, 2 * lanes.LANES, lanes.where(lanes.truths_of(0b1000_0000_0000_0101), a, 0))
        lanes.store(out, 3 * lanes.LANES, lanes.in_all_lanes(7))
        return lanes.total(a), lanes.last_lane(a)

    a, b = values = floats(2, lanes.LANES)
    out = np.empty((4, lanes.LANES), np.float32)
    assert compute(values, out) == pytest.approx((a.sum(), a[-1]))
    assert out[0] == pytest.approx((a + b) * 2 - 1 / b)
    assert np.array_equal(out[1], np.where(a < b, a, -1))
    assert np.array_equal(out[2], a * np.isin(range(lanes.LANES), (0, 2, 15)))
    assert (out[3] == 7).all()


def test_a_partial_load_and_store_touch_their_count_alone(lanes):
    @checked
    def copy(source, count, loaded, stored):
        lanes.store(loaded, 0, lanes.load_some(source, 1, count))
        lanes.store_some(stored, 1, lanes.load(loaded, 0), count)

    for count in range(lanes.LANES + 3):
        used = min(count, lanes.LANES)
        source, loaded, stored = floats(1 + used), floats(lanes.LANES), np.zeros(lanes.LANES + 4, np.float32)
        copy(source, count, loaded, stored)
        assert np.array_equal(loaded, np.pad(source[1:], (0, lanes.LANES - used)))
        assert np.array_equal(stored, np.pad(source[1:], (1, lanes.LANES + 3 - used)))


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32, np.float64])
def test_voxels_of_any_type_are_loaded_as_floats_in_a_row_or_in_pairs(lanes, dtype):
    @njit
    def gather(voxels, places, out):
        whole, fraction = lanes.whole_and_fraction(lanes.load(places, 0), 6)
        left, right = lanes.load_pairs(voxels, whole * 2 + 1, 3)
        for row, values in enumerate((lanes.load_as_floats(voxels, 5), fraction, left, right)):
            lanes.store(out, row * lanes.LANES, values)

    voxels, places = np.arange(-100, 100, 5).astype(dtype), floats(lanes.LANES)
    out, whole = np.empty((4, lanes.LANES), np.float32), places.clip(0, 6).astype(int)
    gather(voxels, places, out)
    assert np.array_equal(
        out, [voxels[5:][: lanes.LANES], places - whole, voxels[2 * whole + 4], voxels[2 * whole + 5]]
    )


def test_a_square_of_registers_is_transposed(lanes):
    width = lanes.LANES

    @njit
    def turn(square):
        rows = lanes.registers(width)
        for row in range(width):
            rows[row] = lanes.load(square, row * width)
        lanes.transpose(rows)
        for row in range(width):
            lanes.store(square, row * width, rows[row])

    turn(square := floats(width, width))
    assert np.array_equal(square, floats(width, width).T)


def test_bytes_become_bits_and_back(lanes):
    @njit
    def there_and_back(octets, out):
        word = lanes.load_bits(octets, 1)
        lanes.store_bits(out, 2, word)
        return word

    octets, out = np.random.default_rng(0).integers(0, 3, 65, np.uint8) * 127, np.full(67, 9, np.uint8)
    assert there_and_back(octets, out) == np.packbits(octets[1:], bitorder="little").view("<u8")[0]
    assert out.tolist() == [9, 9, *(octets[1:] > 0), 9]


def test_every_access_but_a_prefetch_is_checked_at_both_ends(lanes):
    @checked
    def access(kind, values, octets, at):
        zeros = lanes.in_all_lanes(0)
        lanes.prefetch(values, at)
        if kind == 0:
            lanes.load(values, at)
        elif kind == 1:
            lanes.load_as_floats(octets, at)
        elif kind == 2:
            lanes.store(values, at, zeros)
        elif kind == 3:
            lanes.load_some(values, at, 3)
        elif kind == 4:
            lanes.store_some(values, at, zeros, 3)
        elif kind == 5:
            lanes.load_pairs(values, lanes.whole_and_fraction(zeros, 0)[0], at)
        elif kind == 6:
            lanes.load_bits(octets, at)
        else:
            lanes.store_bits(octets, at, 0)

    arrays = floats(10, 10), np.zeros(100, np.uint8)
    for kind, count in enumerate([lanes.LANES] * 3 + [3, 3, 2, 64, 64]):
        for at in (0, 100 - count):
            access(kind, *arrays, at)
        for at in (-1, 101 - count, 1000):
            with pytest.raises(IndexError):
                access(kind, *arrays, at)


@pytest.mark.slow
@pytest.mark.parametrize("width", WIDTHS)
def test_the_engines_kernels_stay_within_their_arrays(width):
    """Without LLVM's optimiser the kernels compile sooner."""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    command = [sys.executable, "-m", "Testing.Logic.runtime.checked_kernels", str(width)]
    run = subprocess.run(command, cwd=Path(__file__).parents[3], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
