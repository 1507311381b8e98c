"""Each test installs a copy of the runtime with two tiny kernels, and runs it in new processes."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import DISCOLogic

pytestmark = pytest.mark.slow

PACKAGE = Path(DISCOLogic.__file__).parent
HEAD = "from .runtime.parallel import kernel\n"
INNER = HEAD + "@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = HEAD + "from .inner import inner\nfrom .runtime.lanes import LANES\n"
OUTER += "@kernel\ndef outer(x):\n    return inner(x), LANES\n"
PROGRAM = """
import json, numba
{}
from DISCOLogic.outer import LANES, outer

@numba.njit(cache=True)
def somebody_elses():
    pass

value, lanes = outer(1)
assert lanes == LANES
loaded = bool(outer.stats.cache_hits)
print(json.dumps(dict(value=value, lanes=lanes, loaded=loaded, others=somebody_elses.stats.cache_path)))
"""
ON_A_MACHINE_WITH = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features["avx512f"] = {}
binding.get_host_cpu_features = lambda: features
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(PACKAGE / "runtime", tmp_path / "DISCOLogic/runtime", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in {"__init__": "", "inner": INNER.format(1), "outer": OUTER}.items():
        (tmp_path / f"DISCOLogic/{name}.py").write_text(text)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}

    def run(setup="", **environment):
        (tmp_path / "program.py").write_text(PROGRAM.format(setup))
        environment = inherited | {"HOME": str(tmp_path / "home")} | environment
        return json.loads(subprocess.check_output([sys.executable, "-B", tmp_path / "program.py"], env=environment))

    return run


def test_an_upgrade_of_a_called_function_reaches_its_caller_and_old_caches_go(run, tmp_path):
    cache = tmp_path / "cache"
    assert run(NUMBA_CACHE_DIR=str(cache))["value"] == 2
    for age in range(5):
        (old := cache / f"disco-kernels/old-{age}").mkdir(parents=True)
        os.utime(old, (1000 - age,) * 2)
    (tmp_path / "DISCOLogic/inner.py").write_text(INNER.format(5))
    found = run(NUMBA_CACHE_DIR=str(cache))
    assert found["value"] == 6 and Path(found["others"]).parent == cache
    assert sorted(each.name for each in cache.glob("disco-kernels/old-*")) == ["old-0", "old-1"]
    assert len(list(cache.glob("disco-kernels/**/outer*.nbi"))) == 2


def test_machines_with_and_without_avx512_can_share_a_generic_cache(run):
    wide, narrow = (run(ON_A_MACHINE_WITH.format(has), NUMBA_CPU_NAME="generic") for has in (True, False))
    assert wide["lanes"] == narrow["lanes"] == 8 and narrow["loaded"]


def test_a_damaged_cache_heals(run, tmp_path):
    assert run()["others"] == str(tmp_path / "__pycache__")
    (index,), (code,) = tmp_path.rglob("outer*.nbi"), tmp_path.rglob("inner*.nbc")
    index.write_bytes(index.read_bytes()[:40])
    code.write_bytes(re.sub(rb"(?s)\x7fELF.{500}", bytes(504), code.read_bytes()))  # It is still a valid pickle.
    healed, later = run(), run()
    assert (healed["value"], healed["loaded"], later["value"], later["loaded"]) == (2, False, 2, True)


@pytest.mark.posix
def test_a_full_disk_does_not_stop_a_kernel(run):
    assert run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))")["value"] == 2


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_runs(run, tmp_path, has_home):
    """A file stands in each folder's way, since permissions do not stop root."""
    (tmp_path / "DISCOLogic/__pycache__").touch()
    if not has_home:
        (tmp_path / "home").touch()
    assert run()["value"] == 2
    assert bool(list(tmp_path.glob("home/**/disco-kernels/**/outer*.nbi"))) == has_home


def test_every_kernel_is_among_the_sources_that_key_the_cache():
    from DISCOLogic.runtime.compilation import ABOVE_KERNELS

    decorator = re.compile(r"@(parallel\.)?(kernel|inlined)")
    files = [file for file in PACKAGE.rglob("*.py") if decorator.search(file.read_text(encoding="utf-8"))]
    assert files and not {file.relative_to(PACKAGE).parts[0] for file in files} & set(ABOVE_KERNELS)
