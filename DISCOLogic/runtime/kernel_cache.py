"""numba's cache on disk, without the wait for what only its compiler needs. This leans on numba's internals."""

from typing import Any

from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.runtime import rtsys

_LIBRARY_INTERNALS = ("_set_compiled_object", "_finalize_final_module", "_get_module_for_linking")


class KernelCache(FunctionCache):
    """numba imports all that it can compile before it looks into the cache. Compiled code needs its runtime alone."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return super().load_overload(sig, _Context(target_context))

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(sig, _Compiled(data))


class _StandIn:
    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class _Compiled(_StandIn):
    def _reduce(self) -> tuple:
        """Without the empty environments of numba's own helpers, for which a load would import their modules."""
        *parts, last = reduced = self._original._reduce()
        if not (isinstance(last, tuple) and all(isinstance(each, Environment) for each in last)):
            return reduced
        return *parts, tuple(each for each in last if each.consts or not each.globals["__name__"].startswith("numba."))


class _Context(_StandIn):
    def refresh(self) -> None:
        """The compiler does this itself, if a kernel is not in the cache."""

    def codegen(self) -> Any:
        return _Codegen(self._original.codegen())


class _Codegen(_StandIn):
    def unserialize_library(self, state: Any) -> Any:
        match state:
            case name, "object", (object_code, bitcode) if all(hasattr(JITCodeLibrary, n) for n in _LIBRARY_INTERNALS):
                return _MachineCode(self._original, name, object_code, bitcode)
        return self._original.unserialize_library(state)


class _MachineCode(JITCodeLibrary):
    """A kernel's bitcode takes longer to read than its machine code, and only serves to compile it into another."""

    def __init__(self, codegen: Any, name: str, object_code: bytes, bitcode: bytes) -> None:
        super().__init__(codegen, name)
        self._bitcode = bitcode
        self.enable_object_caching()
        self._set_compiled_object(object_code)
        self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        return self.codegen._engine.get_function_address(name)

    def _get_module_for_linking(self) -> Any:
        return llvm.parse_bitcode(self._bitcode)
