"""A straight line from the mean of the first frames to that of the last (González, section IV)."""

import numpy as np

from kaldi_mf.arrays import Array
from kaldi_mf.noise.pauses import opening

FRAMES = 15


def estimate(noisy: Array) -> Array:
    first, last = (opening(side, FRAMES).mean(axis=0) for side in (noisy, noisy[::-1]))
    return np.linspace(first, last, len(noisy))
