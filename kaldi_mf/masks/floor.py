"""A detector of filtered and interrupted speech, after Lippmann and Carlson (1997).

They call a cell missing when it lies below the lowest levels of clean speech. We measure from the
utterance's level, and also judge whole frames and whole bands, whose floor in a real recording is
dither or leakage. A threshold raises all three limits. Use it with --bounded=false.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.level import frame_energy, level
from kaldi_mf.features.windows import in_windows
from kaldi_mf.masks.utterance import NATS_PER_DB, ODDS_PER_NAT, Utterance

# How far below the utterance's level each may lie, and still be reliable.
CELL_RANGE_DB = 70
FRAME_RANGE_DB = 50
BAND_RANGE_DB = 35
BAND_PEAK_QUANTILE = 0.95


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that a cell, its frame and its band all lie above their floors."""

    def least_margin_db(frames: slice) -> list[Array]:
        relative = utterance.noisy[frames] - level(utterance.noisy[frames])
        cell = relative / NATS_PER_DB + CELL_RANGE_DB
        frame = frame_energy(relative)[:, None] / NATS_PER_DB + FRAME_RANGE_DB
        band = np.quantile(relative, BAND_PEAK_QUANTILE, axis=0) / NATS_PER_DB + BAND_RANGE_DB
        return [np.minimum(cell, np.minimum(frame, band))]

    (margin_db,) = in_windows(least_margin_db, len(utterance.noisy))
    return ODDS_PER_NAT * NATS_PER_DB * (margin_db - utterance.settings.threshold_db)
