"""The mean magnitude of the first ten frames (Vizinho et al. 1999, technique A)."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.noise.pauses import opening

FRAMES = 10


def magnitudes(noisy: Array) -> tuple[Array, Array]:
    """Of all the frames, and of the first ten. The other techniques start from these."""
    return np.exp(noisy / 2), np.exp(opening(noisy, FRAMES) / 2)


def estimate(noisy: Array) -> Array:
    return np.tile(2 * np.log(magnitudes(noisy)[1].mean(axis=0)), (len(noisy), 1))
