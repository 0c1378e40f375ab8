"""Clipped cluster-based reconstruction, weighed by an HMM (González et al. 2013, section III-B)."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.reconstruction import cbr_clipped
from kaldi_mf.reconstruction.estimate import Estimate


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give the clusters' clipped estimates, weighed by their posteriors under the HMM."""
    return cbr_clipped.reconstruct(utterance, reliable, chained=True)
