"""Sixteen floats as one Numba value, so that a kernel works on sixteen components at once.

Left to itself, LLVM vectorises short inner loops badly, and keeps no sum in a register across
them. A `Lanes` value is one AVX-512 register, or two of AVX2, or four of NEON. Arithmetic mixes
lanes and numbers freely. Arrays of lanes are C-ordered float32 with a last axis of 16. Those that
are only read may hold the bits of float16 instead, as uint16, since Numba has no such type.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from kaldi_mf.base.arrays import Array

FEATURES = config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
"""Those of the processor for which Numba compiles, such as "+avx2"."""
HAS_512_BITS = "+avx512bw" in FEATURES
READS_HALVES = "+f16c" in FEATURES
WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_HALVES = ir.VectorType(ir.HalfType(), WIDTH)
_STORED = {types.float32: _FLOATS, types.uint16: _HALVES}
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
Lanes = Any


def whole_lanes(count: int) -> int:
    """`count`, rounded up to a multiple of 16."""
    return -(-count // WIDTH) * WIDTH


def aligned(*shape: int) -> Array:
    """An empty float32 array that starts on a cache line, so that no load straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + WIDTH, np.float32)
    start = -spare.ctypes.data // 4 % WIDTH
    return spare[start : start + size].reshape(shape)


def zeros(*shape: int) -> Array:
    """An `aligned` array of zeros."""
    values = aligned(*shape)
    values.fill(0)
    return values


def in_blocks(values: Array) -> Array:
    """(K, ...) to (K / 16, ..., 16). The last block is filled up with the last component."""
    blocks = aligned(whole_lanes(len(values)) // WIDTH, *values.shape[1:], WIDTH)
    rows = np.minimum(np.arange(len(blocks) * WIDTH), len(values) - 1).reshape(-1, WIDTH)
    blocks[:] = np.moveaxis(values[rows], 1, -1)
    return blocks


class _LanesType(types.Type):
    """Numba's name for a vector of sixteen floats."""


_LANES = _LanesType("kaldi_mf.Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTEGERS, order))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit the code that makes lanes of `value`, which is lanes already or a number."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    one = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return _shuffle(builder, one, one, [0] * WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *lanes)`, whose arguments may be numbers too."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return lower


def _operator(symbol: Any, instruction: str) -> None:
    """Teach Numba one arithmetic operator between lanes, or between lanes and a number."""

    @infer_global(symbol)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            return _LANES(*kinds) if _LANES in kinds else None

    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(getattr(operator, _name), _instruction)
    _operator(getattr(operator, "i" + _name), _instruction)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [value])


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(number), _lowering(lambda builder, value: value)


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    """The square root of each lane."""
    return _LANES(lanes), _lowering(lambda builder, value: _llvm(builder, "sqrt", value))


@intrinsic
def floor(_: Any, lanes: Any) -> Any:
    """Each lane, rounded down."""
    return _LANES(lanes), _lowering(lambda builder, value: _llvm(builder, "floor", value))


@intrinsic
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(left < right, then, otherwise)`."""

    def emit(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), c, d)

    return _LANES(left, right, then, otherwise), _lowering(emit)


@intrinsic
def as_bits(_: Any, lanes: Any) -> Any:
    """The floats whose bit patterns are these whole numbers."""
    return _LANES(lanes), _lowering(lambda b, v: b.bitcast(b.fptosi(v, _INTEGERS), _FLOATS))


@intrinsic
def bits_of(_: Any, lanes: Any) -> Any:
    """The bit patterns of these floats, as numbers."""
    return _LANES(lanes), _lowering(lambda b, v: b.sitofp(b.bitcast(v, _INTEGERS), _FLOATS))


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the sixteen lanes."""

    def emit(builder: Any, value: Any) -> Any:
        for step in (8, 4, 2, 1):
            partner = _shuffle(builder, value, value, [lane ^ step for lane in range(WIDTH)])
            value = builder.fadd(value, partner)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float32(lanes), _lowering(emit)


@intrinsic
def greatest(_: Any, lanes: Any) -> Any:
    """The greatest of the sixteen lanes."""

    def emit(builder: Any, value: Any) -> Any:
        for step in (8, 4, 2, 1):
            partner = _shuffle(builder, value, value, [lane ^ step for lane in range(WIDTH)])
            value = builder.select(builder.fcmp_ordered("<", value, partner), partner, value)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float32(lanes), _lowering(emit)


def _address(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Emit the address of the lanes at `array[indices]`."""
    if kind.layout != "C" or kind.dtype not in _STORED or kind.ndim != len(indices) + 1:
        raise TypeError(f"{kind} is no array of lanes with {len(indices)} indices")
    array = context.make_array(kind)(context, builder, array)
    offset = indices[0]
    sizes = cgutils.unpack_tuple(builder, array.shape)
    for index, size in zip(indices[1:], sizes[1:-1], strict=True):
        offset = builder.add(builder.mul(offset, size), index)
    start = builder.bitcast(array.data, _STORED[kind.dtype].as_pointer())
    return builder.gep(start, [offset], inbounds=True)


def _indexed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The same, for an intrinsic whose first arguments are an array and a tuple of indices."""
    pairs = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in pairs]
    return _address(context, builder, signature.args[0], arguments[0], indices)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, for a tuple that indexes all axes but the last."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_indexed(context, builder, signature, arguments), align=4)
        return builder.fpext(value, _FLOATS) if value.type == _HALVES else value

    return _LANES(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index] = lanes`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = _spread(context, builder, arguments[2], signature.args[2])
        builder.store(value, _indexed(context, builder, signature, arguments), align=4)

    return types.void(array, index, lanes), lower


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for `array[index]` to be brought into the cache. The index may lie past the end."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _indexed(context, builder, signature, arguments)
        address = builder.bitcast(address, cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])  # to read, as data

    return types.void(array, index), lower


@intrinsic
def transpose_into(_: Any, target: Any, table: Any, chosen: Any, row: Any, piece: Any) -> Any:
    """`target[16 * piece + i, lane] = table[chosen[lane], row, piece, i]`, in registers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds = signature.args
        whole = context.get_value_type(types.intp)
        row, piece = (context.cast(builder, arguments[i], kinds[i], types.intp) for i in (3, 4))
        numbers = context.make_array(kinds[2])(context, builder, arguments[2]).data
        rows = []
        for lane in range(WIDTH):
            component = builder.sext(builder.load(builder.gep(numbers, [whole(lane)])), whole)
            source = _address(context, builder, kinds[1], arguments[1], [component, row, piece])
            rows.append(builder.load(source, align=4))
        half = WIDTH // 2
        zips = [[start + i // 2 + i % 2 * WIDTH for i in range(WIDTH)] for start in (0, half)]
        for _ in range(4):  # four perfect shuffles transpose a 16 x 16 matrix
            rows = [
                _shuffle(builder, rows[i], rows[i + half], z) for i in range(half) for z in zips
            ]
        for i, value in enumerate(rows):
            index = builder.add(builder.mul(piece, whole(WIDTH)), whole(i))
            builder.store(value, _address(context, builder, kinds[0], arguments[0], [index]), 4)

    return types.void(target, table, chosen, row, piece), lower
