"""Correlation-based reconstruction (Raj et al. 2004, section 4).

The spectrogram is a stationary Gaussian process. A frame's missing cells get their bounded MAP
estimate, given the reliable cells whose relative covariance with one of them is at least 0.5.
Hundreds of cells can pass that test, so of those in other frames we keep the 16 most correlated;
more did no better on held-out speech.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.kernels.bounded_map import bounded_map, in_rows
from kaldi_mf.kernels.process import frame_gaussians
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Process
from kaldi_mf.reconstruction.estimate import Estimate, without_level


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give each frame's likeliest clean values, given its reliable neighbours."""
    process = utterance.part(Process)
    bounded = utterance.settings.bounded
    negative_lags = process.covariances[:0:-1].swapaxes(1, 2)
    covariances = as_float32(np.concatenate([negative_lags, process.covariances]))
    deviations = np.sqrt(np.abs(process.covariances[0].diagonal()) + 1e-6)
    correlations = as_float32((covariances / np.outer(deviations, deviations)).swapaxes(0, 1))

    def solve(noisy: Array, mask: Array) -> Estimate:
        shifts, precisions = frame_gaussians(covariances, correlations, noisy - process.mean, mask)
        means = shifts + process.mean
        frames = np.arange(len(noisy), dtype=np.int32)  # each has a Gaussian of its own
        speech = bounded_map(means, in_rows(precisions), frames, noisy, mask, frames, bounded)
        return Estimate(speech)

    return without_level(utterance, reliable, solve)
