"""Matrix products and convolution over time, with weights that are laid out once.

An utterance has so few rows that BLAS spends much of each call rearranging the weights. Here
`packed` does that when the model is loaded. Rows of values are (rows, columns / 16, 16).
"""

import os

import numpy as np
from numba import types
from numba.extending import overload

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import unknown
from kaldi_mf.kernels import short_products
from kaldi_mf.kernels.compiling import inner
from kaldi_mf.kernels.lanes import (
    HAS_512_BITS,
    READS_HALVES,
    WIDTH,
    Lanes,
    aligned,
    in_blocks,
    load,
    prefetch,
    spread,
    store,
)

VARIABLE = "KALDI_MF_PRODUCTS"
KINDS = "float32", "int16"
ROWS = 6  # worked on together: enough sums to keep the multipliers busy, and they fit AVX2
FEW_ROWS = 2  # so many or fewer are taken one by one, as a live stream's short calls need
ROW_BLOCKS = 4  # of outputs, that a single row works on together
AHEAD = 4  # cache lines of the next weights that are fetched for each sixteen that are used
Group = tuple[Lanes, ...]
"""One block's sums in `ROWS` rows."""

# Winograd's F(4, 3) gives four outputs of a three-tap filter for six products in place of twelve.
# It evaluates the taps and six inputs as polynomials at these points and at infinity, multiplies
# them there, and interpolates.
POINTS = np.array([0, 1, -1, 2, -0.5])
READ = 6  # input rows of a tile
WRITTEN = 4  # output rows of a tile


def _evaluation(terms: int) -> Array:
    """(6, terms) matrix from a polynomial's coefficients to its values at the points."""
    return np.vstack([np.vander(POINTS, terms, increasing=True), np.eye(terms)[-1]])


FROM_TAPS = as_float32(_evaluation(3))
FROM_INPUTS = as_float32(np.linalg.inv(_evaluation(READ)).T)
TO_OUTPUTS = as_float32(_evaluation(WRITTEN).T)


def filled(values: Array, *axes: int) -> Array:
    """With zeros up to whole lanes along those axes."""
    padding = [(0, 0)] * values.ndim
    for axis in axes:
        padding[axis] = (0, -values.shape[axis] % WIDTH)
    return np.pad(as_float32(values), padding)


def are_short() -> bool:
    """Whether products are done in 16 bits: where that is asked for, and the processor has them."""
    wanted = os.environ.get(VARIABLE) or KINDS[0]
    if wanted not in KINDS:
        raise unknown(VARIABLE, wanted, KINDS)
    return wanted == "int16" and short_products.IS_SUPPORTED


def packed(weights: Array) -> Array:
    """(..., outputs, inputs) to (..., outputs / 16, inputs, 16), or to `short_products`' form."""
    whole = filled(weights, -2, -1)
    blocks = in_blocks(whole.reshape(-1, whole.shape[-1]))
    blocks = blocks.reshape(*whole.shape[:-2], -1, *blocks.shape[1:])
    return short_products.shortened(blocks) if are_short() else blocks


