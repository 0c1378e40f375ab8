"""Matrix products in 16-bit integers, of which an x86 processor does two for each in float32.

Each row of the values and of the weights is scaled to a length of at most the root of 2^31, and
rounded. So no sum can overflow, and an entry keeps about 13 bits. The sums are exact, and a row's
result does not depend on the other rows.

Packed weights are (outputs / 16, inputs / 2 + 1, 32). A line holds two neighbouring inputs' weights
for sixteen outputs, and the last line holds those outputs' scales, as float32.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner
from kaldi_mf.kernels.lanes import (
    FEATURES,
    HAS_512_BITS,
    WIDTH,
    aligned,
    greatest,
    load,
    spread,
    total,
    where_less,
)

IS_SUPPORTED = "+avx2" in FEATURES and not numba.config.DISABLE_JIT
# A tile is so many rows by so many blocks of outputs. Its sums must fit the registers.
TILE_ROWS = 6
TILE_BLOCKS = 3 if HAS_512_BITS else 1
ROW_BLOCKS = 4  # for a single row
FEW_ROWS = 2
MOST_PIECES = 16  # of sixteen inputs. Longer rows are taken in parts
LONGEST = 46000.0
LARGEST = 32700.0

_ROW_WORDS = (MOST_PIECES + 1) * WIDTH // 2
_WORD = ir.IntType(32)
_SUMS = ir.VectorType(_WORD, WIDTH)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * WIDTH)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)


def shortened(packed: Array) -> Array:
    """From the float32 (..., outputs / 16, inputs, 16) of `products.packed`."""
    lengths = np.sqrt(np.einsum("...il,...il->...l", packed, packed))
    steps = np.maximum(lengths / LONGEST, np.abs(packed).max(axis=-2) / LARGEST) + 1e-30
    *blocks, inputs, _ = packed.shape
    lines = aligned(*blocks, inputs // 2 + 1, WIDTH)
    lines[..., -1, :] = steps
    rounded = np.rint(packed / steps[..., None, :])
    pairs = lines.view(np.int16)
    pairs[..., :-1, 0::2] = rounded[..., 0::2, :]
    pairs[..., :-1, 1::2] = rounded[..., 1::2, :]
    return pairs


def _paired_products(builder: Any, first: Any, second: Any) -> Any:
    """Emit the sixteen sums of two neighbouring products each."""
    parts = 1 if HAS_512_BITS else 2
    name = "llvm.x86.avx512.pmaddw.d.512" if HAS_512_BITS else "llvm.x86.avx2.pmadd.wd"
    size = 2 * WIDTH // parts
    half = ir.VectorType(ir.IntType(16), size)
    kind = ir.FunctionType(ir.VectorType(_WORD, size // 2), [half, half])
    function = cgutils.get_or_insert_function(builder.module, kind, name)

    def picked(left: Any, right: Any, places: range) -> Any:
        order = ir.Constant(ir.VectorType(_WORD, len(places)), list(places))
        return builder.shuffle_vector(left, right, order)

    sums = [
        builder.call(function, [picked(x, x, range(at, at + size)) for x in (first, second)])
        for at in range(0, 2 * WIDTH, size)
    ]
    return picked(sums[0], sums[-1], range(WIDTH))


def _in_every_lane(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    one = builder.insert_element(empty, value, _WORD(0))
    return builder.shuffle_vector(one, one, ir.Constant(_SUMS, [0] * WIDTH))


@intrinsic
def _room_for_rows(_: Any) -> Any:
    """Stack memory for a tile's rounded rows, each with its scale at its end."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, _WORD, size=TILE_ROWS * _ROW_WORDS)

    return types.CPointer(types.int32)(), lower


