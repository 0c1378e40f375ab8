"""The likeliest point of a Gaussian that agrees with the reliable cells and the bounds."""

import numpy as np

from kaldi_mf.arrays import Array
from kaldi_mf.gaussian.compiling import kernel

OVER_RELAXATION = 1.6
TOLERANCE, MAX_SWEEPS = 2e-4, 300


@kernel
def bounded_map(
    means: Array,
    precisions: Array,
    gaussians: Array,
    noisy: Array,
    reliable: Array,
    frames: Array,
    bounded: bool,
) -> Array:
    """(N, D): row n is for frame `frames[n]` under Gaussian `gaussians[n]`.

    Raj's iteration: start at the observed values, and move each missing cell in turn to its
    conditional mean, or to its bound. Overshooting reaches the same point in fewer sweeps.
    A soft cell aims between that mean and its observed value.
    """
    bins = noisy.shape[1]
    result, slope = np.empty((len(frames), bins), np.float32), np.empty(bins, np.float32)
    for n in range(len(frames)):
        k, t = gaussians[n], frames[n]
        slope[:] = 0
        for i in range(bins):
            result[n, i], error = noisy[t, i], noisy[t, i] - means[k, i]
            for j in range(bins):
                slope[j] += precisions[k, i, j] * error
        for _ in range(MAX_SWEEPS):
            largest = np.float32(0)
            for i in range(bins):
                y, p, x = noisy[t, i], reliable[t, i], result[n, i]
                if p < 1:
                    aim = p * y + (1 - p) * (x - slope[i] / precisions[k, i, i])
                    step = np.float32(OVER_RELAXATION * (aim - x))
                    step = min(step, y - x) if bounded else step
                    result[n, i], largest = x + step, max(largest, abs(step))
                    for j in range(bins):
                        slope[j] += precisions[k, i, j] * step
            if largest < TOLERANCE:
                break
    return result
