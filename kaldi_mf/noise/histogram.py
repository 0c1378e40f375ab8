"""The peak of a histogram of recent values outside speech (Vizinho et al. 1999, technique D).

The paper gives no window or bin width. We take 0.8 s, and smooth bins of 1 dB with a triangle.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.noise import weighted_average

WINDOW_FRAMES, LEAST_VALUES = 80, 10
STEP, REACH, SMOOTHING = 0.23, 24, 3  # nats; steps on each side of the running mean; steps


def estimate(noisy: Array) -> Array:
    return _modes(noisy, weighted_average.estimate(noisy))


@kernel
def _modes(noisy: Array, running: Array) -> Array:
    """Where the window holds too few values, the running mean stands."""
    noise, threshold = running.copy(), 2 * np.log(weighted_average.BETA)
    for d in range(noisy.shape[1]):
        counts, values = np.zeros(2 * REACH + 1), 0
        centre = running[:, d].mean()
        for t in range(len(noisy)):
            for frame, sign in ((t, 1), (t - WINDOW_FRAMES, -1)):
                if frame >= 0 and noisy[frame, d] <= running[frame, d] + threshold:
                    place, values = (noisy[frame, d] - centre) / STEP + REACH, values + sign
                    first, last = int(place) - SMOOTHING, int(place) + SMOOTHING
                    for step in range(max(first, 0), min(last + 1, len(counts))):
                        counts[step] += sign * max(SMOOTHING - abs(step - place), 0.0)
            peak = counts.argmax()
            if values >= LEAST_VALUES and counts[peak] > 1:
                noise[t, d] = centre + (peak - REACH) * STEP
    return noise
