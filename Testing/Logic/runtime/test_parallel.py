import threading

import pytest

from DISCOLogic.runtime.parallel import each, meanwhile, thread_count, using_threads


def test_a_task_runs_beside_the_block_with_the_same_threads():
    entered = threading.Event()
    with using_threads(3), meanwhile(lambda: (entered.wait(60), thread_count(), each(abs, [-1, -2]))) as task:
        entered.set()
    assert task.result(0) == (True, 3, [1, 2])


def test_with_one_thread_no_other_is_started():
    with using_threads(1), meanwhile(threading.get_ident) as task:
        assert task.result(0) == threading.get_ident()


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_of_the_task_is_not_lost(threads):
    with pytest.raises(ZeroDivisionError), using_threads(threads), meanwhile(lambda: 1 / 0):
        pass


def test_an_error_of_the_block_waits_for_the_task():
    with pytest.raises(KeyError), using_threads(2), meanwhile(lambda: threading.Event().wait(0.1)) as task:
        raise KeyError
    assert task.done()
