"""Hirsch and Ehrlicher's running mean (Vizinho et al. 1999, technique B, equation 5)."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.noise.first_frames import magnitudes

ALPHA, BETA = 0.98, 2.0


def estimate(noisy: Array) -> Array:
    observed, first = magnitudes(noisy)
    return 2 * np.log(track(observed, first.mean(axis=0)))


@kernel
def track(observed: Array, start: Array) -> Array:
    noise, now = np.empty_like(observed), start.copy()
    for t in range(len(observed)):
        for d in range(len(now)):
            if observed[t, d] <= BETA * now[d]:
                now[d] = ALPHA * now[d] + (1 - ALPHA) * observed[t, d]
            noise[t, d] = now[d]
    return noise
