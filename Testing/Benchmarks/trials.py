"""Measurements that each get a new process, so that none inherits another's memory, threads or caches."""

import importlib
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

Figures = dict[str, Any]

PROJECT = Path(__file__).resolve().parents[2]


def in_new_process(trial: Callable[..., Figures], *arguments: Any, environment: Mapping[str, str] = {}) -> Figures:
    """The trial's figures and the process's own `process_seconds`, or `failure`."""
    search_path = os.pathsep.join(filter(None, [str(PROJECT), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as folder:
        answer, began = Path(folder, "figures.json"), time.perf_counter()
        process = subprocess.run(
            [sys.executable, "-m", __name__, trial.__module__, trial.__name__, str(answer)],
            input=pickle.dumps(arguments),
            capture_output=True,
            env={**os.environ, "PYTHONPATH": search_path, **environment},
        )
        if process.returncode:
            last_words = process.stderr.decode(errors="replace").strip().splitlines()[-1:]
            return {"failure": " ".join([f"Status {process.returncode}.", *last_words])}
        return {"process_seconds": time.perf_counter() - began, **json.loads(answer.read_bytes())}


def required(figures: Figures) -> Figures:
    if "failure" in figures:
        raise RuntimeError(figures["failure"])
    return figures


def peak_gb() -> float:
    """This process's greatest resident memory so far, in units of 2³⁰ bytes."""
    if sys.platform == "linux":  # getrusage would count the parent's memory too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**30
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def command(*words: str) -> Figures:
    """`disco WORDS`, with nothing else loaded."""
    from DISCOLogic.cli import main

    if status := main(words):
        sys.exit(status)
    return {"peak_gb": peak_gb()}


def first_use() -> Figures:
    """Runs every kernel: each preset, the segmentation, the outputs, and carrying both ways."""
    from DISCOLogic.phantom.warm_up import compile_kernels

    began = time.perf_counter()
    compile_kernels()
    return {"seconds": time.perf_counter() - began}


if __name__ == "__main__":
    module, name, answer_file = sys.argv[1:]
    found = getattr(importlib.import_module(module), name)(*pickle.load(sys.stdin.buffer))
    Path(answer_file).write_text(json.dumps(found))
