"""The processor's vector registers as values in a kernel, for loops that the compiler does not vectorise well.

A value holds `LANES` floats, integers or truth values. Arithmetic and comparisons work lane by lane, and a plain number
stands for itself in every lane. Arrays must be contiguous, and are addressed as if flat. The instructions are
LLVM's own, so they compile for any processor.

As with numba's own indexing, bounds are checked only with NUMBA_BOUNDSCHECK=1. A stray access then raises IndexError.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .processor import LANES as LANES

Lanes = Any
"""For annotations. Such values exist in compiled code alone."""

_INT = ir.IntType(32)
_instruction: Callable[..., Any] = intrinsic  # a definition takes types, but its callers pass values
_BYTES, _BITS, _WORD = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(1), 64), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


_FLOATS, _INTEGERS, _TRUTHS = map(_LanesType, (types.float32, types.int32, types.boolean))


def _shuffled(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(picks)), list(picks)))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: _LanesType = _FLOATS) -> Any:
    if isinstance(given, _LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, lanes.dtype), _INT(0))
    return _shuffled(builder, first, empty, [0] * LANES)


def _address(context: Any, builder: Any, array: Any, given: Any, at: Any, width: int = LANES, used: Any = None) -> Any:
    """Point to a vector of `width` elements from `at` on. The first `used` of them, or all, must lie in the array."""
    fields = context.make_array(given)(context, builder, array)
    if context.enable_boundscheck:
        count = at.type(width)
        if used is not None:
            count = builder.select(builder.icmp_signed("<", used, count), used, count)
        # Compared as unsigned, a negative number is too large.
        starts_beyond = builder.icmp_unsigned(">", at, fields.nitems)
        ends_beyond = builder.icmp_unsigned(">", count, builder.sub(fields.nitems, at))
        with cgutils.if_unlikely(builder, builder.or_(starts_beyond, ends_beyond)):
            context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    vector = ir.VectorType(context.get_data_type(given.dtype), width)
    return builder.bitcast(builder.gep(fields.data, [at]), vector.as_pointer())


def _to_floats(context: Any, builder: Any, vector: Any, dtype: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fptrunc(vector, context.get_value_type(_FLOATS))
    convert = builder.sitofp if getattr(dtype, "signed", False) else builder.uitofp
    return convert(vector, context.get_value_type(_FLOATS))


def _lanes_in(array: Any) -> _LanesType:
    if array.layout != "C" or array.dtype not in (types.float32, types.int32):
        raise TypeError(f"Lanes cannot lie in {array}.")
    return _LanesType(array.dtype)


def _define(function: Any, on_floats: str, on_integers: str = "") -> None:
    """Define an operator on lanes. `on_floats` is LLVM's name for the operation, or the sign of a comparison."""
    is_comparison = not on_floats.isalpha()

    def lanes_of(*operands: Any) -> Any:
        return next((operand for operand in operands if isinstance(operand, _LanesType)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = lanes_of(*signature.args)
        a, b = (_as_lanes(context, builder, *operand, lanes) for operand in zip(values, signature.args, strict=True))
        if is_comparison:
            return builder.fcmp_ordered(on_floats, a, b)
        return getattr(builder, on_floats if lanes == _FLOATS else on_integers)(a, b)

    type_callable(function)(lambda _: lambda a, b: _TRUTHS if is_comparison and lanes_of(a, b) else lanes_of(a, b))
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *operands)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), "f" + _name, _name)
    _define(getattr(operator, "i" + _name), "f" + _name, _name)
_define(operator.truediv, "fdiv")
_define(operator.lt, "<")
_define(operator.eq, "==")


@_instruction
def load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, values[0], array, values[1]), align=4)

    return _lanes_in(array)(array, types.intp), generate


@_instruction
def load_as_floats(_: Any, array: Any, at: Any) -> Any:
    """Load floats from an array of any pixel type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, values[0], array, values[1]), align=1)
        return _to_floats(context, builder, loaded, array.dtype)

    return _FLOATS(array, types.intp), generate


@_instruction
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, values[0], array, values[1]), align=4)

    return types.none(array, types.intp, _lanes_in(array)), generate


@_instruction
def load_some(_: Any, array: Any, at: Any, count: Any) -> Any:
    """Load no more than `count` values. The other lanes are 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, values[0], array, values[1], used=values[2])
        spare = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
        is_short = builder.icmp_signed("<", values[2], values[2].type(LANES))
        with builder.if_then(is_short, likely=False):
            builder.store(context.get_value_type(signature.return_type)(None), spare)
            cgutils.raw_memcpy(builder, spare, address, values[2], 4)
        return builder.load(builder.select(is_short, spare, address), align=4)

    return _lanes_in(array)(array, types.intp, types.intp), generate


