"""The negative energy criterion (Vizinho et al. 1999, equation 8; Cooke et al. 2001).

A cell is missing if subtracting the noise leaves less than nothing. A threshold raises the noise.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that a cell is above the noise."""
    return utterance.excess_odds(10 ** (utterance.settings.threshold_db / 20))
