"""From the conditional means and variances of a frame's cells to its likelihood and its beliefs.

`conditional.py` leaves them in `work`, in the bins' `order`, for sixteen components. A function
here gives the log likelihoods of its cells, and writes their expected clean values and variances to
`out`, which is two arrays of (bins, 16).
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner
from kaldi_mf.kernels.lanes import Lanes, load, spread, sqrt, store
from kaldi_mf.kernels.mixture import MEAN, VARIANCE
from kaldi_mf.kernels.normal import LOG_ROOT_TWO_PI, below_tail, log, maximum, soft_cell, tail_of

LEAST_VARIANCE = 1e-5
# The rows of `work` after MEAN and VARIANCE. The factor takes one for each bin.
DEVIATION, BOUND, GAP, DENSITY, GATHERED, FACTOR = range(2, 8)
FACTORS_A_LOG = 4  # so many share a logarithm. The product of more could leave float32's range
Out = tuple[Array, Array]


@inner
def variance_of(work: Array, j: int) -> Lanes:
    """That of bin j, which rounding may have brought to zero."""
    return maximum(load(work, (VARIANCE, j)), LEAST_VARIANCE)


@inner
def separate_cells(
    noisy: Array, reliable: Array, bounded: bool, known: int, order: Array, work: Array, out: Out
) -> Lanes:
    """Each cell is cut off on its own. The first `known` are at least partly reliable."""
    certain = 0
    while certain < known and reliable[order[certain]] == 1:
        certain += 1
    first_missing = known if bounded else len(noisy)
    score = _reliable_cells(noisy, certain, order, work, out)
    for j in range(certain, first_missing):
        d = order[j]
        mean, variance = load(work, (MEAN, j)), variance_of(work, j)
        part, value, value_variance = soft_cell(noisy[d], reliable[d], mean, variance, bounded)
        score += part
        _write(out, d, value, value_variance)
    return score + _missing_cells(noisy, first_missing, order, work, out)


@inner
def whitened_cells(
    noisy: Array, reliable: Array, bounded: bool, order: Array, work: Array, out: Out
) -> Lanes:
    """Each cell was conditioned on the bounds of the earlier ones, and moves to their estimates."""
    score = spread(0.0)
    for j in range(len(noisy)):
        d = order[j]
        mean, variance = load(work, (MEAN, j)), variance_of(work, j)
        part, value, value_variance = soft_cell(noisy[d], reliable[d], mean, variance, bounded)
        score += part
        store(work, (MEAN, j), (noisy[d] - value) / sqrt(variance))
        store(work, (VARIANCE, j), value_variance / variance)
        for k in range(j):
            entry = load(work, (FACTOR + j, k))
            value -= entry * load(work, (MEAN, k))
            value_variance += entry * entry * load(work, (VARIANCE, k))
        _write(out, d, value, value_variance)
    return score


@inner
def _reliable_cells(noisy: Array, count: int, order: Array, work: Array, out: Out) -> Lanes:
    """`soft_cell` for the first `count`, with fewer logarithms."""
    summed = spread(0.0)
    for first in range(0, count, FACTORS_A_LOG):
        product = spread(1.0)
        for j in range(first, min(first + FACTORS_A_LOG, count)):
            observed, variance = noisy[order[j]], variance_of(work, j)
            error = observed - load(work, (MEAN, j))
            summed += error * error / variance
            product *= variance
            _write(out, order[j], spread(observed), spread(0.0))
        summed += log(product)
    return -0.5 * summed - np.float32(count * LOG_ROOT_TWO_PI)


@inner
def _missing_cells(noisy: Array, start: int, order: Array, work: Array, out: Out) -> Lanes:
    """`soft_cell` for the bounded ones from `start` on.

    A cell is a long chain in which each step waits for the last. Cut into three short loops, the
    chains of several cells overlap in the processor.
    """
    bins = len(noisy)
    for j in range(start, bins):
        deviation = sqrt(variance_of(work, j))
        store(work, (DEVIATION, j), deviation)
        store(work, (BOUND, j), (noisy[order[j]] - load(work, (MEAN, j))) / deviation)
    for j in range(start, bins):
        gap, density = tail_of(load(work, (BOUND, j)))
        store(work, (GAP, j), gap)
        store(work, (DENSITY, j), density)
    score = spread(0.0)
    for first in range(start, bins, FACTORS_A_LOG):
        product = spread(1.0)
        for j in range(first, min(first + FACTORS_A_LOG, bins)):
            gap, density = load(work, (GAP, j)), load(work, (DENSITY, j))
            factor, log_rest, drop, shrink = below_tail(load(work, (BOUND, j)), gap, density)
            product *= factor
            score += log_rest
            value = load(work, (MEAN, j)) - load(work, (DEVIATION, j)) * drop
            _write(out, order[j], value, variance_of(work, j) * shrink)
        score += log(product)
    return score


@inner
def _write(out: Out, d: int, value: Lanes, variance: Lanes) -> None:
    store(out[0], (d,), value)
    store(out[1], (d,), variance)
