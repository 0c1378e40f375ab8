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
from kaldi_mf.reconstruction.estimate import LOWEST_NATS_BELOW_LEVEL, Estimate
from kaldi_mf.reconstruction.pruning import choose_components

# The measurement's variance, as a share of the network's. A larger share gives the prior more
# weight, which lost words on held-out speech.
VARIANCE_SHARE = 0.05
# The bound is raised so far, because the network has allowed for it already.
HEADROOM_DEVIATIONS = 2.0


def reconstruct(utterance: Utterance) -> Estimate:
    """Give the network's estimate, moved towards what the prior finds likely."""
    prior = utterance.part(Prior)
    mixture = prior.mixture
    network = utterance.network_output
    guess = utterance.noisy + network.gain

    def correction(frames: slice) -> list[Array]:
        measured = guess[frames] - np.float32(level(guess[frames]))
        measured = np.maximum(measured, -LOWEST_NATS_BELOW_LEVEL)
        errors = as_float32(VARIANCE_SHARE * network.variance[frames] + 1e-4)
        ceiling = measured - network.gain[frames] + HEADROOM_DEVIATIONS * np.sqrt(errors)

        def rough() -> Array:
            return rough_scores(mixture, measured, np.ones_like(measured), bounded=True)

        chosen = choose_components(mixture, len(measured), rough, utterance.settings)
        beliefs = given_measurement(mixture, chosen, measured, errors, ceiling)
        weights = posteriors(mixture, chosen, beliefs.scores, prior.transition_table)
        speech, _ = expectation(chosen, weights, beliefs.means, beliefs.variances)
        return [speech - measured]

    (change,) = in_windows(correction, len(guess))
    return Estimate(guess + change, network.variance + change**2)