@intrinsic
def _store_rounded(_: Any, rows: Any, word: Any, lanes: Any) -> Any:
    """Sixteen values as 16-bit integers, from that word on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        rint = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{WIDTH}f32")
        whole = builder.fptosi(builder.call(rint, [arguments[2]]), _SUMS)
        short = builder.trunc(whole, ir.VectorType(ir.IntType(16), WIDTH))
        place = builder.gep(arguments[0], [arguments[1]])
        builder.store(short, builder.bitcast(place, short.type.as_pointer()), align=4)

    return types.void(rows, types.intp, lanes), lower


@inner
def _round_row(values: Array, t: int, first: int, pieces: int, rows: Any, row: int) -> None:
    squares = peaks = spread(0.0)
    for piece in range(first, first + pieces):
        square = load(values, (t, piece)) * load(values, (t, piece))
        squares += square
        peaks = where_less(peaks, square, square, peaks)
    squared = max(
        total(squares) * np.float32(LONGEST**-2), greatest(peaks) * np.float32(LARGEST**-2)
    )
    step = np.sqrt(squared) + np.float32(1e-30)
    scale = np.float32(1) / step
    for piece in range(pieces):
        word = row * _ROW_WORDS + piece * WIDTH // 2
        _store_rounded(rows, word, load(values, (t, first + piece)) * scale)
    rows[(row + 1) * _ROW_WORDS - 1] = np.float32(step).view(np.int32)


def _tile(height: int, breadth: int) -> Callable[..., None]:
    """The code for so many rounded rows and blocks, whose sums all stay in registers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, _, block, first, pairs, _, t = arguments
        weights, sums = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (1, 5)
        )
        whole = t.type
        lines, blocks = (cgutils.unpack_tuple(builder, x.shape)[1] for x in (weights, sums))

        def at(array: Any, kind: Any, outer: Any, size: Any, inner: Any) -> Any:
            place = builder.add(builder.mul(outer, size), inner)
            return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [place])

        def line(number: int, kind: Any, place: Any) -> Any:
            own = builder.add(block, whole(number))
            return builder.load(at(weights, kind, own, lines, place), align=4)

        def word(row: int, place: Any) -> Any:
            return builder.load(builder.gep(rows, [builder.add(whole(row * _ROW_WORDS), place)]))

        cells = [(row, number) for row in range(height) for number in range(breadth)]
        totals = {cell: cgutils.alloca_once_value(builder, _SUMS(None)) for cell in cells}
        with cgutils.for_range(builder, pairs) as loop:
            place = builder.add(first, loop.index)
            factors = [line(number, _PAIRS, place) for number in range(breadth)]
            for row in range(height):
                pair = builder.bitcast(_in_every_lane(builder, word(row, loop.index)), _PAIRS)
                for number, factor in enumerate(factors):
                    summed = builder.load(totals[row, number])
                    summed = builder.add(summed, _paired_products(builder, pair, factor))
                    builder.store(summed, totals[row, number])

        for row, number in cells:
            step = builder.bitcast(word(row, whole(_ROW_WORDS - 1)), ir.FloatType())
            steps = line(number, _FLOATS, builder.sub(lines, whole(1)))
            product = builder.sitofp(builder.load(totals[row, number]), _FLOATS)
            product = builder.fmul(product, builder.fmul(steps, _in_every_lane(builder, step)))
            own_block = builder.add(block, whole(number))
            target = at(sums, _FLOATS, builder.add(t, whole(row)), blocks, own_block)
            builder.store(builder.fadd(builder.load(target, align=4), product), target, align=4)

    @intrinsic
    def add_tile(
        _: Any, rows: Any, weights: Any, block: Any, first: Any, pairs: Any, sums: Any, t: Any
    ) -> Any:
        if weights.layout != "C" or sums.layout != "C":
            raise TypeError("the arrays must be C-ordered")
        whole = types.intp
        return types.void(rows, weights, whole, whole, whole, sums, whole), lower

    return add_tile


_add_tile, _add_narrow_tile = _tile(TILE_ROWS, TILE_BLOCKS), _tile(TILE_ROWS, 1)
_add_row, _add_narrow_row = _tile(1, ROW_BLOCKS), _tile(1, 1)


@inner
def add_short_product(values: Array, weights: Array, count: int, sums: Array) -> None:
    """`sums += values @ weights.T` in `count` rows, and perhaps on to a multiple of TILE_ROWS."""
    rows = _room_for_rows()
    blocks = len(weights)
    t = 0
    while t < count:
        height = TILE_ROWS if count - t > FEW_ROWS else 1
        breadth = TILE_BLOCKS if height > 1 else ROW_BLOCKS
        wide = blocks - blocks % breadth
        for piece in range(0, values.shape[1], MOST_PIECES):
            pieces = min(MOST_PIECES, values.shape[1] - piece)
            first, pairs = piece * WIDTH // 2, pieces * WIDTH // 2
            for row in range(height):
                _round_row(values, t + row, piece, pieces, rows, row)
            if height > 1:
                for block in range(0, wide, TILE_BLOCKS):
                    _add_tile(rows, weights, block, first, pairs, sums, t)
                for block in range(wide, blocks):
                    _add_narrow_tile(rows, weights, block, first, pairs, sums, t)
            else:
                for block in range(0, wide, ROW_BLOCKS):
                    _add_row(rows, weights, block, first, pairs, sums, t)
                for block in range(wide, blocks):
                    _add_narrow_row(rows, weights, block, first, pairs, sums, t)
        t += height
