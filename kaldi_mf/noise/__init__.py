"""Noise estimators. Each module has `estimate(noisy)`: log power in, log power out, (T, D)."""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.registry import Registry
from kaldi_mf.features.windows import cut_at_pauses

PIECE_FRAMES = 200, 600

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
    """A long recording is estimated piece by piece, so that the estimate follows the noise."""
    estimate, pieces = NOISES.module(name).estimate, []
    for frames in cut_at_pauses(noisy, *PIECE_FRAMES):
        peak = (piece := noisy[frames]).max()
        pieces.append(estimate(as_float32(np.maximum(piece - peak, -60))) + peak)
    return as_float32(np.concatenate(pieces))
