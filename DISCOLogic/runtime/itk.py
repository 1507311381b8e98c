"""SimpleITK, imported when it is first asked for anything. A command that reads NIfTI need never wait for it."""

import importlib
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

__all__ = ["itk_version", "sitk"]

_NAME = "SimpleITK"


class _Deferred:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(_NAME), name)


if TYPE_CHECKING:
    import SimpleITK as sitk
else:
    sitk = _Deferred()


def itk_version() -> str:
    if _NAME not in sys.modules:
        from importlib import metadata

        with suppress(metadata.PackageNotFoundError):
            return metadata.version(_NAME)
    return str(sitk.__version__)
