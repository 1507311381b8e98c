"""Remembers where the inputs of each result lie, in the user's own data folder, since a result holds no path.

Each result has a file of its own, named by a checksum of its record, so parallel runs need no lock. Imports only the
standard library: Slicer reads the index without the worker's packages.
"""

import hashlib
import json
import os
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..runtime.privacy import path_entries
from ..runtime.scratch import is_scratch

_UNUSABLE = (OSError, RuntimeError)  # `Path.home` raises the second


def remember(record: Mapping[str, Any]) -> None:
    """Keep the record's paths, but for those of temporary files. If that fails, the user is asked for the scans."""
    given = [each.get("path") for each in path_entries(record)]
    paths = [path if path and not is_scratch(Path(path).parent) else None for path in given]
    if not any(paths):
        return
    with suppress(*_UNUSABLE):
        file = _file_of(record)
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as folder:
            Path(folder, file.name).write_text(json.dumps(paths), encoding="ascii")
            os.replace(Path(folder, file.name), file)


def with_paths(record: dict[str, Any]) -> dict[str, Any]:
    """Copy a stored record, and put back the paths that are remembered for it."""
    record = deepcopy(record)
    with suppress(*_UNUSABLE, ValueError, TypeError, AttributeError):
        for entry, path in zip(path_entries(record), json.loads(_file_of(record).read_bytes()), strict=True):
            if path and isinstance(path, str) and not entry.get("path"):
                entry["path"] = path
    return record


def _file_of(record: Mapping[str, Any]) -> Path:
    """Name a record's file. The timings tell two runs on the same voxels apart, as one may be of an anonymised copy."""
    inputs = [[each.get(key) for key in ("voxel_checksum", "origin_mm", "lung_ml")] for each in path_entries(record)]
    checksum = hashlib.sha256(json.dumps([inputs, record.get("timings")], sort_keys=True).encode())
    return _data_folder() / "DIS-CO" / "inputs" / f"{checksum.hexdigest()[:32]}.json"


def _data_folder() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_DATA_HOME", "")):
        return Path(chosen)
    usual = {"win32": "AppData/Local", "darwin": "Library/Application Support"}
    return Path.home() / usual.get(sys.platform, ".local/share")
