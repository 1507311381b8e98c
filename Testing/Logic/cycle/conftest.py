import pytest

from DISCOLogic.cli import main


@pytest.fixture
def cycle_copy(registered_cycle, tmp_path):
    """The registered cycle in a folder that a test may change."""
    registered_cycle.save(tmp_path / "cycle")
    return tmp_path / "cycle"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `disco` in the test's folder, and gives its status and output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        return main(list(map(str, arguments))), "".join(capsys.readouterr())

    return run