@_instruction
def store_some(_: Any, array: Any, at: Any, lanes: Any, count: Any) -> Any:
    """Store no more than `count` values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, values[0], array, values[1], used=values[3])
        with builder.if_else(builder.icmp_signed("<", values[3], values[3].type(LANES)), likely=False) as (few, whole):
            with few:
                cgutils.raw_memcpy(builder, address, cgutils.alloca_once_value(builder, values[2]), values[3], 4)
            with whole:
                builder.store(values[2], address, align=4)

    return types.none(array, types.intp, _lanes_in(array), types.intp), generate


@_instruction
def load_pairs(_: Any, array: Any, indices: Any, offset: Any) -> Any:
    """Load array[offset + indices] and the values after those, as floats. A pair takes one load, unlike in a gather."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = []
        for lane in range(LANES):
            at = builder.add(values[2], builder.zext(builder.extract_element(values[1], _INT(lane)), values[2].type))
            parts.append(builder.load(_address(context, builder, values[0], array, at, 2), align=1))
        while len(parts) > 1:
            picks = range(2 * parts[0].type.count)
            parts = [_shuffled(builder, a, b, picks) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        halves = [_shuffled(builder, parts[0], parts[0], range(first, 2 * LANES, 2)) for first in (0, 1)]
        floats = [_to_floats(context, builder, half, array.dtype) for half in halves]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(_FLOATS, 2)(array, _INTEGERS, types.intp), generate


@_instruction
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Have a value fetched from memory while other work goes on. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(first, [values[1]]), cgutils.voidptr_t)
        declared = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # to read, into every cache, as data

    return types.none(array, types.intp), generate


@_instruction
def last_lane(_: Any, lanes: Any) -> Any:
    return lanes.dtype(lanes), lambda context, builder, _, values: builder.extract_element(values[0], _INT(LANES - 1))


@_instruction(prefer_literal=True)
def registers(_: Any, count: Any) -> Any:
    """Reserve a constant number of values.

    They stay in registers if every loop over them is short and of a constant length.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = context.get_value_type(_FLOATS)
        return builder.bitcast(
            cgutils.alloca_once(builder, ir.ArrayType(floats, count.literal_value)), floats.as_pointer()
        )

    return types.CPointer(_FLOATS)(count), generate


@_instruction
def in_all_lanes(_: Any, number: Any) -> Any:
    return _FLOATS(number), lambda context, builder, _, values: _as_lanes(context, builder, values[0], number)


@_instruction
def where(_: Any, truths: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *map(lambda *x: _as_lanes(context, builder, *x), values[1:], (a, b)))

    return _FLOATS(_TRUTHS, a, b), generate


@_instruction
def truths_of(_: Any, bits: Any) -> Any:
    """Make each lane true whose bit is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(LANES)), context.get_value_type(_TRUTHS))

    return _TRUTHS(types.uint32), generate


@_instruction
def whole_and_fraction(_: Any, lanes: Any, most: Any) -> Any:
    """Split values of 0 or more into a whole part, which is no more than `most`, and the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _as_lanes(context, builder, values[1], most)
        held = builder.select(builder.fcmp_ordered("<", values[0], limit), values[0], limit)
        whole = builder.fptosi(held, context.get_value_type(_INTEGERS))
        fraction = builder.fsub(values[0], builder.sitofp(whole, held.type))
        return context.make_tuple(builder, signature.return_type, [whole, fraction])

    return types.Tuple([_INTEGERS, _FLOATS])(_FLOATS, most), generate


@_instruction
def total(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        while half := sums.type.count // 2:
            sums = builder.fadd(*(_shuffled(builder, sums, sums, range(first, first + half)) for first in (0, half)))
        return builder.extract_element(sums, _INT(0))

    return types.float32(_FLOATS), generate


@_instruction
def transpose(_: Any, rows: Any) -> Any:
    """Transpose `registers(LANES)` in place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = [builder.gep(values[0], [_INT(row)]) for row in range(LANES)]
        square = [builder.load(place) for place in places]
        # Within each four lanes first, as shuffles that cross them are slower. Then whole blocks change places.
        interleaved = [lane // 4 * 4 + lane % 4 // 2 + lane % 2 * LANES for lane in range(LANES)]
        for _ in range(2):
            square = [
                _shuffled(builder, square[row], square[row + 2], [lane + half for lane in interleaved])
                for row in range(LANES)
                if row % 4 < 2
                for half in (0, 2)
            ]
        for block in (size for size in (4, 8) if size < LANES):
            low = [lane + (LANES - block) * bool(lane & block) for lane in range(LANES)]
            square = [
                _shuffled(builder, square[row & ~block], square[row | block], [lane + (row & block) for lane in low])
                for row in range(LANES)
            ]
        for place, row in zip(places, square, strict=True):
            builder.store(row, place)

    return types.none(rows), generate


@_instruction
def load_bits(_: Any, array: Any, at: Any) -> Any:
    """Load 64 bytes as the bits of a word, each of which is set unless its byte is 0. The first is the lowest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, values[0], array, values[1], 64), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", loaded, _BYTES(None)), _WORD)

    return types.uint64(array, types.intp), generate


@_instruction
def store_bits(_: Any, array: Any, at: Any, word: Any) -> Any:
    """Store a word's bits as 64 bytes of 0 or 1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        octets = builder.zext(builder.bitcast(values[2], _BITS), _BYTES)
        builder.store(octets, _address(context, builder, values[0], array, values[1], 64), align=1)

    return types.none(array, types.intp, types.uint64), generate
