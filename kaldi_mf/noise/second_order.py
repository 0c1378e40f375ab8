"""A running mean and variance (Vizinho et al. 1999, technique C, equations 5 to 7).

The paper does not give k. The deviation has a floor, since cutting off the tails shrinks it.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.noise_tracking import mean_gated_by_deviation
from kaldi_mf.noise.first_frames import opening_magnitudes
from kaldi_mf.noise.weighted_average import MEMORY

SPEECH_DEVIATIONS = 2.5  # the paper's k: a magnitude this far from the mean is speech
LEAST_RELATIVE_DEVIATION = 0.1  # as a share of the mean


def estimate(noisy: Array) -> Array:
    """(T, D) log power of the noise, from (T, D) log power."""
    opening = opening_magnitudes(noisy)
    magnitudes = mean_gated_by_deviation(
        np.exp(noisy / 2),
        opening.mean(axis=0),
        (opening**2).mean(axis=0),
        MEMORY,
        SPEECH_DEVIATIONS,
        LEAST_RELATIVE_DEVIATION,
    )
    return 2 * np.log(magnitudes)
