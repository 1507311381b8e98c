"""Each test runs in a folder of its own, which holds what a release stored and the inputs that it was given."""

import pytest

from Testing.Release import archives


@pytest.fixture(params=archives.RELEASES)
def every_release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(archives.unpack(request.param, tmp_path))


@pytest.fixture(params=archives.LATER_RELEASES)
def later_release(request, tmp_path, monkeypatch):
    """Every release but the first, which had neither the whole chest nor cycles."""
    monkeypatch.chdir(archives.unpack(request.param, tmp_path))


@pytest.fixture
def first_release(tmp_path, monkeypatch):
    monkeypatch.chdir(archives.unpack(archives.FIRST_RELEASE, tmp_path))


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a Dask scheduler with one worker, on this machine alone."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as cluster:
        yield cluster.scheduler_address
