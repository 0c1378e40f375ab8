"""Clipped cluster-based reconstruction, weighed by an HMM (González et al. 2013, section III-B)."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Scene
from kaldi_mf.reconstruction import cbr_clipped
from kaldi_mf.reconstruction.estimate import Estimate


def reconstruct(scene: Scene, reliable: Array) -> Estimate:
    return cbr_clipped.reconstruct(scene, reliable, chained=True)
