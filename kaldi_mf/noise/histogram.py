"""The peak of a histogram of recent values outside speech (Vizinho et al. 1999, technique D).

The paper gives no window or bin width. We take 0.8 s, and smooth bins of 1 dB with a triangle.
"""

import math

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.noise_tracking import histogram_modes
from kaldi_mf.noise import weighted_average

HISTORY_FRAMES = 80


def estimate(noisy: Array) -> Array:
    """(T, D) log power of the noise, from (T, D) log power."""
    running_mean = weighted_average.estimate(noisy)
    speech_rise = 2 * math.log(weighted_average.SPEECH_RATIO)
    return histogram_modes(noisy, running_mean, speech_rise, HISTORY_FRAMES)
