"""The SNR criterion (Vizinho et al. 1999, equation 9; Cooke et al. 2001).

In magnitudes, the speech is the observation minus the noise, and must exceed the noise.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that a cell's local SNR is above the threshold."""
    return utterance.excess_odds(1 + 10 ** (utterance.settings.threshold_db / 20))