def packed_for_few_rows(weights: Array) -> Array:
    """`packed`, but as the bits of float16 where that changes no weight, as in a model file.

    A product of a few rows waits for its weights to be read, so half the bytes take half the time.
    """
    blocks = packed(weights)
    if blocks.dtype != np.float32 or not READS_HALVES:
        return blocks
    halves = aligned(*blocks.shape[:-1], WIDTH // 2).view(np.float16)
    with np.errstate(over="ignore"):
        halves[:] = blocks
    return halves.view(np.uint16) if np.array_equal(halves, blocks) else blocks


def packed_taps(taps: Array) -> Array:
    """(..., outputs, 3 * inputs) to what `convolve` takes: six packed matrices."""
    by_tap = taps.reshape(*taps.shape[:-1], 3, -1)
    return packed(np.swapaxes(FROM_TAPS @ by_tap, -2, -3))


def add_product(values: Array, weights: Array, count: int, sums: Array) -> None:
    """`sums += values @ weights.T` in `count` rows, and perhaps on to a multiple of ROWS."""
    raise NotImplementedError("only a kernel can call this")


@overload(add_product, jit_options={"_nrt": False})
def _by_type(values, weights, count, sums):  # type: ignore[no-untyped-def]
    """Numba asks for the same signature as the function that this gives."""
    add = short_products.add_short_product if weights.dtype == types.int16 else _add_float_product
    return lambda values, weights, count, sums: add(values, weights, count, sums)


@inner
def _add_float_product(values: Array, weights: Array, count: int, sums: Array) -> None:
    """Both ways add a sum's terms in the same order, so a row's result is the same bit for bit."""
    if count > FEW_ROWS:
        _add_groups(values, weights, count, sums)
    else:
        for t in range(count):
            _add_row(values[t], weights, sums[t])


@inner
def _add_row(values: Array, weights: Array, sums: Array) -> None:
    """Where the blocks run out, the last is worked out again."""
    last = len(weights) - 1
    for i in range(0, len(weights), ROW_BLOCKS):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = load(sums, (i,)), load(sums, (j,)), load(sums, (k,)), load(sums, (m,))
        for piece in range(len(values)):
            for lane in range(WIDTH):
                value, line = values[piece, lane], piece * WIDTH + lane
                a += load(weights, (i, line)) * value
                b += load(weights, (j, line)) * value
                c += load(weights, (k, line)) * value
                d += load(weights, (m, line)) * value
        for block, summed in ((i, a), (j, b), (k, c), (m, d)):
            store(sums, (block,), summed)


@inner
def _add_groups(values: Array, weights: Array, count: int, sums: Array) -> None:
    """Where the registers hold three blocks' sums, each value is loaded a third as often."""
    wide = len(weights) - len(weights) % 3 if HAS_512_BITS else 0
    for block in range(0, wide, 3):
        for t in range(0, count, ROWS):
            _add_three_blocks(values, weights, t, block, sums)
    for block in range(wide, len(weights)):
        for t in range(0, count, ROWS):
            _add_block(values, weights, t, block, sums)


@inner
def _add_block(values: Array, weights: Array, t: int, block: int, sums: Array) -> None:
    group = _loaded(sums, t, block)
    for piece in range(values.shape[1]):
        for line in range(AHEAD):
            prefetch(weights, (block + 1, (t // ROWS * values.shape[1] + piece) * AHEAD + line))
        for lane in range(WIDTH):
            weight = load(weights, (block, piece * WIDTH + lane))
            group = _plus(group, weight, values, t, piece, lane)
    _store(sums, t, block, group)


@inner
def _add_three_blocks(values: Array, weights: Array, t: int, block: int, sums: Array) -> None:
    a, b, c = _loaded(sums, t, block), _loaded(sums, t, block + 1), _loaded(sums, t, block + 2)
    for piece in range(values.shape[1]):
        for line in range(3 * AHEAD):
            ahead = (t // ROWS * values.shape[1] + piece) * 3 * AHEAD + line
            prefetch(weights, (block + 3, ahead))
        for lane in range(WIDTH):
            line = piece * WIDTH + lane
            a = _plus(a, load(weights, (block, line)), values, t, piece, lane)
            b = _plus(b, load(weights, (block + 1, line)), values, t, piece, lane)
            c = _plus(c, load(weights, (block + 2, line)), values, t, piece, lane)
    _store(sums, t, block, a)
    _store(sums, t, block + 1, b)
    _store(sums, t, block + 2, c)


@inner
def _loaded(sums: Array, t: int, block: int) -> Group:
    return (
        load(sums, (t, block)),
        load(sums, (t + 1, block)),
        load(sums, (t + 2, block)),
        load(sums, (t + 3, block)),
        load(sums, (t + 4, block)),
        load(sums, (t + 5, block)),
    )


@inner
def _plus(group: Group, weight: Lanes, values: Array, t: int, piece: int, lane: int) -> Group:
    return (
        group[0] + weight * values[t, piece, lane],
        group[1] + weight * values[t + 1, piece, lane],
        group[2] + weight * values[t + 2, piece, lane],
        group[3] + weight * values[t + 3, piece, lane],
        group[4] + weight * values[t + 4, piece, lane],
        group[5] + weight * values[t + 5, piece, lane],
    )


@inner
def _store(sums: Array, t: int, block: int, group: Group) -> None:
    for row, value in enumerate(group):
        store(sums, (t + row, block), value)


@inner
def convolve(values: Array, taps: Array, count: int, reach: int, work: Array, out: Array) -> None:
    """Row t of `out` from rows t - reach, t and t + reach of `values`, with zeros past its ends.

    A tile is four rows that are `reach` apart. `work` is (2, READ, tiles, columns / 16, 16).
    """
    evaluated = work[0]
    products = work[1]
    blocks = values.shape[1]
    rounds, left = divmod(count, WRITTEN * reach)
    tiles = rounds * reach + min(left, reach)
    for tile in range(tiles):
        first = tile // reach * WRITTEN * reach + tile % reach
        for block in range(blocks):
            for point in range(READ):
                summed = spread(0.0)
                for i in range(READ):
                    t = first + (i - 1) * reach
                    if 0 <= t < count:
                        summed += load(values, (t, block)) * FROM_INPUTS[point, i]
                store(evaluated, (point, tile, block), summed)
                store(products, (point, tile, block), 0.0)
    for point in range(READ):
        add_product(evaluated[point], taps[point], tiles, products[point])
    for tile in range(tiles):
        first = tile // reach * WRITTEN * reach + tile % reach
        for i in range(WRITTEN):
            for block in range(blocks if first + i * reach < count else 0):
                summed = spread(0.0)
                for point in range(READ):
                    summed += load(products, (point, tile, block)) * TO_OUTPUTS[i, point]
                store(out, (first + i * reach, block), summed)
