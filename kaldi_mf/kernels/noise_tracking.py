"""The frame-by-frame loops of the noise estimators in `noise/` (Vizinho et al. 1999)."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel

HISTOGRAM_STEP_NATS = 0.23  # 1 dB
HISTOGRAM_REACH_STEPS = 24  # on each side of the running mean
HISTOGRAM_SMOOTHING_STEPS = 3  # half the base of the triangle that each value adds
HISTOGRAM_LEAST_VALUES = 10


@kernel
def gated_mean(observed: Array, start: Array, memory: float, largest_ratio: float) -> Array:
    """(T, D) running mean of magnitudes, from the (D,) `start`.

    Each frame keeps the share `memory` of the mean. A cell that is over `largest_ratio` times
    the mean is taken for speech, and leaves the mean as it is.
    """
    noise = np.empty_like(observed)
    mean = start.copy()
    for t in range(len(observed)):
        for d in range(len(mean)):
            if observed[t, d] <= largest_ratio * mean[d]:
                mean[d] = memory * mean[d] + (1 - memory) * observed[t, d]
            noise[t, d] = mean[d]
    return noise


@kernel
def mean_gated_by_deviation(
    observed: Array, start: Array, start_square: Array,
    memory: float, most_deviations: float, least_relative_deviation: float,
) -> Array:  # fmt: skip
    """Like `gated_mean`, but speech is what lies over `most_deviations` from the mean.

    `start` and `start_square` are the (D,) mean and mean square to start from.
    """
    noise = np.empty_like(observed)
    mean = start.copy()
    square = start_square.copy()
    for t in range(len(observed)):
        for d in range(len(mean)):
            variance = max(square[d] - mean[d] ** 2, (least_relative_deviation * mean[d]) ** 2)
            if (observed[t, d] - mean[d]) ** 2 <= most_deviations**2 * variance:
                mean[d] = memory * mean[d] + (1 - memory) * observed[t, d]
                square[d] = memory * square[d] + (1 - memory) * observed[t, d] ** 2
            noise[t, d] = mean[d]
    return noise


@kernel
def histogram_modes(noisy: Array, running: Array, speech_rise: float, window_frames: int) -> Array:
    """(T, D) commonest log power of each bin in the last `window_frames` frames.

    Cells that are over `speech_rise` nats above `running`, a running mean, are not counted.
    Where the window holds too few values, the running mean stands.
    """
    noise = running.copy()
    for d in range(noisy.shape[1]):
        counts = np.zeros(2 * HISTOGRAM_REACH_STEPS + 1)
        values = 0
        centre = running[:, d].mean()
        for t in range(len(noisy)):
            # One frame enters the window, and one leaves it.
            for frame, sign in ((t, 1), (t - window_frames, -1)):
                if frame >= 0 and noisy[frame, d] <= running[frame, d] + speech_rise:
                    place = (noisy[frame, d] - centre) / HISTOGRAM_STEP_NATS + HISTOGRAM_REACH_STEPS
                    values += sign
                    first = max(int(place) - HISTOGRAM_SMOOTHING_STEPS, 0)
                    stop = min(int(place) + HISTOGRAM_SMOOTHING_STEPS + 1, len(counts))
                    for step in range(first, stop):
                        height = max(HISTOGRAM_SMOOTHING_STEPS - abs(step - place), 0.0)
                        counts[step] += sign * height
            peak = counts.argmax()
            if values >= HISTOGRAM_LEAST_VALUES and counts[peak] > 1:
                noise[t, d] = centre + (peak - HISTOGRAM_REACH_STEPS) * HISTOGRAM_STEP_NATS
    return noise
