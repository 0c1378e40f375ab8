"""The network's own estimate of how far the speech lies below each cell."""

from kaldi_mf.masks.utterance import Scene
from kaldi_mf.reconstruction.estimate import Estimate


def reconstruct(scene: Scene) -> Estimate:
    return Estimate(scene.noisy + scene.evidence.gain, scene.evidence.variance)
