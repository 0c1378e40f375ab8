"""Pruning: a cheap score for every component, and the few that are worth an exact one."""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.kernels.lanes import (
    WIDTH,
    aligned,
    load,
    spread,
    store,
    total,
    where_less,
    whole_lanes,
)
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.kernels.normal import maximum, minimum

BISECTIONS = 14


class Shortlist(NamedTuple):
    """Frame t takes the first `blocks[t]` blocks of `components[t]`, which is (B, 16)."""

    components: Array
    blocks: Array
    complete: bool
    """Whether every frame takes all the components, in their own order."""


def everything(mixture: Mixture, frames: int) -> Shortlist:
    """The shortlist that prunes nothing."""
    components = np.tile(np.arange(mixture.size, dtype=np.int32), frames).reshape(frames, -1, WIDTH)
    return Shortlist(components, np.full(frames, components.shape[1], np.int32), True)


def best(scores: Array, beam: float, most: int) -> Shortlist:
    """Those of (T, K) scores within `beam` of the best, up to `most`, filled up to whole blocks."""
    frames, size = scores.shape
    components = np.zeros((frames, whole_lanes(min(most, size)) // WIDTH, WIDTH), np.int32)
    blocks = np.empty(frames, np.int32)
    _best(scores.reshape(frames, -1, WIDTH), beam, components.reshape(frames, -1), blocks)
    return Shortlist(components, blocks, False)


@kernel
def _best(scores: Array, beam: float, components: Array, blocks: Array) -> None:
    """Bisects for the threshold that lets the wanted number through: faster than sorting.

    At least `wanted` scores reach `low`, and at most that many reach `high`.
    """
    size = scores.shape[1] * WIDTH
    passed = np.empty(size + 1, np.int32)
    peaks = np.empty((1, WIDTH), np.float32)
    for t in range(len(scores)):
        flat = scores[t].reshape(size)
        highest = load(scores, (t, 0))
        for block in range(scores.shape[1]):
            highest = maximum(highest, load(scores, (t, block)))
        store(peaks, (0,), highest)
        peak = peaks.max()
        threshold = peak - beam
        low = -np.inf
        high = peak + 1e-3
        wanted = 0
        for _ in range(BISECTIONS):
            above = spread(0.0)
            for block in range(scores.shape[1]):
                above += where_less(load(scores, (t, block)), threshold, 0.0, 1.0)
            count = int(total(above))
            if not wanted:  # those within the beam, filled up to whole blocks
                wanted = min(max(-(-count // WIDTH), 1) * WIDTH, components.shape[1])
            if count >= wanted:
                low = threshold
            else:
                high = threshold
            if count == wanted:
                high = low
                break
            # Until some threshold has let enough through, go four times as far below the peak.
            threshold = (low + high) / 2 if low > -np.inf else 4 * threshold - 3 * peak - 1
        # Take all that reach `high`, and fill up with those between the two thresholds.
        count = 0
        for score_from, score_to in ((high, np.inf), (low, high)):
            for k in range(size if count < wanted else 0):
                passed[count] = k
                count += (flat[k] >= score_from) & (flat[k] < score_to)
        for slot in range(wanted):
            components[t, slot] = passed[slot]
        blocks[t] = wanted // WIDTH


def rough_scores(mixture: Mixture, noisy: Array, reliable: Array, bounded: bool) -> Array:
    """(T, K) log posteriors, roughly: a bin depends on the one before it, if that is reliable."""
    scores = aligned(len(noisy), mixture.size // WIDTH, WIDTH)
    log_weights = mixture.log_weights.reshape(-1, WIDTH)
    _rough_scores(mixture.chain, log_weights, noisy, reliable, np.float32(bounded), scores)
    return scores.reshape(len(noisy), -1)


@kernel
def _rough_scores(
    chain: Array,
    log_weights: Array,
    noisy: Array,
    reliable: Array,
    bounded: np.float32,
    scores: Array,
) -> None:
    """y is a cell's value, p its reliability, and z the value in deviations from its mean."""
    for block in range(len(chain)):
        for t in range(len(noisy)):
            score = load(log_weights, (block,))
            before = np.float32(0)
            given = 0  # 1 if the bin before is reliable
            for d in range(noisy.shape[1]):
                y = noisy[t, d]
                p = reliable[t, d]
                offset = load(chain, (block, d, given, 0))
                mean = offset + load(chain, (block, d, given, 1)) * before
                z = (y - mean) * load(chain, (block, d, given, 2))
                short = minimum(z - 1.4, 0.0)  # log Phi(z) is near -0.36 of its square
                heard = 0.5 * z * z + load(chain, (block, d, given, 3))
                score -= heard * p + short * short * (np.float32(0.36) * (bounded - bounded * p))
                before = y
                given = int(p > 0.5)
            store(scores, (t, block), score)
