"""The network's probability that the speech is stronger than the noise."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that a cell is reliable."""
    return utterance.at_threshold(utterance.network_output.log_odds)
