"""What a frame in one filterbank says about the same frame in another.

We take the log power spectrum of speech for a Gaussian process over frequency, and a bin for its
average over a band. The bins of two filterbanks are then jointly Gaussian. Conditioning on the old
bins gives the new ones as a linear map, plus an error for all that the old bands do not resolve
or do not cover. Bands and correlations are bell-shaped here, so every integral has a closed form.
"""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.layout import Layout, kaldi_mels

# The process is a sum of ripples. Each has a correlation length, and a variance in nats squared.
ENVELOPE_RIPPLES_MELS = ((3000.0, 30.0), (500.0, 3.0), (150.0, 1.0), (50.0, 0.5))
HARMONIC_RIPPLES_HERTZ = ((35.0, 2.0),)
UNSHARED_VARIANCE = 0.02  # of each bin, for the bell's not being the band's true shape

# The long-term power density of loud speech, before pre-emphasis.
TYPICAL_HERTZ = (20, 100, 200, 500, 1000, 2000, 4000, 8000, 16000, 24000)
TYPICAL_DB = (-25, -9, 0, 0, -8, -15, -22, -30, -48, -60)


class BandMap(NamedTuple):
    """new = matrix @ old + offsets + error, for log power minus the utterance's level."""

    matrix: Array
    """(new bins, old bins)."""
    offsets: Array
    """(new bins,) in nats."""
    error: Array
    """(new bins, new bins) covariance of the error."""


def band_map(old: Layout, new: Layout) -> BandMap:
    """The best guess at the bins of `new` from those of `old`, and how far it errs."""
    among_old = _covariance(old, old) + UNSHARED_VARIANCE * np.eye(old.bins)
    between = _covariance(new, old)
    matrix = np.linalg.solve(among_old, between.T).T
    offsets = typical_frame(new) - matrix @ typical_frame(old)
    error = _covariance(new, new) - matrix @ between.T + UNSHARED_VARIANCE * np.eye(new.bins)
    return BandMap(matrix, offsets, (error + error.T) / 2)


def typical_frame(layout: Layout) -> Array:
    """(bins,) mean log power of loud speech minus its level, up to a constant for all layouts.

    It holds what differs between filterbanks whatever is said: a wider band gathers more power,
    pre-emphasis depends on the sample rate, and the level is a mean over these bins alone.
    """
    decibels = np.interp(np.log(layout.centres()), np.log(TYPICAL_HERTZ), TYPICAL_DB)
    power = 10 ** (decibels / 10) * layout.bandwidths()
    if not layout.rate_map:
        power *= layout.emphasis()
    # The more a band fluctuates, the further its mean logarithm lies below that of its mean.
    fluctuation = _covariance(layout, layout).diagonal()
    return np.log(power / power.mean()) - fluctuation / 2


def _covariance(first: Layout, second: Layout) -> Array:
    """(first.bins, second.bins) covariance of the process's averages over the bands."""
    envelope = _bells(*_in_mels(first), *_in_mels(second), ENVELOPE_RIPPLES_MELS)
    harmonics = _bells(*_in_hertz(first), *_in_hertz(second), HARMONIC_RIPPLES_HERTZ)
    return envelope + harmonics


def _in_hertz(layout: Layout) -> tuple[Array, Array]:
    return layout.centres(), layout.bandwidths()


def _in_mels(layout: Layout) -> tuple[Array, Array]:
    centres, widths = _in_hertz(layout)
    return kaldi_mels(centres), kaldi_mels(centres + widths / 2) - kaldi_mels(centres - widths / 2)


def _bells(
    centres: Array,
    widths: Array,
    other_centres: Array,
    other_widths: Array,
    ripples: tuple[tuple[float, float], ...],
) -> Array:
    """Covariance of ripples that are averaged over two sets of bands, all in one unit."""
    distances = np.subtract.outer(centres, other_centres)
    # A triangle of equivalent width w has the variance w^2 / 6.
    blur = np.add.outer(widths**2, other_widths**2) / 6
    covariance = np.zeros_like(distances)
    for length, variance in ripples:
        spread = length**2 + blur
        covariance += variance * length / np.sqrt(spread) * np.exp(-0.5 * distances**2 / spread)
    return covariance
