"""DIS-CO: registration of inhale and exhale lung CT (Rühaak et al., IEEE TMI 2017).

Importing the package needs the standard library alone: the engine is loaded when it is first asked for.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .parameters import Parameters
from .version import __version__

if TYPE_CHECKING:
    from .api import load, load_cycle, register, register_cycle, segment
    from .batch import CaseSummary, run_batch
    from .results.cycle.cycle import Cycle
    from .results.result import Result

__all__ = [
    "CaseSummary",
    "Cycle",
    "InputError",
    "Parameters",
    "Result",
    "__version__",
    "load",
    "load_cycle",
    "register",
    "register_cycle",
    "run_batch",
    "segment",
]

_HOME_OF = {
    "CaseSummary": ".batch",
    "run_batch": ".batch",
    "Cycle": ".results.cycle.cycle",
    "load_cycle": ".api",
    "register_cycle": ".api",
    "Result": ".results.result",
    "load": ".api",
    "register": ".api",
    "segment": ".api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
