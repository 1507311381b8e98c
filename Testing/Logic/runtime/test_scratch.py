"""What a killed process leaves is removed by the next one, which spares all that is in use."""

import subprocess
import sys
import tempfile

import pytest

import DISCOLogic as disco
from DISCOLogic.cli import main

pytestmark = pytest.mark.slow

_WAIT = "lambda stage, done: stage == 'Finding the phases' and (print(flush=True), input())"
_RUNS = {
    "python": f"import DISCOLogic; DISCOLogic.register_cycle([], progress={_WAIT})",
    "command": "from DISCOLogic.cli import cycle, main; "
    f"cycle.Console.progress = staticmethod({_WAIT}); main(['cycle', 'scans', '-o', 'cycle'])",
}


@pytest.mark.parametrize("way", _RUNS)
def test_the_next_cycle_removes_the_folder_of_one_that_was_killed(way, tmp_path, monkeypatch, request):
    def run_another():
        with pytest.raises(disco.InputError):
            disco.register_cycle([])
        assert main(["cycle", "scans", "-o", "other"]) == 2

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    with subprocess.Popen([sys.executable, "-c", _RUNS[way]], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        (in_use,) = tmp_path.iterdir()
        run_another()
        assert list(tmp_path.iterdir()) == [in_use]
        process.kill()
    run_another()
    assert not list(tmp_path.iterdir())
