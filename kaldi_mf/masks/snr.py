"""The SNR criterion (Vizinho et al. 1999, equation 9; Cooke et al. 2001).

In magnitudes, the speech is the observation minus the noise, and must exceed the noise.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Scene


def log_odds(scene: Scene) -> Array:
    return scene.excess_odds(1 + 10 ** (scene.settings.threshold_db / 20))
