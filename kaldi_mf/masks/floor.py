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

CELL_DB, FRAME_DB, BAND_DB = 70, 50, 35  # below the level


def log_odds(utterance: Utterance) -> Array:
    def margin_db(frames: slice) -> list[Array]:
        relative = utterance.noisy[frames] - level(utterance.noisy[frames])
        frame = frame_energy(relative)[:, None] / NATS_PER_DB + FRAME_DB
        band = np.quantile(relative, 0.95, axis=0) / NATS_PER_DB + BAND_DB
        return [np.minimum(relative / NATS_PER_DB + CELL_DB, np.minimum(frame, band))]

    (margin,) = in_windows(margin_db, len(utterance.noisy))
    return ODDS_PER_NAT * NATS_PER_DB * (margin - utterance.settings.threshold_db)
