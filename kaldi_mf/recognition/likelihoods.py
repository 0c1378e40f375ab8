"""State likelihoods with missing data (Cooke et al. 2001; Raj et al. 2004, section 3).

Marginalisation integrates the missing cells out, up to their observed values if it is bounded.
State-based imputation fills them in anew for each state, and then scores the whole frame.
A missing delta has no bound.
"""

from functools import cached_property

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.features.normalise import add_deltas, delta_filters, neighbourhoods
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.kernels.diagonal import marginal_scores
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.recognition.options import LikelihoodOptions
from kaldi_mf.tables.kaldi_model import AcousticModel

CHUNK_CELLS = 2**20
MOST_DELTAS = 3
NEGLIGIBLE = 16.0  # nats below the best Gaussian of a state


def with_delta_masks(reliable: Array, order: int) -> Array:
    """A delta is as reliable as the least reliable cell that it is made from."""
    filters = delta_filters(order)
    return np.hstack(
        [neighbourhoods(reliable, len(f))[..., np.abs(f) > 1e-9].min(2) for f in filters]
    )


def reliable_means(noisy: Array, reliable: Array) -> Array:
    """A bin with no reliable cell falls back on all its cells."""
    weights = reliable + 1e-6
    return (noisy * weights).sum(axis=0) / weights.sum(axis=0)


class Scorer:
    def __init__(self, model: AcousticModel) -> None:
        self.model = model
        self._log_weights = np.log(np.maximum(model.weights, 1e-30))
        self._log_peaks = self._log_weights - 0.5 * np.log(2 * np.pi * model.variances).sum(axis=1)

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self.model.weights, self.model.means, self.model.variances)

    @cached_property
    def _coefficients(self) -> Array:
        _, means, variances, _ = self.model
        constants = self._log_peaks - 0.5 * (means**2 / variances).sum(axis=1)
        return np.column_stack([constants, means / variances, -0.5 / variances])

    def gaussian_scores(self, frames: Array, gaussians: Array | slice = slice(None)) -> Array:
        """(T, G) weighted log densities of whole frames."""
        terms = np.column_stack([np.ones(len(frames)), frames, frames.astype(np.float64) ** 2])
        return as_float32(terms @ self._coefficients[gaussians].T)

    def scores(self, noisy: Array, reliable: Array | None, options: LikelihoodOptions) -> Array:
        """(T, states) log likelihoods of features without deltas."""
        result = np.empty((len(noisy), len(self.model.starts) - 1), np.float32)
        if not noisy.size:
            return result[:0]
        streams, rest = divmod(self.model.means.shape[1], bins := noisy.shape[1])
        if rest or not 1 <= streams <= MOST_DELTAS + 1:
            raise KaldiMfError(
                f"The model has {self.model.means.shape[1]} dimensions, which {bins} columns and "
                "their deltas do not make. It must be trained on these features, without LDA"
            )
        mask = np.ones_like(noisy) if reliable is None or options.missing == "none" else reliable
        noisy = noisy - reliable_means(noisy, mask) if options.remove_means else noisy
        frames, mask = (
            add_deltas(noisy, streams - 1),
            as_float32(with_delta_masks(mask, streams - 1)),
        )
        bounded = (np.arange(frames.shape[1]) < bins) & options.missing.startswith("bounded")
        step = CHUNK_CELLS // len(self.model.weights) + 1
        for start in range(0, len(frames), step):
            span = slice(start, start + step)
            result[span] = self._chunk(frames[span], mask[span], bounded, options.missing)
        return result

    def _chunk(self, frames: Array, mask: Array, bounded: Array, missing: str) -> Array:
        if missing == "none":
            return sum_by_state(self.gaussian_scores(frames), self.model.starts)
        scores = marginal_scores(self._mixture, frames, mask, bounded)
        scores += self._mixture.log_weights
        if missing.endswith("marginal"):
            return sum_by_state(scores, self.model.starts)
        tables = map(as_float32, (self.model.means, -0.5 / self.model.variances, self._log_peaks))
        means, curvatures, peaks = tables
        scores = _imputed(
            scores, self.model.starts, means, curvatures, peaks, frames, mask, bounded
        )
        return sum_by_state(scores, self.model.starts)


@kernel
def sum_by_state(scores: Array, starts: Array) -> Array:
    """(T, G) log likelihoods of Gaussians to (T, S) of states."""
    sums = np.empty((len(scores), len(starts) - 1), np.float32)
    for t in range(len(scores)):
        for s in range(len(starts) - 1):
            peak, total = scores[t, starts[s]], np.float32(0)
            for g in range(starts[s], starts[s + 1]):
                peak = max(peak, scores[t, g])
            for g in range(starts[s], starts[s + 1]):
                if scores[t, g] > peak - NEGLIGIBLE:
                    total += np.exp(scores[t, g] - peak)
            sums[t, s] = peak + np.log(total)
    return sums


@kernel
def _imputed(
    scores: Array, starts: Array, means: Array, curvatures: Array, log_peaks: Array,
    frames: Array, reliable: Array, bounded: Array,
) -> Array:  # fmt: skip
    """(T, G) scores of each Gaussian on its state's completion of the frame.

    Without bounds, the completion is the Gaussians' means weighed by their marginal `scores`
    (Cooke, equations 6 and 7). With bounds, it is the likeliest one's mean, lowered to them.
    """
    size, is_bounded = frames.shape[1], bounded.any()
    result, filled = np.empty((len(frames), len(means)), np.float32), np.empty(size, np.float32)
    for t in range(len(frames)):
        ceiling = np.where(bounded, frames[t], np.float32(np.inf))
        for s in range(len(starts) - 1):
            best, total = starts[s], np.float32(0)
            for g in range(starts[s], starts[s + 1]):
                best = g if scores[t, g] > scores[t, best] else best
            filled[:] = 0
            for g in range(best, best + 1) if is_bounded else range(starts[s], starts[s + 1]):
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
