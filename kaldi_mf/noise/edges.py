"""A straight line from the first frames to the last (González et al. 2013, section IV).

We average the frames' power. The mean of its logarithm is lower, and lets more noise through.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.noise.pauses import opening

EDGE_FRAMES = 15


def estimate(noisy: Array) -> Array:
    """(T, D) log power of the noise, from (T, D) log power."""
    first = np.exp(opening(noisy, EDGE_FRAMES)).mean(axis=0)
    last = np.exp(opening(noisy[::-1], EDGE_FRAMES)).mean(axis=0)
    return np.linspace(np.log(first), np.log(last), len(noisy))
