"""The network's own estimate of how far the speech lies below each cell."""

from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.reconstruction.estimate import Estimate


def reconstruct(utterance: Utterance) -> Estimate:
    """Give the network's expected clean values, and their variances."""
    network = utterance.network_output
    return Estimate(utterance.noisy + network.gain, network.variance)
