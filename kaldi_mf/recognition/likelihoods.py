"""State likelihoods with missing data (Cooke et al. 2001; Raj et al. 2004, section 3).

Marginalisation integrates the missing cells out, up to their observed values if it is bounded.
State-based imputation fills them in anew for each state, and then scores the whole frame.
A missing delta has no bound.
"""

from functools import cached_property

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.features.normalise import DELTA_WINDOW, add_deltas, delta_filters, neighbourhoods
from kaldi_mf.kernels.diagonal import marginal_scores
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.kernels.states import imputed_scores, sum_by_state
from kaldi_mf.recognition.options import HIGHEST_DELTA_ORDER, LikelihoodOptions
from kaldi_mf.tables.kaldi_model import AcousticModel

CHUNK_SCORES = 2**20  # frames times Gaussians that are scored at once, which bounds the memory


def with_delta_masks(reliable: Array, order: int, window: int = DELTA_WINDOW) -> Array:
    """A (T, D) mask with those of its deltas up to `order` beside it.

    A delta is as reliable as the least reliable cell that it is made from.
    """
    masks = []
    for taps in delta_filters(order, window):
        used = np.abs(taps) > 1e-9
        masks.append(neighbourhoods(reliable, len(taps))[..., used].min(axis=2))
    return np.hstack(masks)


def reliable_means(noisy: Array, reliable: Array) -> Array:
    """(D,) mean of each bin's reliable cells. A bin with none falls back on all its cells."""
    weights = reliable + 1e-6
    return (noisy * weights).sum(axis=0) / weights.sum(axis=0)


class Scorer:
    """Scores frames under the states of a GMM-HMM with G diagonal Gaussians in all."""

    def __init__(self, model: AcousticModel) -> None:
        self.model = model
        log_weights = np.log(np.maximum(model.weights, 1e-30))
        self._log_peaks = log_weights - 0.5 * np.log(2 * np.pi * model.variances).sum(axis=1)

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self.model.weights, self.model.means, self.model.variances)

    @cached_property
    def _coefficients(self) -> Array:
        """(G, 1 + 2 D): a log density is linear in 1, the values and their squares."""
        _, means, variances, _ = self.model
        constants = self._log_peaks - 0.5 * (means**2 / variances).sum(axis=1)
        return np.column_stack([constants, means / variances, -0.5 / variances])

    def gaussian_scores(self, frames: Array, gaussians: Array | slice = slice(None)) -> Array:
        """(T, G) weighted log densities of whole frames, which have their deltas already."""
        terms = np.column_stack([np.ones(len(frames)), frames, frames.astype(np.float64) ** 2])
        return as_float32(terms @ self._coefficients[gaussians].T)

    def scores(self, noisy: Array, reliable: Array | None, options: LikelihoodOptions) -> Array:
        """(T, states) log likelihoods of (T, D) features without deltas, under their mask."""
        result = np.empty((len(noisy), len(self.model.starts) - 1), np.float32)
        if not noisy.size:
            return result[:0]
        bins = noisy.shape[1]
        order = self._delta_order(bins, options.delta_order)
        if reliable is None or options.missing == "none":
            reliable = np.ones_like(noisy)
        if options.remove_means:
            noisy = noisy - reliable_means(noisy, reliable)
        frames = add_deltas(noisy, order, options.delta_window)
        mask = as_float32(with_delta_masks(reliable, order, options.delta_window))
        is_static = np.arange(frames.shape[1]) < bins
        bounded = is_static & options.missing.startswith("bounded")
        step = CHUNK_SCORES // len(self.model.weights) + 1
        for start in range(0, len(frames), step):
            span = slice(start, start + step)
            scores = self._scores_by_gaussian(frames[span], mask[span], bounded, options.missing)
            result[span] = sum_by_state(scores, self.model.starts)
        return result

    def _delta_order(self, bins: int, asked: int | None) -> int:
        """How many orders of deltas make the model's dimension of that many columns."""
        dimensions = self.model.means.shape[1]
        order = dimensions // bins - 1
        if dimensions % bins or not 0 <= order <= HIGHEST_DELTA_ORDER:
            raise KaldiMfError(
                f"The model has {dimensions} dimensions, which {bins} columns and "
                "their deltas do not make. It must be trained on these features, without LDA"
            )
        if asked is not None and asked != order:
            raise KaldiMfError(
                f"--delta-order={asked} does not fit the model, whose {dimensions} dimensions are "
                f"{bins} columns with deltas of order {order}. Drop the option"
            )
        return order

    def _scores_by_gaussian(
        self, frames: Array, mask: Array, bounded: Array, missing: str
    ) -> Array:
        """(T, G) weighted log likelihoods under one treatment of the missing cells."""
        if missing == "none":
            return self.gaussian_scores(frames)
        marginals = marginal_scores(self._mixture, frames, mask, bounded)
        marginals += self._mixture.log_weights
        if missing.endswith("marginal"):
            return marginals
        means = as_float32(self.model.means)
        curvatures = as_float32(-0.5 / self.model.variances)
        log_peaks = as_float32(self._log_peaks)
        return imputed_scores(
            marginals, self.model.starts, means, curvatures, log_peaks, frames, mask, bounded
        )
