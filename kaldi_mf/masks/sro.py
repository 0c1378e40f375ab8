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
LEAST_DEVIATION, NOISE_WIDENING = 0.3, 1.3
WINDOW_FRAMES = 600


class Occlusion(NamedTuple):
    speech: Array
    variances: Array
    dominates: Array


def occlusion(utterance: Utterance) -> Occlusion:
    clusters = utterance.part(Clusters)

    def solve(frames: slice) -> list[Array]:
        noisy, noise = utterance.noisy[frames], utterance.noise[frames]
        shortfall, offset = np.minimum(noisy - noise, 0), np.float32(level(noisy))
        deviation = np.sqrt((shortfall**2).sum(axis=0) / ((shortfall < 0).sum(axis=0) + 1))
        deviation = as_float32(np.maximum(NOISE_WIDENING * deviation, LEAST_DEVIATION))
        scores, moments = diagonal.occlusion(
            clusters.mixture, noisy - offset, noise - offset, deviation
        )
        everyone = shortlist.everything(clusters.mixture, len(noisy))
        scores *= LIKELIHOOD_SCALE
        weights = posteriors(clusters.mixture, everyone, scores, clusters.transition_table)
        speech, variances = expectation(everyone, weights, moments[0], moments[1])
        dominates, _ = expectation(everyone, weights, moments[2], moments[2])
        return [speech + offset, variances, dominates]

    return Occlusion(*in_windows(solve, len(utterance.noisy), WINDOW_FRAMES))


def log_odds(utterance: Utterance) -> Array:
    dominates = np.clip(utterance.once(occlusion).dominates, 1e-6, 1 - 1e-6)
    return utterance.at_threshold(np.log(dominates / (1 - dominates)))
