"""Spectral reconstruction under an occlusion model (González et al. 2013, reference 41).

It takes a noise estimate in place of a mask. The model is in `masks/sro.py`.
"""

from kaldi_mf.masks.sro import occlusion
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.reconstruction.estimate import Estimate


def reconstruct(utterance: Utterance) -> Estimate:
    """Give the occlusion model's expected clean values, and their variances."""
    posterior = utterance.once(occlusion)
    return Estimate(posterior.speech, posterior.variances)
