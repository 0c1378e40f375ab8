"""Each component's belief about a frame, given the cells that are reliable.

The bins are put in order, reliable first. A Cholesky factorisation that stops after the reliable
columns then leaves their likelihood, and the conditional mean and variance of all the others.
Every value in these kernels is sixteen components wide.
"""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.cells import FACTOR, GATHERED, separate_cells, variance_of, whitened_cells
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    load,
    prefetch,
    spread,
    sqrt,
    store,
    transpose_into,
)
from kaldi_mf.kernels.mixture import COVARIANCE, MEAN, VARIANCE, Mixture
from kaldi_mf.kernels.normal import soft_cell
from kaldi_mf.kernels.shortlist import Shortlist

ROWS = 4  # rows of the factor that are worked out together, sharing their loads
Source = tuple[Array, bool, Array, int]  # the table, `complete`, a block's components, its number


class Beliefs(NamedTuple):
    """For T frames and B blocks of a shortlist."""

    scores: Array
    """(T, B, 16) log likelihoods, without the weights."""
    means: Array
    """(T, B, D, 16) expected clean values."""
    variances: Array
    """(T, B, D, 16) their variances."""


def _allocate(mixture: Mixture, shortlist: Shortlist) -> tuple[Array, Array, Array, Beliefs]:
    """The table to read, the order of the bins, work space and results."""
    frames, blocks, _ = shortlist.components.shape
    bins = mixture.means.shape[1]
    # Rows of odd length spread over the cache's sets.
    work = aligned(FACTOR + bins + ROWS, (bins + WIDTH) | 1, WIDTH)
    work[:] = 0
    results = Beliefs(aligned(frames, blocks, WIDTH), *aligned(2, frames, blocks, bins, WIDTH))
    table = mixture.blocks if shortlist.complete else mixture.rows
    order = np.arange(bins + ROWS, dtype=np.uint32) % np.uint32(bins)
    return table, order, work, results


def given_mask(
    mixture: Mixture,
    shortlist: Shortlist,
    noisy: Array,
    reliable: Array,
    bounded: bool,
    whiten: bool = False,
) -> Beliefs:
    """Each missing cell is cut off at its bound on its own (González, equations 15 to 21).

    With `whiten`, the missing cells are decorrelated first (25 to 27).
    """
    table, order, work, results = _allocate(mixture, shortlist)
    _given_mask(table, *shortlist, noisy, reliable, bounded, whiten, order, work, *results)
    return results


def given_measurement(
    mixture: Mixture, shortlist: Shortlist, measured: Array, errors: Array, ceiling: Array
) -> Beliefs:
    """Every cell is seen through Gaussian error of variance `errors`, and is below `ceiling`."""
    table, order, work, results = _allocate(mixture, shortlist)
    _given_measurement(table, *shortlist, measured, errors, ceiling, order, work, *results)
    return results


@inner
def _sort_bins(reliable: Array, order: Array) -> int:
    """Most reliable first, and how many are reliable at all. Ties keep the bins' order."""
    count = 0
    for d in range(len(reliable)):
        place = d
        while place and reliable[order[place - 1]] < reliable[d]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = d
        count += reliable[d] > 0
    return count


@inner
def _end_of_run(reliable: Array, first: int) -> int:
    """The next frame whose mask is not that of frame `first`."""
    for t in range(first + 1, len(reliable)):
        for d in range(reliable.shape[1]):
            if reliable[t, d] != reliable[first, d]:
                return t
    return len(reliable)


@inner
def _gather(source: Source, row: int, work: Array) -> None:
    """Bring one row of the tables of a shortlist's block to `work[GATHERED]`."""
    table, complete, chosen, _ = source
    if not complete:
        for piece in range(table.shape[2]):
            transpose_into(work[GATHERED], table, chosen, row, piece)


@inner
def _entry(source: Source, row: int, d: int, work: Array) -> Lanes:
    """Bin d of the row that was gathered. When all components take part, it is read in place."""
    table, complete, _, block = source
    return load(table, (block, row, d)) if complete else load(work, (GATHERED, d))


@inner
def _start(source: Source, row: int, order: Array, work: Array) -> None:
    """Copy the components' means or variances to that row of `work`, in the bins' order."""
    _gather(source, row, work)
    for i in range(len(order)):
        store(work, (row, i), _entry(source, row, order[i], work))


@inner
def _update(work: Array, i: int, j: int, entry: Lanes, step: Lanes) -> None:
    """Store entry (i, j) of the factor, and condition bin i's mean and variance on bin j."""
    store(work, (FACTOR + i, j), entry)
    store(work, (MEAN, i), load(work, (MEAN, i)) + entry * step)
    store(work, (VARIANCE, i), load(work, (VARIANCE, i)) - entry * entry)


