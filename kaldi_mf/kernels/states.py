"""Likelihoods of a recogniser's states, for `recognition/likelihoods.py`.

There are G Gaussians in S states. State s owns those from `starts[s]` up to `starts[s + 1]`.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel

NEGLIGIBLE_NATS = 16.0  # below the best Gaussian of a state


@kernel
def sum_by_state(scores: Array, starts: Array) -> Array:
    """(T, G) log likelihoods of Gaussians to (T, S) of states."""
    sums = np.empty((len(scores), len(starts) - 1), np.float32)
    for t in range(len(scores)):
        for s in range(len(starts) - 1):
            peak = scores[t, starts[s]]
            for g in range(starts[s], starts[s + 1]):
                peak = max(peak, scores[t, g])
            total = np.float32(0)
            for g in range(starts[s], starts[s + 1]):
                if scores[t, g] > peak - NEGLIGIBLE_NATS:
                    total += np.exp(scores[t, g] - peak)
            sums[t, s] = peak + np.log(total)
    return sums


@kernel
def imputed_scores(
    scores: Array, starts: Array, means: Array, curvatures: Array, log_peaks: Array,
    frames: Array, reliable: Array, bounded: Array,
) -> Array:  # fmt: skip
    """(T, G) log likelihood of each Gaussian on its state's completion of the frame.

    Without bounds, the completion is the Gaussians' means weighed by their marginal `scores`
    (Cooke, equations 6 and 7). With bounds, it is the likeliest one's mean, lowered to them.
    `curvatures` is (G, D) -1 / (2 variance), `log_peaks` is (G,) weighted log density at the
    mean, and `bounded` is (D,) booleans.
    """
    size = frames.shape[1]
    has_bounds = bounded.any()
    result = np.empty((len(frames), len(means)), np.float32)
    filled = np.empty(size, np.float32)
    for t in range(len(frames)):
        ceiling = np.where(bounded, frames[t], np.float32(np.inf))
        for s in range(len(starts) - 1):
            best = starts[s]
            for g in range(starts[s], starts[s + 1]):
                best = g if scores[t, g] > scores[t, best] else best
            total = np.float32(0)
            filled[:] = 0
            for g in range(best, best + 1) if has_bounds else range(starts[s], starts[s + 1]):
                share = np.exp(max(scores[t, g] - scores[t, best], np.float32(-40)))
                total += share
                for d in range(size):
                    filled[d] += share * means[g, d]
            for d in range(size):
                guess = min(filled[d] / total, ceiling[d])
                filled[d] = guess + reliable[t, d] * (frames[t, d] - guess)
            for g in range(starts[s], starts[s + 1]):
                score = log_peaks[g]
                for d in range(size):
                    error = filled[d] - means[g, d]
                    score += curvatures[g, d] * error * error
                result[t, g] = score
    return result
