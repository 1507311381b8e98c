import ipaddress
import json
import os
import socket
import sys
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.batch import cluster
from Testing.Logic.batch.support import (
    QUICK,
    batch_command,
    case_processes,
    has_ended,
    read_summary,
    running,
    unfinished,
    wait_for,
    write_table,
)

# Without a host, Dask listens on every interface and asks for the route to a public address.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask_cluster(tmp_path):
    """The address of a real scheduler, its process, and those of its two workers."""
    from distributed import Client

    file, environment = tmp_path / "scheduler.json", {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    with ExitStack() as stack:

        def start(*words):
            return stack.enter_context(running("-m", "dask", *words, *LOOPBACK, env=environment))

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, scheduler, workers


def listening_addresses(processes):
    connections = [connection for process in processes for connection in process.net_connections("inet")]
    return [connection.laddr.ip for connection in connections if connection.status == psutil.CONN_LISTEN]


@pytest.mark.slow
def test_a_worker_killed_mid_case_loses_no_result(dask_cluster, pairs, single_runs, tmp_path):
    address, scheduler, workers = dask_cluster
    table, out = write_table(tmp_path / "cases.csv", {"a": pairs[0], "b": pairs[1]}), tmp_path / "out"
    with batch_command(table, out, "--scheduler", address) as run:
        victim = wait_for(lambda: next((worker for worker in workers if case_processes(worker)), None))
        (case,) = case_processes(victim)
        wait_for(lambda: case.memory_info().rss > 100e6)
        assert not listening_addresses([run, case])
        listeners = listening_addresses([scheduler, *workers])
        assert listeners and all(ipaddress.ip_address(ip).is_loopback for ip in listeners)
        victim.kill()
        wait_for(lambda: has_ended(case))
        _, errors = run.communicate(timeout=300)
    assert run.returncode == 0, errors
    assert [(row["id"], row["status"]) for row in read_summary(out)] == [("a", "done"), ("b", "done")]
    for case_id, single in zip("ab", single_runs, strict=True):
        found = sitk.ReadImage(out / case_id / "displacement.nrrd")
        np.testing.assert_array_equal(sitk.GetArrayViewFromImage(found), sitk.GetArrayFromImage(single.displacement))
    assert not unfinished(out)

    # The cluster also stops working for a run that was killed.
    (survivor,) = (worker for worker in workers if worker is not victim)
    with batch_command(table, out, "--scheduler", address, "--overwrite") as run:
        (case,) = wait_for(lambda: case_processes(survivor))
        case.suspend()  # so that it cannot end by itself
        run.kill()
        wait_for(lambda: has_ended(case) and not unfinished(out))


@pytest.mark.slow
def test_a_worker_registers_a_cycle(dask_cluster, three_phases, tmp_path):
    (tmp_path / "cases.csv").write_text(f"id,phases,reference\n4d,{three_phases[1] / 'phases'},1\n")
    parameters = QUICK.replace(region="lungs")
    (row,) = disco.run_batch(tmp_path / "cases.csv", tmp_path / "out", parameters=parameters, scheduler=dask_cluster[0])
    assert (row.status, row.region) == ("done", "lungs") and row.figures["tidal_ml"] > 0
    assert disco.load_cycle(row.folder).reference == 1 and not unfinished(tmp_path / "out")


@pytest.mark.extras
def test_a_scheduler_that_does_not_answer_is_an_input_error(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    table = write_table(tmp_path / "cases.csv", {"a": "a"})
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(disco.InputError, match=f"No Dask scheduler answers at {address}"):
            disco.run_batch(table, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


@pytest.mark.extras
def test_an_empty_address_starts_no_cluster(monkeypatch):
    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("Dask was called"))
    with pytest.raises(disco.InputError, match="empty"):
        cluster.connect(" ")


def test_without_dask_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(disco.InputError, match=r"pip install .*dask\[distributed\]"):
        cluster.connect("tcp://127.0.0.1:8786")
