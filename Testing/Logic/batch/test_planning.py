from types import SimpleNamespace

import pytest

from DISCOLogic.batch import local
from DISCOLogic.batch.tally import Tally

GB = 2**30


@pytest.mark.parametrize(
    ("cases", "cores", "memory_gb", "workers", "threads", "expected"),
    [
        (100, 16, 128, None, None, (16, 1)),
        (100, 16, 17, None, None, (4, 4)),
        (100, 16, 1, None, None, (1, 16)),
        (2, 16, 128, None, None, (2, 8)),
        (0, 4, 128, None, None, (1, 4)),
        (100, 16, 128, None, 4, (4, 4)),
        (100, 2, 4, 3, None, (3, 1)),
    ],
)
def test_workers_and_threads_fit_the_machine(cases, cores, memory_gb, workers, threads, expected):
    assert local.plan(cases, cores, memory_gb * GB, workers=workers, threads=threads) == expected


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/job/step", {"job/memory.max": 8 * GB, "job/step/memory.max": "max", "job/cpu.max": "250 100"}, (3, 8)),
        ("0::/", {"memory.max": "max", "cpu.max": "max 100000"}, (32, 64)),
        (
            "4:memory:/job\n3:cpu:/job",
            {"memory/job/memory.limit_in_bytes": 6 * GB, "cpu/cpu.cfs_quota_us": 200, "cpu/cpu.cfs_period_us": 100},
            (2, 6),
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, (32, 64)),
    ],
)
def test_the_limits_of_a_container_or_job_are_kept(groups, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("DISCOLogic.runtime.parallel.available_cores", lambda: 32)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    for name, content in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": c for n, c in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert local.free_resources(tmp_path) == (expected[0], expected[1] * GB)


def test_the_time_left_comes_from_the_cases_that_were_registered():
    now = 0
    tally = Tally(200, lambda: now)
    for _ in range(97):
        tally.add(failed=False, registered=False)
    assert str(tally) == "97 of 200 cases done"
    now = 500
    tally.start()
    tally.add(failed=True, registered=False)
    tally.add(failed=False, registered=True)
    tally.add(failed=False, registered=True)
    now = 620
    assert (str(tally), tally.fraction) == ("99 of 200 cases done, 1 failed, about 1 h 40 min left", 0.5)
