"""The layers of the networks that run live, for a few steps at a time.

Each row is computed by itself, in one order, so the result does not depend on the chunk sizes.
"""

from collections.abc import Sequence

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, load, spread, store, total
from kaldi_mf.kernels.normal import maximum
from kaldi_mf.kernels.products import ROWS, add_product, filled, packed, packed_for_few_rows


class Linear:
    """An (outputs, inputs) matrix and a bias. Rows take the rows of a (n, outputs) bias in turn."""

    def __init__(self, matrix: Array, bias: Array | None = None) -> None:
        self._outputs = len(matrix)
        self._weights = packed(matrix)
        self._bias = _in_lanes(
            np.zeros((1, self._outputs)) if bias is None else np.atleast_2d(bias)
        )

    def __call__(self, values: Array) -> Array:
        """From C-ordered float32 (rows, inputs) to (rows, outputs)."""
        return _linear(values, self._weights, self._bias, self._outputs)


class LiveBlocks:
    """Residual blocks. A step is one row of values, or one row for each band.

    `taps` is (blocks, width, 3 * width), `bias` is (blocks, rows a step, width), and `back` is
    (blocks, width, width). A dilation of 0 puts a block's taps across the rows of a step.
    """

    def __init__(
        self, taps: Array, bias: Array, back: Array,
        dilations: Sequence[int], look_aheads: Sequence[int], norm_floor: float,
    ) -> None:  # fmt: skip
        blocks, width, _ = taps.shape
        by_tap = filled(taps.reshape(blocks, width, 3, width), 3).reshape(blocks, width, -1)
        bias = _in_lanes(bias)
        self.delay = sum(look_aheads)
        """The output for a step comes so many steps after it went in."""
        self._history_shape = 2, blocks, 2 * max(dilations) + 1, *bias.shape[1:]
        self._layers = packed_for_few_rows(by_tap), bias, packed_for_few_rows(back)
        self._sizes = np.array(dilations), np.array(look_aheads), norm_floor

    def empty_history(self) -> Array:
        """Each block's latest inputs, as they are and normalised, before anything was heard."""
        return np.zeros(self._history_shape, np.float32)

    def run(self, values: Array, history: Array, first_step: int, has_ended: bool = False) -> Array:
        """(rows, width) to the same, which are those of `delay` steps earlier.

        `history` is brought up to date. `first_step` numbers the first step of `values`. Where the
        recording `has_ended`, they only push the last steps out.
        """
        return _blocks(values, *self._layers, *self._sizes, history, first_step, has_ended)


def _in_lanes(values: Array) -> Array:
    """(..., columns) to (..., columns / 16, 16)."""
    return filled(values, -1).reshape(*values.shape[:-1], -1, WIDTH)


@kernel
def normalised(values: Array, floor: float) -> Array:
    """Each row of (rows, width) over its root mean square."""
    out = np.empty_like(values)
    for row in range(len(values)):
        power = np.float32(0)
        for column in range(values.shape[1]):
            power += values[row, column] ** 2
        scale = np.float32(1 / np.sqrt(power / values.shape[1] + floor))
        for column in range(values.shape[1]):
            out[row, column] = scale * values[row, column]
    return out


@kernel
def _as_lanes(values: Array) -> Array:
    """(rows, columns) with zeros up to whole lanes, and with the rows that products overrun."""
    rows, columns = values.shape
    lanes = np.zeros((rows + ROWS, -(-columns // WIDTH) * WIDTH), np.float32)
    for row in range(rows):
        for column in range(columns):
            lanes[row, column] = values[row, column]
    return lanes.reshape(rows + ROWS, -1, WIDTH)


@kernel
def _as_rows(lanes: Array, columns: int) -> Array:
    """The inverse of `_as_lanes`."""
    flat = lanes.reshape(len(lanes), -1)
    values = np.empty((len(lanes) - ROWS, columns), np.float32)
    for row in range(len(values)):
        for column in range(columns):
            values[row, column] = flat[row, column]
    return values


@kernel
def _linear(values: Array, weights: Array, bias: Array, outputs: int) -> Array:
    sums = np.empty((len(values) + ROWS, len(weights), WIDTH), np.float32)
    for row in range(len(sums)):
        _copy(bias[row % len(bias)], sums[row], 0)
    add_product(_as_lanes(values), weights, len(values), sums)
    return _as_rows(sums, outputs)


@inner
def _copy(source: Array, out: Array, first_piece: int, scale: float = 1.0) -> None:
    """One row of lanes into another, from that piece on."""
    for piece in range(len(source)):
        store(out, (first_piece + piece,), load(source, (piece,)) * scale)


@inner
def _remember(row: Array, width: int, floor: float, plain: Array, scaled: Array) -> None:
    power = spread(0.0)
    for piece in range(len(row)):
        power += load(row, (piece,)) * load(row, (piece,))
    _copy(row, plain, 0)
    _copy(row, scaled, 0, 1 / np.sqrt(total(power) / width + floor))


@inner
def _splice(scaled: Array, step: int, band: int, dilation: int, out: Array) -> None:
    """The three taps of one row, side by side. Zeros lie beyond the first and the last band."""
    slots, bands, pieces, _ = scaled.shape
    for tap in range(3):
        slot = (step - (2 - tap) * dilation) % slots
        neighbour = band if dilation else band + tap - 1
        is_there = 0 <= neighbour < bands
        _copy(scaled[slot, neighbour if is_there else band], out, tap * pieces, 1.0 * is_there)


@kernel
def _blocks(
    values: Array, taps: Array, bias: Array, back: Array, dilations: Array, look_aheads: Array,
    floor: float, history: Array, first_step: int, has_ended: bool,
) -> Array:  # fmt: skip
    """Step s of a block's inputs lies in slot s of its history, modulo their number."""
    rows, width = values.shape
    _, _, slots, bands, pieces, _ = history.shape
    last_step = first_step - 1 if has_ended else first_step + rows // bands
    hidden = _as_lanes(values)
    inside = np.zeros_like(hidden)
    spliced = np.zeros((len(hidden), 3 * pieces, WIDTH), np.float32)
    for block in range(len(taps)):
        plain, scaled = history[0, block], history[1, block]
        for first_row in range(0, rows, bands):
            step = first_step + first_row // bands
            slot, delayed = step % slots, (step - look_aheads[block]) % slots
            for band in range(bands):
                row = hidden[first_row + band]
                if not 0 <= step <= last_step:  # zeros lie before and after the recording
                    _copy(row, row, 0, 0.0)
                _remember(row, width, floor, plain[slot, band], scaled[slot, band])
            for band in range(bands):
                _splice(scaled, step, band, dilations[block], spliced[first_row + band])
                _copy(bias[block, band], inside[first_row + band], 0)
                _copy(plain[delayed, band], hidden[first_row + band], 0)
        add_product(spliced, taps[block], rows, inside)
        for t in range(rows):
            for piece in range(pieces):
                store(inside, (t, piece), maximum(load(inside, (t, piece)), 0.0))
        add_product(inside, back[block], rows, hidden)
        first_step -= look_aheads[block]  # each look-ahead delays the later blocks
    return _as_rows(hidden, width)
