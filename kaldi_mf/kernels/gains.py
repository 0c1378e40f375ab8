"""Each cell's gain and variance, from what a network's last layer says of it."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, Lanes, load, store, where_less, whole_lanes
from kaldi_mf.kernels.normal import exp, log, maximum, minimum

Constants = tuple[float, float, float, float]
"""The speech's scale and its usual value, the greatest log variance, and the least variance."""


def judged(outputs: Array, relative: Array, constants: Constants) -> Array:
    """(3, frames, bins) log odds, gains and variances: see `residual_parts.read_outputs`.

    `outputs` is (frames or more, 4, bins) and `relative` (frames, bins), both C-ordered float32.
    """
    frames, bins = relative.shape
    result = np.empty((3, frames, bins), np.float32)
    rows = np.zeros((3, whole_lanes(bins)), np.float32)
    _judge(outputs, relative, constants, rows, rows.reshape(3, -1, WIDTH), result)
    return result


@kernel
def _judge(
    outputs: Array, relative: Array, constants: Constants, rows: Array, lanes: Array, result: Array
) -> None:
    """`rows` and `lanes` are two views of the same room for one frame."""
    speech_scale, usual_speech, greatest_log_variance, least_variance = constants
    frames, bins = relative.shape
    for t in range(frames):
        for b in range(bins):
            rows[0, b] = outputs[t, 1, b]
            rows[1, b] = relative[t, b] - (speech_scale * outputs[t, 2, b] + usual_speech)
            rows[2, b] = outputs[t, 3, b]
        for piece in range(lanes.shape[1]):
            gate, excess = load(lanes, (0, piece)), load(lanes, (1, piece))
            log_variance = minimum(greatest_log_variance, load(lanes, (2, piece)))
            store(lanes, (1, piece), _sigmoid(gate) * _softplus(excess))
            store(lanes, (2, piece), exp(log_variance) + least_variance)
        for b in range(bins):
            result[0, t, b] = outputs[t, 0, b]
            result[1, t, b] = -rows[1, b]
            result[2, t, b] = rows[2, b]


@inner
def _sigmoid(x: Lanes) -> Lanes:
    small = exp(minimum(x, 0.0 - x))
    return where_less(x, 0.0, small, 1.0) / (1.0 + small)


@inner
def _softplus(x: Lanes) -> Lanes:
    return maximum(0.0, x) + log(1.0 + exp(minimum(x, 0.0 - x)))
