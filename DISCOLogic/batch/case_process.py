"""What the worker of one case runs. Its one argument is the order, as JSON."""

import json
import sys
import traceback
from pathlib import Path
from typing import Any

from ..errors import HeaderQuotingError, InputError
from ..parameters import Parameters
from ..runtime.sources import source_checksum
from .job import CODE, FAILURE, RESULT, reason_for

_COMPUTE_NO_FIGURE = ("batch", "cli", "phantom", "report")


def main(order: dict[str, Any]) -> int:
    folder = Path(order["folder"])
    try:
        (folder / CODE).write_text(source_checksum(without=_COMPUTE_NO_FIGURE))  # A worker's may not be the run's.
        _register(order, folder / RESULT)
        return 0
    except HeaderQuotingError as error:
        failure = error.storable
    except MemoryError:
        failure = "There was not enough memory. Run fewer cases at once."
    except Exception as error:
        if not isinstance(error, InputError):
            traceback.print_exc()
        failure = reason_for(error)
    (folder / FAILURE).write_text(failure, encoding="utf-8", errors="backslashreplace")
    return 1


def _register(order: dict[str, Any], folder: Path) -> None:
    from ..api import register  # A failure to load a library is the case's reason too.
    from ..workflows.cycle.run import write_cycle

    given, parameters = order["inputs"], Parameters().replace(**order["parameters"])
    if "phases" in given:
        target = given.get("target"), given.get("target_labels")
        folder.mkdir()
        write_cycle(folder, given["phases"], int(given["reference"]), parameters, None, *target, order["threads"])
    else:
        register(**given, parameters=parameters, threads=order["threads"]).save(folder, **order["outputs"])


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
