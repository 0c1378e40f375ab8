"""A straight line from the first frames to the last (González et al. 2013, section IV).

We average the frames' power. The mean of its logarithm is lower, and lets more noise through.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.noise.pauses import opening

FRAMES = 15


def estimate(noisy: Array) -> Array:
    first, last = (np.exp(opening(side, FRAMES)).mean(axis=0) for side in (noisy, noisy[::-1]))
    return np.linspace(np.log(first), np.log(last), len(noisy))
