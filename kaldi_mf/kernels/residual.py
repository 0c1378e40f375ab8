"""The layers of the network in `network/residual.py`, as one kernel."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, load, spread, store, total, whole_lanes, zeros
from kaldi_mf.kernels.normal import maximum
from kaldi_mf.kernels.products import (
    READ,
    ROWS,
    WRITTEN,
    add_product,
    convolve,
    filled,
    packed,
    packed_taps,
)

# The kernel allocates nothing. If it did, loading it would import much of Numba, at every start.
SPARE_ARRAYS = 4


class Blocks:
    """The weights, laid out for the kernel. They are named as in `ResidualConfig`."""

    def __init__(
        self, steps: Array, taps: Array, context: Array, bias: Array, back: Array, output: Array,
        dilations: Array, norm_floor: float,
    ) -> None:  # fmt: skip
        self._outputs, self._width = output.shape
        self._first = packed(steps)
        self._last = packed(output)
        bias = filled(bias, 1).reshape(len(bias), -1, WIDTH)
        self._layers = packed_taps(taps), packed(context), bias, packed(back), dilations
        self._spare_tiles = int(dilations.max()) + ROWS
        self._norm_floor = norm_floor

    def run(self, steps: Array, start: Array) -> Array:
        """(T, inputs) to (T, outputs). `start` is (width,) or (T, width), for the first layer."""
        count = len(steps)
        blocks = len(self._first)
        rows = count + ROWS  # the products overrun by up to one group of rows
        inputs = zeros(rows, whole_lanes(steps.shape[1]))
        hidden = zeros(rows, blocks * WIDTH)
        outputs = zeros(rows, len(self._last) * WIDTH)
        inputs[:count, : steps.shape[1]] = steps
        hidden[:count, : self._width] = start
        work = zeros(2, READ, count // WRITTEN + self._spare_tiles, blocks, WIDTH)
        spare = zeros(SPARE_ARRAYS, rows, blocks, WIDTH)
        _run(
            self._first, *self._layers, self._last, self._width, self._norm_floor, count, work,
            spare, *(values.reshape(rows, -1, WIDTH) for values in (inputs, hidden, outputs)),
        )  # fmt: skip
        return outputs[:count, : self._outputs]


@inner
def normalise(hidden: Array, count: int, width: int, floor: float, out: Array) -> None:
    """Each row over its root mean square."""
    for t in range(count):
        power = spread(0.0)
        for block in range(hidden.shape[1]):
            power += load(hidden, (t, block)) * load(hidden, (t, block))
        scale = 1 / np.sqrt(total(power) / width + floor)
        for block in range(hidden.shape[1]):
            store(out, (t, block), load(hidden, (t, block)) * scale)


@kernel
def _run(
    first: Array, taps: Array, context: Array, bias: Array, back: Array, dilations: Array,
    last: Array, width: int, floor: float, count: int, work: Array,
    spare: Array, inputs: Array, hidden: Array, outputs: Array,
) -> None:  # fmt: skip
    """Each layer normalises, convolves, adds a term from the mean over time, and rectifies."""
    normalised, activations, mean, shift = spare[0], spare[1], spare[2], spare[3]
    add_product(inputs, first, count, hidden)
    for layer in range(len(taps)):
        normalise(hidden, count, width, floor, normalised)
        for block in range(len(first)):
            summed = spread(0.0)
            for t in range(count):
                summed += load(normalised, (t, block))
            store(mean, (0, block), summed / count)
            store(shift, (0, block), load(bias, (layer, block)))
        add_product(mean, context[layer], 1, shift)
        convolve(normalised, taps[layer], count, dilations[layer], work, activations)
        for t in range(count):
            for block in range(len(first)):
                shifted = load(activations, (t, block)) + load(shift, (0, block))
                store(activations, (t, block), maximum(shifted, 0.0))
        add_product(activations, back[layer], count, hidden)
    normalise(hidden, count, width, floor, normalised)
    add_product(normalised, last, count, outputs)
