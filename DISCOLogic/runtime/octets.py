"""64 bytes as the bits of one word and back, for kernels. As in `lanes`, no bounds are checked."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_BYTES, _TRUTHS, _WORD = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(1), 64), ir.IntType(64)
_instruction: Callable[..., Any] = intrinsic  # a definition takes types, but its callers pass values


def _address(context: Any, builder: Any, array: Any, given: Any, at: Any) -> Any:
    first = builder.gep(context.make_array(given)(context, builder, array).data, [at])
    return builder.bitcast(first, _BYTES.as_pointer())


@_instruction
def load_bits(_: Any, array: Any, at: Any) -> Any:
    """A bit for each of the bytes from `at` on, which is set unless that is 0. The first is the lowest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, values[0], array, values[1]), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", loaded, _BYTES(None)), _WORD)

    return types.uint64(array, types.intp), generate


@_instruction
def store_bits(_: Any, array: Any, at: Any, word: Any) -> Any:
    """The reverse of `load_bits`: each byte becomes 0 or 1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        octets = builder.zext(builder.bitcast(values[2], _TRUTHS), _BYTES)
        builder.store(octets, _address(context, builder, values[0], array, values[1]), align=1)

    return types.none(array, types.intp, types.uint64), generate
