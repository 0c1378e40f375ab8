"""The joint criterion (Vizinho et al. 1999, equations 8 and 10).

The magnitude left after subtraction must be positive, and hold half of the observed power.
That equals the SNR criterion at Cooke's 7.7 dB. A threshold changes the half.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Scene


def log_odds(scene: Scene) -> Array:
    share = 1 / (1 + 10 ** (-scene.settings.threshold_db / 10))
    return scene.excess_odds(1 / (1 - share**0.5))
