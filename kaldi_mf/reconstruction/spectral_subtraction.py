"""Subtraction of the noise's magnitude, the papers' baseline (Vizinho et al. 1999, section 3)."""

import numpy as np

from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.reconstruction.estimate import Estimate

FLOOR = 0.3  # of the observed magnitude; the papers give none, and a logarithm needs one


def reconstruct(utterance: Utterance) -> Estimate:
    left = 1 - np.exp(np.minimum(utterance.noise - utterance.noisy, 0) / 2)
    return Estimate(utterance.noisy + 2 * np.log(np.maximum(left, FLOOR)))
