"""Fixtures that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(os.environ.get("DISCO_TEST_DATA", Path(__file__).resolve().parents[2] / "shared"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans, which is not part of the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("needs the real scans in ../shared, or in the folder that DISCO_TEST_DATA names")
    return SHARED
