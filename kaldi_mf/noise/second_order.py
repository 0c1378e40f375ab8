"""A running mean and variance (Vizinho et al. 1999, technique C, equations 5 to 7).

The paper does not give k. The deviation has a floor, since cutting off the tails shrinks it.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.noise.first_frames import magnitudes
from kaldi_mf.noise.weighted_average import ALPHA

K, LEAST_DEVIATION = 2.5, 0.1


def estimate(noisy: Array) -> Array:
    observed, first = magnitudes(noisy)
    return 2 * np.log(_track(observed, first.mean(axis=0), (first**2).mean(axis=0)))


@kernel
def _track(observed: Array, mean: Array, square: Array) -> Array:
    noise = np.empty_like(observed)
    for t in range(len(observed)):
        for d in range(len(mean)):
            variance = max(square[d] - mean[d] ** 2, (LEAST_DEVIATION * mean[d]) ** 2)
            if (observed[t, d] - mean[d]) ** 2 <= K**2 * variance:
                mean[d] = ALPHA * mean[d] + (1 - ALPHA) * observed[t, d]
                square[d] = ALPHA * square[d] + (1 - ALPHA) * observed[t, d] ** 2
            noise[t, d] = mean[d]
    return noise
