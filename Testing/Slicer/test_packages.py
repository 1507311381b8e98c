"""The first-use installation, with the real pip and wheels that the tests make."""

import importlib.metadata
import os
import re
import zipfile
from types import SimpleNamespace

import pytest
import qt
from DISCORegistrationLib.worker import packages
from DISCORegistrationLib.worker.job import Job

from DISCORegistration import WorkerError
from Testing.Slicer import scenes


def make_wheel(folder, name, version, requires=()):
    info = f"{name}-{version}.dist-info"
    needs = "".join(f"Requires-Dist: {requirement}\n" for requirement in requires)
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", f"__version__ = '{version}'\n")
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """The script that stands in for the worker's tasks during an installation."""
    script = tmp_path / "compiler.py"
    script.write_text("import disco_probe")
    monkeypatch.setattr(packages, "tasks", SimpleNamespace(__file__=str(script)))
    return script


@pytest.fixture
def wheels(tmp_path, monkeypatch, compiler):
    """A fresh user, who lacks one package and one for the lobes. The first needs a newer `sortedcontainers`."""
    folder = tmp_path / "wheels"
    folder.mkdir()
    make_wheel(folder, "disco_probe", "1.0", ["sortedcontainers>=999"])
    make_wheel(folder, "sortedcontainers", "999")
    (tmp_path / "requirements.txt").write_text("disco_probe>=1\n")
    monkeypatch.setattr(packages, "REQUIREMENTS", tmp_path / "requirements.txt")
    make_wheel(folder, "lobe_probe", "1.0")
    (tmp_path / "requirements-lobes.txt").write_text("lobe_probe>=1\n")
    monkeypatch.setattr(packages, "LOBE_REQUIREMENTS", tmp_path / "requirements-lobes.txt")
    monkeypatch.setattr(packages, "home", lambda: tmp_path / "private ü")
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    for name, value in {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "FIND_LINKS": folder.as_uri()}.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    return folder


@pytest.fixture
def ready(panel, phantom):
    scenes.fill_in(panel, scenes.load_case(phantom))
    return panel


def test_the_workers_requirements_are_the_packages_dependencies():
    listed = re.search(r"^dependencies = \[(.*?)^\]", (scenes.ROOT / "pyproject.toml").read_text(), re.S | re.M)[1]
    lines = packages.REQUIREMENTS.read_text().splitlines()
    assert [line for line in lines if not line.startswith("#")] == re.findall(r'^\s*"(.+)"', listed, re.M)


def test_the_requirements_for_lobes_are_the_extra():
    listed = re.search(r"^lobes = \[(.*)\]", (scenes.ROOT / "pyproject.toml").read_text(), re.M)[1]
    assert packages.LOBE_REQUIREMENTS.read_text().splitlines()[1:] == re.findall(r'"(.+?)"', listed)


def test_first_use_asks_installs_privately_and_goes_on_to_register(ready, wheels, dialogs, tmp_path):
    own_version = importlib.metadata.version("sortedcontainers")
    ready.applyButton.click()
    installation = ready.runner.job
    assert "disco_probe" in dialogs.shown[0] and str(packages.folder()) in dialogs.shown[0]
    scenes.wait_until(lambda: ready.runner.job is not installation)
    compilation = ready.runner.job
    assert ready.runner.message.text == "Compiling the engine…"
    scenes.wait_until(lambda: ready.runner.job is not compilation)
    assert compilation.status == 0
    assert (ready.runner.job.folder / "fixed-scan.nrrd").exists()
    ready.runner.cancel()
    assert list(packages.home().iterdir()) == [packages.folder()] and packages.missing() == []
    assert "lobe_probe" not in dialogs.shown[0] and packages.missing(lobes=True) == ["lobe_probe"]
    assert importlib.metadata.version("sortedcontainers") == own_version

    (tmp_path / "probe.py").write_text("import disco_probe, sortedcontainers; print(sortedcontainers.__version__)")
    printed = []
    with Job() as job:
        job.onOutput = printed.append
        job.start([tmp_path / "probe.py"], **packages.engineSetup()).wait()
    assert printed == ["999"]


def test_the_tick_asks_for_the_lobes_packages_and_installs_them_beside_the_others(ready, wheels, dialogs):
    ready.parameters.lobeModel.text = str(wheels / "no model")
    ready.scans.lobes.checked = True
    dialogs.answers.append(qt.QMessageBox.Cancel)
    ready.applyButton.click()
    assert "lobe_probe" in dialogs.shown[0] and not packages.home().exists()
    assert "Untick" in ready.runner.message.text and "lobes=True" in ready.runner.message.text
    scenes.press(ready, ready.applyButton)
    assert "is not there" in ready.runner.message.text and ready.logic.missingPackages(lobes=True) == []
    assert {"disco_probe.py", "lobe_probe.py"} <= set(os.listdir(packages.folder()))


def test_a_failure_to_compile_does_not_fail_the_installation(logic, wheels, compiler, caplog):
    compiler.write_text("raise MemoryError('no room for LLVM')")
    logic.installPackages()
    assert logic.missingPackages() == [] and "no room for LLVM" in caplog.text


@pytest.mark.slow
def test_compiling_shows_its_progress_and_no_warning():
    shown, job = [], packages.Compilation()
    job.onProgress = lambda stage, fraction: shown.append((stage, fraction))
    job.wait()
    assert job.status == 0 and job.warnings == [] and shown == sorted(shown)
    assert shown[0] == ("Compiling the engine", 0) and shown[-1] == ("Compiling the engine", 1)


def test_scripts_are_told_how_to_install_the_lobes_packages(ready, wheels, monkeypatch):
    with pytest.raises(WorkerError, match=r"lobe_probe.*installPackages\(lobes=True\)"):
        ready.logic.segmentLungs(ready.settings.node("fixedVolume"), lobes=True)
    with monkeypatch.context() as mac:
        mac.setattr(packages.sys, "platform", "darwin")
        mac.setattr(packages.platform, "machine", lambda: "x86_64")
        with pytest.raises(WorkerError, match="Intel Macs"):
            packages.Installation(lobes=True)


def test_declining_installs_nothing_and_says_what_to_do(ready, wheels, dialogs):
    dialogs.answers.append(qt.QMessageBox.Cancel)
    ready.applyButton.click()
    assert ready.runner.job is None and not packages.home().exists()
    assert "Press the button again" in ready.runner.message.text


def test_with_no_source_of_packages_it_says_what_to_do_and_a_folder_of_wheels_serves(ready, wheels, monkeypatch):
    monkeypatch.delenv("PIP_FIND_LINKS")
    scenes.press(ready, ready.applyButton)
    assert "Check the internet connection" in ready.runner.message.text and "wheelFolder" in ready.runner.message.text
    assert list(packages.home().iterdir()) == []
    ready.logic.installPackages(wheelFolder=wheels)
    assert ready.logic.missingPackages() == []


def test_a_cancelled_installation_leaves_nothing(ready, wheels):
    ready.applyButton.click()
    scenes.wait_until(lambda: ready.runner.job.pid)
    ready.runner.cancelButton.click()
    assert list(packages.home().iterdir()) == [] and ready.runner.job is None


def test_the_console_opens_no_dialog_but_names_the_call_that_installs(logic, wheels, dialogs):
    with pytest.raises(WorkerError, match=r"disco_probe.*installPackages\(\)"):
        logic.loadDemo()
    assert dialogs.shown == []
