"""The occlusion model's posterior that speech dominates (González, reference 41).

The paper only cites it. Each cell is the greater of the speech, from a diagonal HMM, and of a
Gaussian noise around the noise estimate. The noise's deviation is that of the cells below it.
"""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.level import level
from kaldi_mf.features.windows import in_windows
from kaldi_mf.kernels import diagonal, shortlist
from kaldi_mf.kernels.posteriors import expectation, posteriors
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Clusters

LIKELIHOOD_SCALE = 0.5  # the bins are far from independent, so their product is too sure
LEAST_NOISE_DEVIATION_NATS = 0.3
NOISE_WIDENING = 1.3  # on the deviation that is measured
OCCLUSION_WINDOW_FRAMES = 600


class Occlusion(NamedTuple):
    """What the model says of each cell. All are (T, D)."""

    speech: Array
    """Expected log power of the clean speech."""
    variances: Array
    """Its variance."""
    dominates: Array
    """The probability that the speech is greater than the noise."""


def occlusion(utterance: Utterance) -> Occlusion:
    """The model's posterior, which the mask and the method of this name share."""
    clusters = utterance.part(Clusters)
    mixture = clusters.mixture

    def solve(frames: slice) -> list[Array]:
        noisy = utterance.noisy[frames]
        noise = utterance.noise[frames]
        offset = np.float32(level(noisy))
        deviation = _noise_deviation(noisy, noise)
        scores, moments = diagonal.occlusion(mixture, noisy - offset, noise - offset, deviation)
        means, own_variances, chances = moments
        everything = shortlist.everything(mixture, len(noisy))
        scores *= LIKELIHOOD_SCALE
        weights = posteriors(mixture, everything, scores, clusters.transition_table)
        speech, variances = expectation(everything, weights, means, own_variances)
        dominates, _ = expectation(everything, weights, chances, chances)
        return [speech + offset, variances, dominates]

    return Occlusion(*in_windows(solve, len(utterance.noisy), OCCLUSION_WINDOW_FRAMES))


def _noise_deviation(noisy: Array, noise: Array) -> Array:
    """(D,) in nats, from the cells below the noise estimate, which speech has not raised."""
    shortfall = np.minimum(noisy - noise, 0)
    deviation = np.sqrt((shortfall**2).sum(axis=0) / ((shortfall < 0).sum(axis=0) + 1))
    return as_float32(np.maximum(NOISE_WIDENING * deviation, LEAST_NOISE_DEVIATION_NATS))


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that the speech is greater than the noise."""
    dominates = np.clip(utterance.once(occlusion).dominates, 1e-6, 1 - 1e-6)
    return utterance.at_threshold(np.log(dominates / (1 - dominates)))
