"""Hirsch and Ehrlicher's running mean (Vizinho et al. 1999, technique B, equation 5)."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.noise_tracking import gated_mean
from kaldi_mf.noise.first_frames import opening_magnitudes

MEMORY = 0.98  # the paper's alpha: the share of the mean that each frame keeps
SPEECH_RATIO = 2.0  # the paper's beta: a magnitude over this many times the mean is speech


def estimate(noisy: Array) -> Array:
    """(T, D) log power of the noise, from (T, D) log power."""
    start = opening_magnitudes(noisy).mean(axis=0)
    return 2 * np.log(gated_mean(np.exp(noisy / 2), start, MEMORY, SPEECH_RATIO))
