"""Correlation-based reconstruction (Raj et al. 2004, section 4).

The spectrogram is a stationary Gaussian process. A frame's missing cells get their bounded MAP
estimate, given the reliable cells whose relative covariance with one of them is at least 0.5.
Hundreds of cells can pass that test, so of those in other frames we keep the 16 most correlated;
more did no better on held-out speech.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.kernels.bounded_map import bounded_map, in_rows
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Process
from kaldi_mf.reconstruction.estimate import Estimate, without_level

LEAST_CORRELATION, MOST_NEIGHBOURS = 0.5, 16


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    process = utterance.part(Process)
    # Index l of the first axis is a lag of l - reach, so the negative lags come first.
    lagged = np.concatenate([process.covariances[:0:-1].swapaxes(1, 2), process.covariances])
    deviations = np.sqrt(np.abs(process.covariances[0].diagonal()) + 1e-6)
    relative = as_float32((lagged / np.outer(deviations, deviations)).swapaxes(0, 1))

    def solve(noisy: Array, mask: Array) -> Estimate:
        shifts, precisions = _frame_gaussians(
            as_float32(lagged), relative, noisy - process.mean, mask
        )
        frames, bounded = np.arange(len(noisy), dtype=np.int32), utterance.settings.bounded
        gaussians = shifts + process.mean, in_rows(precisions), frames
        return Estimate(bounded_map(*gaussians, noisy, mask, frames, bounded))

    return without_level(utterance, reliable, solve)


@kernel
def _neighbours(relative: Array, reliable: Array, t: int) -> Array:
    """(N, 2) frame and bin of the cells that frame t is conditioned on, and then of its own."""
    bins, reach = len(relative), relative.shape[1] // 4  # two of them can be twice as far apart
    first, last = max(t - reach, 0), min(t + reach + 1, len(reliable))
    strength = np.zeros((last - first, bins), np.float32)
    for missing in range(bins):
        for frame in range(first, last if reliable[t, missing] < 1 else first):
            row = relative[missing, frame - t + relative.shape[1] // 2]
            for d in range(bins):
                strength[frame - first, d] = max(strength[frame - first, d], row[d])
    strength *= reliable[first:last] > 0.5
    strength[t - first] = 0
    found = np.flatnonzero(strength.ravel() >= LEAST_CORRELATION)
    found = found[np.argsort(-strength.ravel()[found])[:MOST_NEIGHBOURS]]
    cells = np.empty((len(found) + bins, 2), np.intp)
    for n in range(len(cells)):
        cell = found[n] if n < len(found) else (t - first) * bins + n - len(found)
        cells[n, 0], cells[n, 1] = first + cell // bins, cell % bins
    return cells


@kernel
def _frame_gaussians(
    lagged: Array, relative: Array, centred: Array, reliable: Array
) -> tuple[Array, Array]:
    """Mean (T, D) and precision (T, D, D) of each frame, given its neighbours in other frames."""
    (frames, bins), zero = centred.shape, len(lagged) // 2
    means, precisions = np.zeros_like(centred), np.zeros((frames, bins, bins), np.float32)
    for t in range(frames):
        if reliable[t].min() == 1:
            continue
        cells = _neighbours(relative, reliable, t)
        size, known = len(cells), len(cells) - bins
        lower, white = np.zeros((size, size)), np.zeros(size)
        for i in range(size):
            for j in range(i + 1):
                entry = np.float64(
                    lagged[zero + cells[j, 0] - cells[i, 0], cells[i, 1], cells[j, 1]]
                )
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k]
                lower[i, j] = np.sqrt(max(entry, 1e-4)) if i == j else entry / lower[j, j]
            predicted = 0.0
            for k in range(min(i, known)):
                predicted += lower[i, k] * white[k]
            if i < known:
                white[i] = (centred[cells[i, 0], cells[i, 1]] - predicted) / lower[i, i]
            else:
                means[t, i - known] = predicted
        _invert(lower[known:, known:].copy(), precisions[t])
    return means, precisions


@kernel
def _invert(lower: Array, precision: Array) -> None:
    """Fill `precision`, which is zero, with the inverse of the matrix whose factor is `lower`."""
    inverse = np.eye(len(lower))
    for i in range(len(lower)):
        for k in range(i):
            for j in range(k + 1):
                inverse[i, j] -= lower[i, k] * inverse[k, j]
        for j in range(i + 1):
            inverse[i, j] /= lower[i, i]
        for j in range(i + 1):
            for k in range(i + 1):
                precision[j, k] += inverse[i, j] * inverse[i, k]
