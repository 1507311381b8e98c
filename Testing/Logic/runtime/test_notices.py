import threading

from DISCOLogic.runtime.notices import announce, collected, note, warn
from DISCOLogic.runtime.parallel import each, using_threads


def test_a_notice_is_listed_once_and_shown_unless_it_is_held(caplog):
    with collected() as outer:
        note("padding", "shown")
        note("padding", "shown")
        with collected(hold=True) as held:
            warn("posture", "held")
        assert caplog.messages == ["shown"]
        announce(held)
    assert [(each.code, each.severity) for each in outer] == [("padding", "note"), ("posture", "warning")]
    assert caplog.messages == ["shown", "held"]


def test_the_notices_of_parallel_tasks_come_in_the_order_of_the_tasks():
    second_has_warned = threading.Event()

    def task(number):
        assert number or second_has_warned.wait(60)
        warn("other", str(number))
        second_has_warned.set()

    with using_threads(2), collected(hold=True) as notices:
        each(task, (0, 1))
    assert [notice.text for notice in notices] == ["0", "1"]
