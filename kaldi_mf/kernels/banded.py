"""The narrow-band layers of the network in `network/banded.py`.

Values are (bands, rows, columns / 16, 16), so that one band's steps stay in the cache.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, aligned, load, spread, store, whole_lanes, zeros
from kaldi_mf.kernels.normal import maximum
from kaldi_mf.kernels.products import (
    FROM_INPUTS,
    READ,
    ROWS,
    TO_OUTPUTS,
    WRITTEN,
    add_product,
    convolve,
    filled,
    packed,
    packed_taps,
)
from kaldi_mf.kernels.residual import normalise


class BandBlocks:
    """The blocks on one side of the trunk. A dilation of 0 has its taps across the bands."""

    def __init__(
        self, weights: Mapping[str, Array], first: int, dilations: Sequence[int], norm_floor: float
    ) -> None:
        own = slice(first, first + len(dilations))
        taps, bias = weights["band_taps"][own], filled(weights["band_bias"][own], 2)
        bias = bias.reshape(*bias.shape[:2], -1, WIDTH)
        self._layers = packed_taps(taps), bias, packed(weights["band_back"][own])
        self._dilations = np.array(dilations, np.int64)
        self._width = taps.shape[1]
        self._norm_floor = norm_floor

    def run(self, values: Array, count: int) -> Array:
        """Add to `count` steps of the values in place, and give them normalised."""
        tiles = count // WRITTEN + int(self._dilations.max()) + ROWS
        work = zeros(2, READ, tiles, *values.shape[2:])
        normalised = aligned(*values.shape)
        normalised[:, count:] = 0
        activations = zeros(WRITTEN, *values.shape[1:])
        sizes = self._width, self._norm_floor, count
        _run(*self._layers, self._dilations, *sizes, work, activations, values, normalised)
        return normalised


def in_lanes(values: Array) -> Array:
    """(bands, steps, columns) with zeros up to whole lanes, and the rows that products overrun."""
    bands, steps, columns = values.shape
    lanes = zeros(bands, steps + ROWS, whole_lanes(columns))
    lanes[:, :steps, :columns] = values
    return lanes.reshape(bands, steps + ROWS, -1, WIDTH)


@kernel
def add_products(values: Array, weights: Array, count: int, sums: Array) -> None:
    """`add_product` for each band. Each of the three holds all the bands, or one for all."""
    for band in range(max(len(values), len(sums))):
        add_product(
            values[band % len(values)], weights[band % len(weights)], count, sums[band % len(sums)]
        )


@inner
def _across_bands(
    normalised: Array, first: int, taps: Array, count: int, work: Array, out: Array
) -> None:
    """`convolve` with the bands in place of the steps, for the `WRITTEN` bands from `first` on.

    Each step is a tile, so it takes as many at a time as `work` holds.
    """
    evaluated = work[0]
    products = work[1]
    most = evaluated.shape[1] // ROWS * ROWS
    for start in range(0, count, most):
        tiles = min(most, count - start)
        for tile in range(tiles):
            for block in range(out.shape[2]):
                for point in range(READ):
                    summed = spread(0.0)
                    for i in range(READ):
                        band = first + i - 1
                        if 0 <= band < len(normalised):
                            value = load(normalised, (band, start + tile, block))
                            summed += value * FROM_INPUTS[point, i]
                    store(evaluated, (point, tile, block), summed)
                    store(products, (point, tile, block), 0.0)
        for point in range(READ):
            add_product(evaluated[point], taps[point], tiles, products[point])
        for tile in range(tiles):
            for block in range(out.shape[2]):
                for i in range(WRITTEN):
                    summed = spread(0.0)
                    for point in range(READ):
                        summed += load(products, (point, tile, block)) * TO_OUTPUTS[i, point]
                    store(out, (i, start + tile, block), summed)


@kernel
def _run(
    taps: Array, bias: Array, back: Array, dilations: Array, width: int, floor: float, count: int,
    work: Array, activations: Array, values: Array, normalised: Array,
) -> None:  # fmt: skip
    """The bands must number a multiple of `WRITTEN`."""
    for layer in range(len(taps) + 1):
        for band in range(len(values)):
            normalise(values[band], count, width, floor, normalised[band])
        for band in range(len(values) if layer < len(taps) else 0):
            own = activations[0 if dilations[layer] else band % WRITTEN]
            if dilations[layer]:
                convolve(normalised[band], taps[layer], count, dilations[layer], work, own)
            elif band % WRITTEN == 0:
                _across_bands(normalised, band, taps[layer], count, work, activations)
            for t in range(count):
                for block in range(own.shape[1]):
                    shifted = load(own, (t, block)) + load(bias, (layer, band, block))
                    store(own, (t, block), maximum(shifted, 0.0))
            add_product(own, back[layer], count, values[band])
