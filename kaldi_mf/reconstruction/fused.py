"""The network's estimate as a measurement of the speech, combined with the HMM prior.

The network's errors are shared by neighbouring cells, and it has a prior of its own. Taken as
independent measurements they would be counted many times over, and the posterior variance would
be far too small. So the variance given is the network's, plus the square of the change.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.level import level
from kaldi_mf.features.windows import in_windows
from kaldi_mf.kernels.conditional import given_measurement
from kaldi_mf.kernels.posteriors import expectation, posteriors
from kaldi_mf.kernels.shortlist import rough_scores
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Prior
from kaldi_mf.reconstruction.estimate import DEEPEST, Estimate
from kaldi_mf.reconstruction.pruning import choose

ERROR_SCALE = 0.05  # the more the prior is heard, the more words are lost on held-out data
HEADROOM = 2.0  # deviations; the network has allowed for the bound, so it must not count twice


def reconstruct(utterance: Utterance) -> Estimate:
    prior, network_output = utterance.part(Prior), utterance.network_output
    mixture, guess = prior.mixture, utterance.noisy + network_output.gain

    def change(frames: slice) -> list[Array]:
        measured = np.maximum(guess[frames] - np.float32(level(guess[frames])), DEEPEST)
        errors = as_float32(ERROR_SCALE * network_output.variance[frames] + 1e-4)
        ceiling = measured - network_output.gain[frames] + HEADROOM * np.sqrt(errors)
        sure = np.ones_like(measured)
        chosen = choose(
            mixture,
            len(sure),
            lambda: rough_scores(mixture, measured, sure, True),
            utterance.settings,
        )
        scores, means, variances = given_measurement(mixture, chosen, measured, errors, ceiling)
        weights = posteriors(mixture, chosen, scores, prior.transition_table)
        return [expectation(chosen, weights, means, variances)[0] - measured]

    (moved,) = in_windows(change, len(guess))
    return Estimate(guess + moved, network_output.variance + moved**2)
