"""The command's settings of its own process."""

import platform
import subprocess
import sys

import pytest

GAIN_MB = """
import sys, threading
from pathlib import Path
from DISCOLogic.cli.common import process

def resident():
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024

before = resident()
process.tune_for_short_run(sys.argv[1:])
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc's allocator is set.")
@pytest.mark.parametrize(("megabytes", "prepared"), [(2, 128), (0, 0)])
def test_memory_is_prepared_by_the_size_of_the_scans_that_exist(tmp_path, megabytes, prepared):
    (tmp_path / "scan.nii.gz").write_bytes(bytes(megabytes * 2**20))
    scans = [tmp_path / name for name in ("scan.nii.gz", "missing.nii", ".")]
    assert float(subprocess.check_output([sys.executable, "-c", GAIN_MB, *scans])) == pytest.approx(prepared, abs=20)