@inner
def _eliminate(
    source: Source, work: Array, order: Array, j: int, first: int, scale: Lanes, step: Lanes
) -> None:
    """Column j of the factor from row `first` on, and what it does to those bins.

    Spare rows take the overrun of the last group.
    """
    row = COVARIANCE + order[j]
    _gather(source, row, work)
    for i in range(first, len(order) - ROWS, ROWS):
        a = _entry(source, row, order[i], work)
        b = _entry(source, row, order[i + 1], work)
        c = _entry(source, row, order[i + 2], work)
        d = _entry(source, row, order[i + 3], work)
        for k in range(j):
            shared = load(work, (FACTOR + j, k))
            a -= load(work, (FACTOR + i, k)) * shared
            b -= load(work, (FACTOR + i + 1, k)) * shared
            c -= load(work, (FACTOR + i + 2, k)) * shared
            d -= load(work, (FACTOR + i + 3, k)) * shared
        _update(work, i, j, a * scale, step)
        _update(work, i + 1, j, b * scale, step)
        _update(work, i + 2, j, c * scale, step)
        _update(work, i + 3, j, d * scale, step)


@inner
def _condition(
    source: Source, noisy: Array, reliable: Array, known: int, whiten: bool, factorised: bool,
    order: Array, work: Array,
) -> None:  # fmt: skip
    """Leave in `work` each bin's mean and variance, given the earlier ones among the first `known`.

    If `factorised`, `work` holds the factor for this mask already.
    """
    _start(source, MEAN, order, work)
    if not factorised:
        _start(source, VARIANCE, order, work)
    for j in range(known):
        # A soft cell moves the others by its share of what a reliable one would.
        share = np.float32(1) if whiten else reliable[order[j]]
        scale = sqrt(share / variance_of(work, j))
        step = (noisy[order[j]] - load(work, (MEAN, j))) * scale
        if factorised:
            for i in range(j + 1, len(noisy)):
                moved = load(work, (MEAN, i)) + load(work, (FACTOR + i, j)) * step
                store(work, (MEAN, i), moved)
        else:
            _eliminate(source, work, order, j, j + 1, scale, step)


@kernel
def _given_mask(
    table: Array, components: Array, blocks: Array, complete: bool,
    noisy: Array, reliable: Array, bounded: bool, whiten: bool,
    order: Array, work: Array, scores: Array, means: Array, variances: Array,
) -> None:  # fmt: skip
    """A run of frames with one mask and the same components shares a factorisation."""
    first, bins = 0, noisy.shape[1]
    while first < len(noisy):
        known = _sort_bins(reliable[first], order)
        stop = _end_of_run(reliable, first) if complete and not whiten else first + 1
        for block in range(blocks[first]):
            source = table, complete, components[first, block], block
            for t in range(first, stop):
                out = means[t, block], variances[t, block]
                for d in range(bins):  # they will have come when they are written
                    prefetch(out[0], (d,))
                    prefetch(out[1], (d,))
                y, p = noisy[t], reliable[t]
                _condition(source, y, p, bins if whiten else known, whiten, t > first, order, work)
                if whiten:
                    score = whitened_cells(y, p, bounded, order, work, out)
                else:
                    score = separate_cells(y, p, bounded, known, order, work, out)
                store(scores, (t, block), score)
        first = stop


@kernel
def _given_measurement(
    table: Array, components: Array, blocks: Array, complete: bool,
    measured: Array, errors: Array, ceiling: Array,
    order: Array, work: Array, scores: Array, means: Array, variances: Array,
) -> None:  # fmt: skip
    """A Kalman update for each bin in turn, which moves the earlier bins too."""
    reliable = np.float32(1)
    missing = np.float32(0)
    for t in range(len(measured)):
        for block in range(blocks[t]):
            source = table, complete, components[t, block], block
            score = spread(0.0)
            _start(source, MEAN, order, work)
            _start(source, VARIANCE, order, work)
            for d in range(measured.shape[1]):
                mean = load(work, (MEAN, d))
                variance = variance_of(work, d) + errors[t, d]
                score += soft_cell(measured[t, d], reliable, mean, variance, True)[0]
                scale = sqrt(1.0 / variance)
                _eliminate(source, work, order, d, 0, scale, (measured[t, d] - mean) * scale)
            for d in range(measured.shape[1]):
                mean = load(work, (MEAN, d))
                variance = variance_of(work, d)
                part, value, value_variance = soft_cell(
                    ceiling[t, d], missing, mean, variance, True
                )
                score += part
                store(means, (t, block, d), value)
                store(variances, (t, block, d), value_variance)
            store(scores, (t, block), score)
