"""Subtraction of the noise's magnitude, the papers' baseline (Vizinho et al. 1999, section 3)."""

import numpy as np

from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.reconstruction.estimate import Estimate

LEAST_SHARE_LEFT = 0.3  # of the observed magnitude; the papers give none, and a logarithm needs one


def reconstruct(utterance: Utterance) -> Estimate:
    """Give the log power that is left of each cell."""
    noise_share = np.exp(np.minimum(utterance.noise - utterance.noisy, 0) / 2)
    share_left = np.maximum(1 - noise_share, LEAST_SHARE_LEFT)
    return Estimate(utterance.noisy + 2 * np.log(share_left))
