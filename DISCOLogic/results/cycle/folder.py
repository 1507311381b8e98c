"""The names in a cycle's folder. Imports only the standard library."""

from pathlib import Path

from .. import folder as results

MAPS = {name: f"{name}.nrrd" for name in ("midposition", "amplitude", "ventilation")}
REPORT = results.REPORT

_RECORD = "cycle.json"
_OF_PHASES = (f"phases/[0-9][0-9]/{name}" for name in results.RESULT.files)
CYCLE = results.FolderKind(
    "cycle", _RECORD, "disco cycle", 1, (_RECORD, results.BATCH_RECORD, REPORT, *MAPS.values(), *_OF_PHASES)
)


def phase_folder(index: int) -> str:
    return f"phases/{index:02}"


def find_phase(cycle: results.StoredFolder, index: int) -> Path:
    """Give the folder of a phase, unless another run has taken the cycle's place."""
    return cycle.path(_RECORD).parent / phase_folder(index)
