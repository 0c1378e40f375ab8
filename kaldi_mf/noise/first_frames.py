"""The mean magnitude of the first ten frames (Vizinho et al. 1999, technique A)."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.noise.pauses import opening

OPENING_FRAMES = 10


def opening_magnitudes(noisy: Array) -> Array:
    """(10, D) magnitudes of the opening pause. The running estimators start from these too."""
    return np.exp(opening(noisy, OPENING_FRAMES) / 2)


def estimate(noisy: Array) -> Array:
    """(T, D) log power of the noise, the same in every frame, from (T, D) log power."""
    noise = 2 * np.log(opening_magnitudes(noisy).mean(axis=0))
    return np.tile(noise, (len(noisy), 1))
