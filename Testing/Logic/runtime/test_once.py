import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from DISCOLogic.runtime.once import computed_once


class Holder:
    def __init__(self, compute):
        self.compute = compute

    @computed_once
    def value(self):
        return self.compute()


def values_of(holders):
    with ThreadPoolExecutor(len(holders)) as pool:
        return list(pool.map(lambda holder: holder.value, holders))


def test_two_objects_compute_side_by_side():
    both_inside = threading.Barrier(2, timeout=60)
    assert sorted(values_of([Holder(both_inside.wait), Holder(both_inside.wait)])) == [0, 1]


def test_one_object_computes_once_for_all_threads():
    calls = []
    holder = Holder(lambda: calls.append(threading.Event().wait(0.02)) or object())
    assert len(set(values_of([holder] * 4))) == len(calls) == 1


def test_a_failure_is_not_kept():
    divisors = iter([0, 2])
    holder = Holder(lambda: 1 / next(divisors))
    with pytest.raises(ZeroDivisionError):
        _ = holder.value
    assert holder.value == 0.5
