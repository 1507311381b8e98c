"""The names in a cycle's folder. Imports only the standard library."""

from ..results import folder as results

CYCLE = results.FolderKind("cycle", "cycle.json", "disco cycle", 1, f"phases/[0-9][0-9]*/{results.RECORD}")

MAPS = {name: f"{name}.nrrd" for name in ("midposition", "amplitude", "ventilation")}
REPORT = results.REPORT


def phase_folder(index: int) -> str:
    return f"phases/{index:02}"
