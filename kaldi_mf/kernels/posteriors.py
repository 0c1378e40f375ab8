"""From the components' likelihoods to their posteriors, and on to one estimate."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, aligned, load, spread, store, total
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.kernels.normal import exp, minimum
from kaldi_mf.kernels.shortlist import Shortlist

# Far enough below the least transition probability to leave float32 results as they are.
NEGLIGIBLE_FORWARD = 1e-10
NEGLIGIBLE_POSTERIOR = 1e-7
ROWS_AT_ONCE = 4  # in `_propagate`


def transition_table(transitions: Array, size: int) -> Array:
    """(2, K, K / 16, 16): the matrix and its transpose, filled up like the mixture."""
    table = aligned(2, size, size)
    table[:] = 0
    count = len(transitions)
    table[0, :count, :count] = transitions
    table[1, :count, :count] = transitions.T
    return table.reshape(2, size, -1, WIDTH)


def posteriors(
    mixture: Mixture, shortlist: Shortlist, scores: Array, transitions: Array | None = None
) -> Array:
    """(T, B, 16) posteriors of a shortlist: frame by frame, or through a `transition_table`."""
    frames = len(scores)
    result = aligned(*shortlist.components.shape)
    table = np.empty((2, 0, 0, WIDTH), np.float32) if transitions is None else transitions
    components = shortlist.components.reshape(frames, -1)
    weights = np.exp(mixture.log_weights)
    scores = scores.reshape(result.shape)
    _posteriors(components, shortlist.blocks, scores, weights, table, result)
    return result


@inner
def _propagate(
    components: Array, count: int, shares: Array, gates: Array, least: float, matrix: Array,
    scratch: tuple[Array, Array], sums: Array,
) -> None:  # fmt: skip
    """`sums` = those rows of `matrix` whose gate is over `least`, each times its share.

    The rows are listed without a branch, which would be unpredictable, and added four at a time.
    """
    rows, scales = scratch
    kept = 0
    for slot in range(count):
        rows[kept] = components[slot]
        scales[kept] = shares[slot]
        kept += gates[slot] > least
    for spare in range(kept, kept + ROWS_AT_ONCE):
        rows[spare] = 0
        scales[spare] = 0
    for block in range(len(sums)):
        store(sums, (block,), 0.0)
    for i in range(0, kept, ROWS_AT_ONCE):
        a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        p, q, r, s = scales[i], scales[i + 1], scales[i + 2], scales[i + 3]
        for block in range(len(sums)):
            summed = load(sums, (block,)) + load(matrix, (a, block)) * p
            summed += load(matrix, (b, block)) * q
            summed += load(matrix, (c, block)) * r
            store(sums, (block,), summed + load(matrix, (d, block)) * s)


@inner
def _normalise(values: Array, blocks: int) -> None:
    """Scale the first blocks so that they sum to one."""
    summed = spread(1e-37)
    for block in range(blocks):
        summed += load(values, (block,))
    scale = np.float32(1) / total(summed)
    for block in range(blocks):
        store(values, (block,), load(values, (block,)) * scale)


@kernel
def _posteriors(
    components: Array, blocks: Array, scores: Array, weights: Array, table: Array, result: Array
) -> None:
    """Forward filtering, then backward smoothing of its posteriors (González, 38 to 46).

    A slot is a place in a frame's shortlist. With an empty `table`, frames are independent.
    """
    frames = len(scores)
    chained = table.shape[1] > 0
    slots = result.reshape(frames, -1)  # the posteriors, by slot
    flat_scores = scores.reshape(frames, -1)
    priors = np.empty_like(slots)  # each slot's probability, given the earlier frames
    prior_blocks = priors.reshape(result.shape)
    sums = weights.copy()  # what the last step passed on to each component
    sum_blocks = sums.reshape(-1, WIDTH)
    longest = slots.shape[1] + ROWS_AT_ONCE
    scratch = np.empty(longest, np.int32), np.empty(longest, np.float32)
    for t in range(frames):
        count = blocks[t] * WIDTH
        peak = np.float32(-np.inf)
        for slot in range(count):
            priors[t, slot] = sums[components[t, slot]]
            score = flat_scores[t, slot] if priors[t, slot] > 0 else peak
            peak = score if score > peak else peak
        for block in range(blocks[t]):
            likelihood = exp(minimum(load(scores, (t, block)) - peak, 0.0))
            store(result, (t, block), likelihood * load(prior_blocks, (t, block)))
        _normalise(result[t], blocks[t])
        if chained:
            _propagate(
                components[t], count, slots[t], slots[t], NEGLIGIBLE_FORWARD, table[0],
                scratch, sum_blocks,
            )  # fmt: skip
    if not chained:
        return
    for t in range(frames - 1, 0, -1):
        count = blocks[t] * WIDTH
        for slot in range(count):
            priors[t, slot] = slots[t, slot] / (priors[t, slot] + np.float32(1e-30))
        _propagate(
            components[t], count, priors[t], slots[t], NEGLIGIBLE_POSTERIOR, table[1],
            scratch, sum_blocks,
        )  # fmt: skip
        for slot in range(blocks[t - 1] * WIDTH):
            slots[t - 1, slot] *= sums[components[t - 1, slot]]
        _normalise(result[t - 1], blocks[t - 1])


def expectation(
    shortlist: Shortlist, weights: Array, means: Array, variances: Array
) -> tuple[Array, Array]:
    """(T, D) mean and variance of the components' beliefs, weighed (González, 7 and 11)."""
    mean, variance = np.empty((2, len(means), means.shape[2]), np.float32)
    sums = aligned(2, means.shape[2], WIDTH)
    _expectation(shortlist.blocks, weights, means, variances, sums, mean, variance)
    return mean, variance


