"""A worker reports how it ended, and neither it nor its folder outlives the process that started it."""

import subprocess
import sys

import psutil
import pytest

from DISCOLogic.runtime.worker import LOG, OUTPUT, Worker
from Testing.Logic.batch.support import has_ended, running, wait_for

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

TIDY = """
import pathlib, signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: (pathlib.Path(sys.argv[1]).touch(), sys.exit(130)))
print("running")
time.sleep(600)
"""
PARENT = """
import pathlib, sys
from DISCOLogic.runtime.worker import Worker
worker = Worker(sys.executable, [sys.argv[1]], pathlib.Path(sys.argv[2]), [], {})
print(worker.pid, flush=True)
worker.wait(600)
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "job ü").mkdir()
    return tmp_path / "job ü"


@pytest.fixture
def start(tmp_path, folder):
    workers = []

    def start(code, *arguments):
        (tmp_path / "script.py").write_text(code, encoding="utf-8")
        workers.append(Worker(sys.executable, [tmp_path / "script.py", *arguments], folder, [tmp_path], {"GIVEN": "7"}))
        return workers[-1]

    yield start
    for worker in workers:
        if not worker.wait(0):
            worker.stop()


@pytest.mark.parametrize(
    ("ending", "status"),
    [("pass", 0), ("sys.exit(2)", 2), ("sys.exit('why')", 1), ("1 / 0", None), ("os._exit(1)", None)],
)
def test_a_chosen_status_is_told_from_a_crash(start, ending, status):
    worker = start(f"import os, sys; {ending}")
    assert worker.wait(60) and worker.status == status
    assert worker.stop() == (1 if status is None else status)


def test_it_gets_its_arguments_path_and_environment_and_leaves_no_order(start, tmp_path, folder):
    worker = start("import os, sys; print(sys.argv[1], os.environ['GIVEN'], sys.path[0], sep='\\n', end='')", "肺")
    assert worker.wait(60) and worker.read_lines(OUTPUT) == ["肺", "7", str(tmp_path)]
    assert worker.read_lines(OUTPUT) == worker.read_lines(LOG) == [] and not (folder / "order.json").exists()


def test_half_a_line_waits_for_its_end(start):
    worker = start("import sys, time; sys.stderr.write('whole\\nha'); sys.stderr.flush(); time.sleep(600)")
    assert wait_for(lambda: worker.read_lines(LOG)) == ["whole"]


def test_stopping_ends_the_workers_children_too(start):
    child = "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'])"
    worker = start(f"import subprocess, sys; child = {child}; print(child.pid); child.wait()")
    process = psutil.Process(int(wait_for(lambda: worker.read_lines(OUTPUT))[0]))
    assert worker.stop() != 0 and wait_for(lambda: has_ended(process), 30)


@posix_only
@pytest.mark.parametrize("gently", [False, True])
def test_only_a_gentle_stop_lets_it_clean_up(start, tmp_path, gently):
    worker = start(TIDY, tmp_path / "cleaned")
    wait_for(lambda: worker.read_lines(OUTPUT))
    assert worker.stop(gently=gently) == (130 if gently else -9)
    assert (tmp_path / "cleaned").exists() == gently


@pytest.mark.parametrize(
    "work", ["time.sleep(600)", "while True: print('progress', file=sys.stderr); time.sleep(1e-3)"]
)
def test_it_ends_and_removes_its_folder_when_its_parent_is_killed(tmp_path, folder, work):
    (tmp_path / "endless.py").write_text(f"import sys, time; print('running')\n{work}")
    with running("-c", PARENT, tmp_path / "endless.py", folder, stdout=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        wait_for((folder / OUTPUT).read_text)
    assert wait_for(lambda: has_ended(worker), 60) and not folder.exists()
