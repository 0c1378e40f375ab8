"""Truncated-Gaussian imputation (González et al. 2013, equations 7, 11 and 15 to 21).

Each component predicts the missing cells from the reliable ones, and cuts the prediction off at
the observed value. The estimate weighs the components by how well they explain both.
"""

import math

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.conditional import given_mask
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.kernels.posteriors import expectation, posteriors
from kaldi_mf.kernels.shortlist import rough_scores
from kaldi_mf.masks.utterance import Settings, Utterance
from kaldi_mf.priors.parts import Prior
from kaldi_mf.reconstruction.estimate import Estimate, without_level
from kaldi_mf.reconstruction.pruning import choose

MOST_BELIEFS = 2**23


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    mixture = utterance.part(Prior).mixture
    return without_level(
        utterance,
        reliable,
        lambda y, p: Estimate(*impute_frames(mixture, y, p, utterance.settings)),
    )


def impute(
    mixture: Mixture,
    noisy: Array,
    reliable: Array,
    settings: Settings,
    transitions: Array | None = None,
    whiten: bool = False,
    most: int = 0,
) -> tuple[Array, Array]:
    """(T, D) means and variances."""
    bounded = settings.bounded
    chosen = choose(
        mixture, len(noisy), lambda: rough_scores(mixture, noisy, reliable, bounded), settings, most
    )
    scores, means, variances = given_mask(mixture, chosen, noisy, reliable, bounded, whiten)
    return expectation(chosen, posteriors(mixture, chosen, scores, transitions), means, variances)


def impute_frames(
    mixture: Mixture,
    noisy: Array,
    reliable: Array,
    settings: Settings,
    whiten: bool = False,
    most: int = 0,
) -> tuple[Array, Array]:
    """The same for independent rows, of which only those with a missing cell need work."""
    means, variances = noisy.copy(), np.zeros_like(noisy)
    wanted = np.flatnonzero(reliable.min(axis=1) < 1)
    step = math.ceil(MOST_BELIEFS / (mixture.size * noisy.shape[1]))
    for start in range(0, len(wanted), step):
        rows = wanted[start : start + step]
        means[rows], variances[rows] = impute(
            mixture, noisy[rows], reliable[rows], settings, None, whiten, most
        )
    return means, variances