@kernel
def _expectation(
    blocks: Array, weights: Array, means: Array, variances: Array, sums: Array,
    mean: Array, variance: Array,
) -> None:  # fmt: skip
    """The beliefs are read in the order in which they lie, since they do not fit the cache."""
    bins = mean.shape[1]
    heavy = np.empty(weights.shape[1], np.intp)  # the blocks whose weight is not negligible
    for t in range(len(weights)):
        count = 0
        for block in range(blocks[t]):
            heavy[count] = block
            count += total(load(weights, (t, block))) > NEGLIGIBLE_POSTERIOR
        for d in range(bins):
            store(sums, (0, d), 0.0)
            store(sums, (1, d), 0.0)
        for i in range(count):
            block, weight = heavy[i], load(weights, (t, heavy[i]))
            for d in range(bins):
                store(sums, (0, d), load(sums, (0, d)) + weight * load(means, (t, block, d)))
                store(sums, (1, d), load(sums, (1, d)) + weight * load(variances, (t, block, d)))
        for d in range(bins):
            mean[t, d] = total(load(sums, (0, d)))
            second = load(sums, (1, d))
            for i in range(count):
                error = load(means, (t, heavy[i], d)) - mean[t, d]
                second += load(weights, (t, heavy[i])) * error * error
            variance[t, d] = total(second)


@kernel
def best_path(scores: Array, log_weights: Array, log_transitions: Array) -> Array:
    """(T,) the likeliest sequence of components, for (T, K) log likelihoods."""
    frames, count = scores.shape
    best = np.full((frames, count), -np.inf, np.float32)
    path = np.empty(frames, np.int32)
    best[0] = log_weights + scores[0]
    for t in range(1, frames):
        now = best[t]
        before = best[t - 1] - best[t - 1].max()
        for i in range(count):
            for j in range(count):
                reached = before[i] + log_transitions[i, j]
                now[j] = reached if reached > now[j] else now[j]
        now += scores[t]
    path[-1] = best[-1].argmax()
    for t in range(frames - 2, -1, -1):
        path[t] = (best[t] + log_transitions[:, path[t + 1]]).argmax()
    return path
