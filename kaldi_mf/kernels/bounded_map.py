"""The likeliest point of a Gaussian that agrees with the reliable cells and the bounds."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, aligned, load, store, whole_lanes

OVER_RELAXATION = np.float32(1.6)
TOLERANCE_NATS = 5e-4
MAX_SWEEPS = 300


def in_rows(precisions: Array) -> Array:
    """(K, D, D) to (K, D, D / 16, 16), as `bounded_map` takes them."""
    count, bins, _ = precisions.shape
    rows = aligned(count, bins, whole_lanes(bins))
    rows[..., :bins] = precisions
    rows[..., bins:] = 0
    return rows.reshape(count, bins, -1, WIDTH)


@inner
def _move(slopes: Array, precisions: Array, k: int, i: int, step: np.float32) -> None:
    """Update the gradient of Gaussian k's negative log density after bin i has moved."""
    for piece in range(len(slopes)):
        store(slopes, (piece,), load(slopes, (piece,)) + load(precisions, (k, i, piece)) * step)


@kernel
def bounded_map(
    means: Array, precisions: Array, gaussians: Array,
    noisy: Array, reliable: Array, frames: Array, bounded: bool,
) -> Array:  # fmt: skip
    """(N, D): row n is for frame `frames[n]` under Gaussian `gaussians[n]`.

    Raj's iteration: start at the observed values, and move each missing cell in turn to its
    conditional mean, or to its bound. Overshooting reaches the same point in fewer sweeps.
    A soft cell aims between that mean and its observed value.
    """
    bins = noisy.shape[1]
    result = np.empty((len(frames), bins), np.float32)
    slopes = np.empty(precisions.shape[2:], np.float32)  # the gradient, in lanes
    slope = slopes.reshape(-1)  # the same memory, by bin
    reach = np.empty(bins, np.float32)  # how far a bin moves for a unit of gradient
    one = np.float32(1)
    for n in range(len(frames)):
        k, t = gaussians[n], frames[n]
        slope[:] = 0
        for i in range(bins):
            result[n, i] = noisy[t, i]
            reach[i] = (one - reliable[t, i]) / precisions[k, i, i // WIDTH, i % WIDTH]
            _move(slopes, precisions, k, i, noisy[t, i] - means[k, i])
        for _ in range(MAX_SWEEPS):
            largest = np.float32(0)
            for i in range(bins):
                if reach[i] > 0:
                    headroom = noisy[t, i] - result[n, i]
                    step = OVER_RELAXATION * (reliable[t, i] * headroom - reach[i] * slope[i])
                    step = headroom if bounded and step > headroom else step
                    result[n, i] += step
                    largest = abs(step) if abs(step) > largest else largest
                    _move(slopes, precisions, k, i, step)
            if largest < TOLERANCE_NATS:
                break
    return result
