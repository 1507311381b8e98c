import gzip
import platform
import subprocess
import sys

import pytest

RESIDENT_MB = """
import sys, threading
from pathlib import Path
from DISCOLogic.cli.common import process

def resident():
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024

if sys.argv[1] == "command":
    process.prepare_for_one_pair()
before = resident()
with process.clearing_pages(sys.argv[2:]):
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc's allocator is set.")
@pytest.mark.parametrize(
    ("caller", "megabytes", "cleared"), [("command", 25, 128), ("command", 1, 0), ("python", 25, 0)]
)
def test_pages_are_cleared_ahead_for_the_command_alone_and_by_the_scans_size(tmp_path, caller, megabytes, cleared):
    (tmp_path / "scan.nii.gz").write_bytes(gzip.compress(bytes(megabytes * 2**20), 1))
    (tmp_path / "short.gz").write_bytes(b"\x1f\x8b")
    inputs = [tmp_path / name for name in ("scan.nii.gz", "short.gz", "missing.nii", ".")]
    gain = float(subprocess.check_output([sys.executable, "-c", RESIDENT_MB, caller, *inputs]))
    assert gain == pytest.approx(cleared, abs=20)


ENDING = """
import atexit, sys, threading, time
from DISCOLogic.cli.common import process

process.prepare_for_one_pair()
process.shorten_imports()
import numpy, scipy.ndimage

print("numpy.f2py.crackfortran" in sys.modules, numpy.testing.assert_equal(1, 1), end=" ")
threading.Thread(target=lambda: time.sleep(0.1) or print("thread", end=" ")).start()
atexit.register(print, "handler", end="")
process.leave(3)
"""


def test_the_quick_start_and_end_lose_no_module_thread_handler_output_or_status():
    ended = subprocess.run([sys.executable, "-c", ENDING], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (3, "False None thread handler", "")


SETTINGS = """
from DISCOLogic.cli.common import process

process.prepare()
process.shorten_imports()
import sys, numba

print("yaml" in sys.modules, numba.config.DEBUG_TYPEINFER, end=" ")
import yaml

print(yaml.safe_load("1"), end="")
"""


@pytest.mark.parametrize(("has_file", "printed"), [(False, "False 0 1"), (True, "True 1 1")])
def test_numba_goes_without_yaml_only_if_it_has_no_settings_to_read(tmp_path, has_file, printed):
    if has_file:
        (tmp_path / ".numba_config.yaml").write_text("debug_typeinfer: 1")
    assert subprocess.check_output([sys.executable, "-c", SETTINGS], cwd=tmp_path, text=True) == printed
