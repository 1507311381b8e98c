"""Tables, commands and waiting, for the tests of cohorts."""

import csv
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import DISCOLogic as disco

PROJECT = Path(__file__).resolve().parents[3]
QUICK = disco.Parameters.preset("fast").replace(iterations=5, keypoint_weight=0)
QUICK_OPTIONS = ["--preset", "fast", "--set", "iterations=5", "--set", "keypoint_weight=0"]
FILES = {
    **{name: f"{name}.nii.gz" for name in ("fixed", "moving", "fixed_mask", "moving_mask")},
    **{name: f"{name}.txt" for name in ("fixed_landmarks", "moving_landmarks")},
}


def write_table(file, folder_of_id):
    with open(file, "w", newline="", encoding="utf-8") as stream:
        rows = [[case_id, *(Path(folder, name) for name in FILES.values())] for case_id, folder in folder_of_id.items()]
        csv.writer(stream).writerows([["id", *FILES], *rows])
    return file


def read_summary(out):
    with open(out / "summary.csv", newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def identity(folder):
    """Changes when a result is made again."""
    status = (folder / "displacement.nrrd").stat()
    return status.st_ino, status.st_mtime_ns


def unfinished(out):
    return list(out.glob(".disco-batch/work/*/*")) + list(out.glob(".disco-unfinished-*"))


def wait_for(condition, seconds=300):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def case_processes(parent):
    found = []
    for process in parent.children(recursive=True):
        with suppress(psutil.Error):
            if "worker.py" in " ".join(process.cmdline()):
                found.append(process)
    return found


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(*words, **options):
    """A Python process, which does not outlive the block."""
    with psutil.Popen([sys.executable, *map(str, words)], cwd=PROJECT, text=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.Error):
                process.kill()


def batch_command(table, out, *words):
    words = ["batch", table, "-o", out, *QUICK_OPTIONS, "--no-analysis", *words]
    return running("-m", "DISCOLogic", *words, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
