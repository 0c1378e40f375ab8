"""A frame of a stationary Gaussian process, given reliable cells nearby (Raj et al. 2004, §4).

The tables run over L lags, from the most negative to the most positive, with lag 0 in the middle.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel

LEAST_CORRELATION = 0.5
MOST_NEIGHBOURS = 16
LEAST_VARIANCE = 1e-4


@kernel
def frame_gaussians(
    covariances: Array, correlations: Array, centred: Array, reliable: Array
) -> tuple[Array, Array]:
    """Mean (T, D) and precision (T, D, D) of each frame, given its neighbours in other frames.

    `covariances` is (L, D, D) and `correlations` is (D, L, D). `centred` is the (T, D) features
    minus the process's mean. A frame with no missing cell gets zeros.
    """
    frames, bins = centred.shape
    lag_zero = len(covariances) // 2
    means = np.zeros_like(centred)
    precisions = np.zeros((frames, bins, bins), np.float32)
    for t in range(frames):
        if reliable[t].min() == 1:
            continue
        cells = _neighbours(correlations, reliable, t)
        size = len(cells)
        known = size - bins
        # The Cholesky factor of the cells' covariance, row by row, and the whitened neighbours.
        lower = np.zeros((size, size))
        white = np.zeros(size)
        for i in range(size):
            for j in range(i + 1):
                lag = cells[j, 0] - cells[i, 0]
                entry = np.float64(covariances[lag_zero + lag, cells[i, 1], cells[j, 1]])
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k]
                lower[i, j] = np.sqrt(max(entry, LEAST_VARIANCE)) if i == j else entry / lower[j, j]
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
def _neighbours(correlations: Array, reliable: Array, t: int) -> Array:
    """(N, 2) frame and bin of the cells that frame t is conditioned on, and then of its own."""
    bins = len(correlations)
    lag_zero = correlations.shape[1] // 2
    reach = lag_zero // 2  # two neighbours can be twice as far apart
    first = max(t - reach, 0)
    stop = min(t + reach + 1, len(reliable))
    # Each cell's greatest correlation with a missing cell of frame t.
    strength = np.zeros((stop - first, bins), np.float32)
    for own_bin in range(bins):
        if reliable[t, own_bin] < 1:
            for frame in range(first, stop):
                row = correlations[own_bin, lag_zero + frame - t]
                for d in range(bins):
                    strength[frame - first, d] = max(strength[frame - first, d], row[d])
    strength *= reliable[first:stop] > 0.5
    strength[t - first] = 0
    found = np.flatnonzero(strength.ravel() >= LEAST_CORRELATION)
    found = found[np.argsort(-strength.ravel()[found])[:MOST_NEIGHBOURS]]
    cells = np.empty((len(found) + bins, 2), np.intp)
    for n in range(len(found)):
        cells[n, 0] = first + found[n] // bins
        cells[n, 1] = found[n] % bins
    for d in range(bins):
        cells[len(found) + d, 0] = t
        cells[len(found) + d, 1] = d
    return cells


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
