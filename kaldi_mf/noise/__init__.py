"""Noise estimators, one a file.

To add one, write `my_name.py` with `estimate(noisy) -> noise`, and add "my-name" to `NOISES`.
Both arrays are (frames, bins) natural-log power, and the greatest value of `noisy` is 0.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.registry import Registry
from kaldi_mf.features.windows import cut_at_pauses

SHORTEST_PIECE_FRAMES = 200
LONGEST_PIECE_FRAMES = 600
LOWEST_NATS_BELOW_PEAK = 60  # so that no power underflows

NOISES = Registry(
    "noise estimator",
    __name__,
    {
        "edges": "a line from the first frames to the last",
        "first-frames": "the mean of the first ten frames",
        "weighted-average": "a running mean that stops in speech",
        "second-order": "the same, stopped by the noise's own deviation",
        "histogram": "the commonest recent value outside speech",
    },
)


def estimate_noise(name: str, noisy: Array) -> Array:
    """(T, D) log power of the noise in (T, D) log power, by the estimator of that name.

    A long recording is estimated piece by piece, so that the estimate follows the noise.
    """
    estimate = NOISES.module(name).estimate
    estimates = []
    for frames in cut_at_pauses(noisy, SHORTEST_PIECE_FRAMES, LONGEST_PIECE_FRAMES):
        piece = noisy[frames]
        peak = piece.max()
        relative = as_float32(np.maximum(piece - peak, -LOWEST_NATS_BELOW_PEAK))
        estimates.append(estimate(relative) + peak)
    return as_float32(np.concatenate(estimates))
