"""The joint criterion (Vizinho et al. 1999, equations 8 and 10).

The magnitude left after subtraction must be positive, and hold half of the observed power.
That equals the SNR criterion at Cooke's 7.7 dB. A threshold changes the half.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that subtraction leaves enough of a cell's power."""
    power_share = 1 / (1 + 10 ** (-utterance.settings.threshold_db / 10))
    # In magnitudes, (observed - noise)^2 > share * observed^2.
    return utterance.excess_odds(1 / (1 - power_share**0.5))
