"""The network's probability that the speech is stronger than the noise."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Scene


def log_odds(scene: Scene) -> Array:
    return scene.at_threshold(scene.evidence.log_odds)
