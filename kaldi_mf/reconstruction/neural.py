"""The network's own estimate of how far the speech lies below each cell."""

from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.reconstruction.estimate import Estimate


def reconstruct(utterance: Utterance) -> Estimate:
    return Estimate(
        utterance.noisy + utterance.network_output.gain, utterance.network_output.variance
    )
