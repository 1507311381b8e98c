"""numba's cache on disk, without the wait for its compiler."""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):
    """numba imports all that it can compile before it looks into the cache. Compiled code needs its runtime alone."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return super().load_overload(sig, _NeverRefreshed(target_context))


class _NeverRefreshed:
    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        """The compiler does this itself, if a kernel is not in the cache."""
