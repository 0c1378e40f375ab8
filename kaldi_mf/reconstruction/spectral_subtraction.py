"""Subtraction of the noise's magnitude, the papers' baseline (Vizinho et al. 1999, section 3)."""

import numpy as np

from kaldi_mf.masks.utterance import Scene
from kaldi_mf.reconstruction.estimate import Estimate

FLOOR = 0.3  # of the observed magnitude; the papers give none, and a logarithm needs one


def reconstruct(scene: Scene) -> Estimate:
    left = 1 - np.exp(np.minimum(scene.noise - scene.noisy, 0) / 2)
    return Estimate(scene.noisy + 2 * np.log(np.maximum(left, FLOOR)))
