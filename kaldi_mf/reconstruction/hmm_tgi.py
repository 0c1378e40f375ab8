"""TGI with the components as the states of an HMM (González et al. 2013, equations 38 to 46).

Equation 38 takes normalised posteriors here, in place of the joint densities that are printed.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Prior
from kaldi_mf.reconstruction.estimate import Estimate, without_level
from kaldi_mf.reconstruction.tgi import impute


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give the expected clean values under the HMM, and their variances."""
    prior = utterance.part(Prior)

    def solve(noisy: Array, mask: Array) -> Estimate:
        transitions = prior.transition_table
        return Estimate(*impute(prior.mixture, noisy, mask, utterance.settings, transitions))

    return without_level(utterance, reliable, solve)
