"""The extension as CMake installs it."""

import os
import subprocess
from pathlib import Path

import cmake
import pytest

from Testing.Slicer.scenes import ROOT, run_host

SCRIPT = """
import sys
import slicer

panel = slicer.util.getModuleWidget("DISCORegistration")
assert not slicer.modules.discoregistration.icon.isNull()
assert panel.logic.loadDemo(small=True)["fixedVolume"].GetImageData()
print(sys.modules["DISCORegistrationLib"].__file__, sys.modules["DISCOLogic"].__file__, sep="\\n")
"""


def files_in(folder):
    return {
        path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.mark.slow
def test_the_module_loads_and_runs_its_worker_from_where_cmake_installs_it(tmp_path):
    program, build = Path(cmake.CMAKE_BIN_DIR) / "cmake", tmp_path / "build"
    for arguments in (
        ["-S", ROOT, "-B", build, f"-DSlicer_DIR={Path(__file__).parent / 'cmake'}"],
        ["--install", build, "--prefix", tmp_path / "extension", "--component", "RuntimeLibraries"],
    ):
        run = subprocess.run([program, *arguments], capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
    (modules,) = (tmp_path / "extension").glob("lib/Slicer-*/qt-scripted-modules")
    assert files_in(modules / "DISCOLogic") == files_in(ROOT / "DISCOLogic") | {Path("LICENSE")}
    assert files_in(modules) >= files_in(ROOT / "DISCORegistration") - {Path("CMakeLists.txt")}

    (tmp_path / "job.py").write_text(SCRIPT)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run = run_host("--additional-module-paths", modules, tmp_path / "job.py", cwd=tmp_path, env=environment)
    assert run.returncode == 0, run.stderr
    assert [Path(line).parents[1] for line in run.stdout.splitlines()] == [modules, modules]
    # Only the worker imports the phantom, and Python leaves its compiled files beside the copy that it used.
    assert os.environ.get("PYTHONDONTWRITEBYTECODE") or (modules / "DISCOLogic" / "phantom" / "__pycache__").is_dir()
