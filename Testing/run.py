#!/usr/bin/env python3
"""Install the project into .venv and run its tests. Arguments that are not listed here go to pytest.

By default it runs the quick set, which needs Python alone. This script uses only the standard library.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
PYTEST = [PYTHON, "-m", "pytest"]
WITHOUT_SLICER = ["--ignore=Testing/Slicer", "--numprocesses=logical", "--maxprocesses=4", "--dist=worksteal"]
QUICK_SET = ["-m", "not slow and not extras"]
NO_TESTS_SELECTED = 5  # pytest's exit status

SYSTEM_PACKAGES = [
    *("libgl1", "libegl1", "libgl1-mesa-dri", "libglx-mesa0", "libosmesa6", "fonts-dejavu-core"),  # Slicer's core
    *("libxkbcommon0", "libdbus-1-3", "libfontconfig1", "libglib2.0-0"),  # Qt
    "make",  # the extension's build
    "chromium",  # the report
    *("dicom3tools", "plastimatch"),  # independent readers of DICOM
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "--all",
        action="store_true",
        help="run every test; this installs PyTorch, Qt and Slicer's core, and system packages with sudo",
    )
    parser.add_argument("--install-only", action="store_true", help="install, but run no test")
    options, for_pytest = parser.parse_known_args()

    os.chdir(ROOT)
    os.environ["PATH"] = os.pathsep.join([str(Path(PYTHON).parent), os.environ.get("PATH", "")])
    os.environ["PYTHONUTF8"] = "1"  # The tests read and write text as UTF-8, which is not Windows' default.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # The tests start Python dozens of times.

    if options.all:
        install_system_packages()
    install_project("test,test-tools,lint,cluster,lobes" if options.all else "test")
    if options.install_only:
        return 0

    arguments = [*([] if options.all else QUICK_SET), *for_pytest]
    if any(map(names_tests, for_pytest)):
        return subprocess.call([*PYTEST, *arguments])
    subprocess.check_call([PYTHON, "-m", "Testing.compile_kernels"])
    return run_with_slicer(arguments) if options.all else subprocess.call([*PYTEST, *WITHOUT_SLICER, *arguments])


def names_tests(argument: str) -> bool:
    """Tell whether an argument for pytest is a path below Testing/."""
    return not argument.startswith("-") and ROOT / "Testing" in Path(argument.partition("::")[0]).resolve().parents


def install_project(extras: str) -> None:
    """Make .venv and install the project with these extras, unless this pyproject.toml is installed there already."""
    if not Path(PYTHON).exists():
        subprocess.check_call([sys.executable, "-m", "venv", str(VENV)])
    record, wanted = VENV / f"installed-{extras}.toml", (ROOT / "pyproject.toml").read_bytes()
    if not record.exists() or record.read_bytes() != wanted:
        print(f"Installing .[{extras}] into {VENV}", flush=True)
        pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
        subprocess.check_call([*pip, "--editable", f".[{extras}]"])
        record.write_bytes(wanted)


def install_system_packages() -> None:
    """Install the missing packages with apt, or name them where that cannot be done."""
    missing = SYSTEM_PACKAGES
    if shutil.which("apt-get"):
        missing = [package for package in SYSTEM_PACKAGES if not is_installed(package)]
        if not missing:
            return
        print("Installing", *missing, flush=True)
        apt = [*([] if os.geteuid() == 0 else ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        steps = [[*apt, "update"], [*apt, "install", "--no-install-recommends", *missing]]
        if shutil.which(apt[0]) and all(subprocess.call(step) == 0 for step in steps):
            return
    print("The Slicer, report and DICOM tests need these Debian packages or their like:", *missing, file=sys.stderr)


def is_installed(package: str) -> bool:
    """Ask dpkg for a package, also under the name that it has since the move to 64-bit time."""
    query = ["dpkg-query", "--show", "--showformat=${Status}\n", package, f"{package}t64"]
    return "ok installed" in subprocess.run(query, capture_output=True, text=True).stdout


def run_with_slicer(arguments: list[str]) -> int:
    """Run the Slicer tests in a process of their own, beside the others, and print their output last."""
    command = [*PYTEST, "Testing/Slicer", "-o", "cache_dir=.pytest_cache/slicer", *arguments]
    with tempfile.TemporaryFile() as output:
        slicer = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT)
        try:
            statuses = [subprocess.call([*PYTEST, *WITHOUT_SLICER, *arguments]), slicer.wait()]
        finally:
            slicer.terminate()
        output.seek(0)
        print(output.read().decode(errors="replace"))
    print("pytest's status: {} without Slicer, {} in Slicer".format(*statuses))
    # An option such as -k may leave one of the two with no tests.
    return max((status for status in statuses if status != NO_TESTS_SELECTED), key=abs, default=NO_TESTS_SELECTED)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except subprocess.CalledProcessError as error:
        sys.exit(f"This command failed with status {error.returncode}: {' '.join(error.cmd)}")
    except KeyboardInterrupt:
        sys.exit(130)
