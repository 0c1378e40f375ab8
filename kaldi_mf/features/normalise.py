"""Mean and variance normalisation and deltas, as Kaldi's programs do them."""

import functools

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32

DELTA_WINDOW = 2  # frames on each side, as in Kaldi


def cmvn_stats(features: Array) -> Array:
    """Kaldi's (2, D + 1) statistics: sums and the count, then sums of squares. They add up."""
    values = np.asarray(features, np.float64)
    return np.array([[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0]])


def apply_cmvn(features: Array, stats: Array | None = None, norm_vars: bool = False) -> Array:
    """Remove the mean, and the variance if asked: the utterance's own, or those of `stats`."""
    if not len(features):
        return as_float32(features).copy()
    stats = cmvn_stats(features) if stats is None else stats
    mean, square = stats[:, :-1] / stats[0, -1]
    deviation = np.sqrt(np.maximum(square - mean**2, 1e-20)) if norm_vars else 1
    return as_float32((features - mean) / deviation)


def delta_filters(order: int, window: int = DELTA_WINDOW) -> list[Array]:
    """The taps of the statics, the deltas, and so on. A delta spans `window` frames each way."""
    ramp = np.arange(-window, window + 1.0)
    steps = [ramp / (ramp**2).sum()] * order
    return [functools.reduce(np.convolve, steps[:n], np.ones(1)) for n in range(order + 1)]


def neighbourhoods(features: Array, length: int) -> Array:
    """(T, D, length) view of the frames around each. The first and last are repeated."""
    padded = np.pad(features, ((length // 2, length // 2), (0, 0)), "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, length, axis=0)


def add_deltas(features: Array, order: int = 2, window: int = DELTA_WINDOW) -> Array:
    """(T, D * (order + 1)) features with their deltas."""
    if not len(features):
        return np.empty((0, np.shape(features)[1] * (order + 1)), np.float32)
    filters = delta_filters(order, window)
    streams = [neighbourhoods(features, len(taps)) @ taps for taps in filters]
    return as_float32(np.hstack(streams))
