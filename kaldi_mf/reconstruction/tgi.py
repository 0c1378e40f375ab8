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
from kaldi_mf.reconstruction.pruning import choose_components

BATCH_VALUES = 2**23  # frames times components times bins at once, which bounds the memory


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give each frame's expected clean values under the mixture, and their variances."""
    mixture = utterance.part(Prior).mixture

    def solve(noisy: Array, mask: Array) -> Estimate:
        return Estimate(*impute_frames(mixture, noisy, mask, utterance.settings))

    return without_level(utterance, reliable, solve)


def impute(
    mixture: Mixture,
    noisy: Array,
    reliable: Array,
    settings: Settings,
    transitions: Array | None = None,
    *,
    whiten: bool = False,
    default_max_active: int | None = None,
) -> tuple[Array, Array]:
    """(T, D) means and variances of the speech, from (T, D) features and their mask.

    With a `transition_table`, the components are the states of an HMM. With `whiten`, the missing
    cells are decorrelated before they are cut off, as in `bcm`.
    """

    def rough() -> Array:
        return rough_scores(mixture, noisy, reliable, settings.bounded)

    chosen = choose_components(mixture, len(noisy), rough, settings, default_max_active)
    beliefs = given_mask(mixture, chosen, noisy, reliable, settings.bounded, whiten)
    weights = posteriors(mixture, chosen, beliefs.scores, transitions)
    return expectation(chosen, weights, beliefs.means, beliefs.variances)


def impute_frames(
    mixture: Mixture,
    noisy: Array,
    reliable: Array,
    settings: Settings,
    *,
    whiten: bool = False,
    default_max_active: int | None = None,
) -> tuple[Array, Array]:
    """`impute` for independent rows, of which only those with a missing cell need work."""
    means = noisy.copy()
    variances = np.zeros_like(noisy)
    incomplete = np.flatnonzero(reliable.min(axis=1) < 1)
    batch_rows = math.ceil(BATCH_VALUES / (mixture.size * noisy.shape[1]))
    for start in range(0, len(incomplete), batch_rows):
        rows = incomplete[start : start + batch_rows]
        means[rows], variances[rows] = impute(
            mixture,
            noisy[rows],
            reliable[rows],
            settings,
            whiten=whiten,
            default_max_active=default_max_active,
        )
    return means, variances
