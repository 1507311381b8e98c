"""Fixtures that all tests share."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

import DISCOLogic as disco
from DISCOLogic.phantom import breathing_cycle, small_phantom

SHARED = Path(os.environ.get("DISCO_TEST_DATA", Path(__file__).resolve().parents[2] / "shared"))

FIXTURES_WITH_EXTRAS = {"shared", "browser", "lungmask", "scheduler", "dask_cluster"}
"""These need the real scans, Chromium, PyTorch or Dask. A test that uses one is left out of the quick set."""

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture
def tmp_path(tmp_path_factory):
    """pytest's own is named after the test, so any message that quotes a path would hold the words being looked for."""
    return tmp_path_factory.mktemp("t")


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans, which is not part of the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("needs the real scans in ../shared, or in the folder that DISCO_TEST_DATA names")
    return SHARED


@pytest.fixture(scope="session")
def small():
    """A tiny breathing phantom. Like the three fixtures below it is shared, so leave it unchanged."""
    return small_phantom()


@pytest.fixture(scope="session")
def small_case(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("small") / "case"
    small.save(folder)
    return folder


def registered(phantom):
    names = "fixed", "moving", "fixed_mask", "moving_mask", "fixed_landmarks", "moving_landmarks"
    return disco.register(
        **{name: getattr(phantom, name) for name in names}, parameters=disco.Parameters.preset("fast")
    )


@pytest.fixture(scope="session")
def small_result(small):
    return registered(small)


@pytest.fixture(scope="session")
def small_result_folder(small_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("small") / "result"
    small_result.save(folder)
    return folder


@pytest.fixture(scope="session")
def sliding():
    """The tiny phantom with a still spine, and lungs that slide inside the ribs. It and its result are shared too."""
    return small_phantom(sliding=True)


@pytest.fixture(scope="session")
def sliding_result(sliding):
    return registered(sliding)


@pytest.fixture(scope="session")
def phantom_cycle():
    """Eight phases of the tiny sliding chest, with a tumour. It is shared too."""
    return breathing_cycle(phases=8, scale=0.4)


@pytest.fixture(scope="session")
def registered_cycle(phantom_cycle):
    return disco.register_cycle(
        phantom_cycle.scans, parameters=disco.Parameters.preset("fast"), target=phantom_cycle.tumour
    )


def pytest_configure(config):
    """The index of inputs goes to a folder of this run's own, here and in every process that a test starts."""
    folder, environment = tempfile.TemporaryDirectory(prefix="test-data-home-"), pytest.MonkeyPatch()
    environment.setenv("XDG_DATA_HOME", folder.name)
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(environment.undo)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def pytest_itemcollected(item):
    if FIXTURES_WITH_EXTRAS.intersection(item.fixturenames):
        item.add_marker(pytest.mark.extras)
    if item.get_closest_marker("posix") and os.name != "posix":
        item.add_marker(pytest.mark.skip(reason="needs POSIX signals, links, permissions or limits"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Collecting the Slicer tests starts Slicer's core, Qt and a second ITK, which the engine's tests must not meet."""
    in_slicer = {item.path.is_relative_to(Path(__file__).with_name("Slicer")) for item in items}
    if in_slicer == {True, False}:
        raise pytest.UsageError(
            "The Slicer tests need a process of their own. Use `python Testing/run.py --all`, or run both "
            "`pytest --ignore=Testing/Slicer` and `pytest Testing/Slicer`."
        )


def _fail_if_skipped(report, config):
    if report.skipped and not hasattr(report, "wasxfail") and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"--no-skips forbids this: {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _fail_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _fail_if_skipped((yield), collector.config)
