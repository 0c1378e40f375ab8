"""Telling log-Mel features from others. An archive does not say what it holds."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.features.level import is_sound

FIX = (
    "Use log-Mel features straight from compute-fbank-feats, and make MFCC or apply CMVN "
    "afterwards. If they are log-Mel, pass --check-features=false"
)
WIDEST_RANGE = 90.0  # nats; float32 audio spans under 50
ROUGHEST = 4.5  # mean step between neighbouring bins; speech and noise stay under 2
TALLEST_END = 18.0  # C0 beside its neighbour
ZERO_MEAN, LEAST_FRAMES = 0.02, 10


def _looks_linear(frames: Array) -> bool:
    if frames.min() < 0:
        return False
    small = np.count_nonzero(frames < 0.05 * frames.max())
    return bool(2 * small > frames.size or np.ptp(frames) > WIDEST_RANGE)


def _looks_cepstral(frames: Array, known: Array) -> bool:
    pairs = known[:, 1:] & known[:, :-1]
    steps, counts = (np.abs(np.diff(frames)) * pairs).sum(axis=0), pairs.sum(axis=0)
    tall_end = (steps > TALLEST_END * counts)[[0, -1]].any()
    return bool(tall_end or steps.sum() > ROUGHEST * counts.sum())


def check_kind(features: Array, reliable: Array | None = None) -> None:
    """Refuse an utterance's bins if they are plainly not log-Mel. A missing cell says nothing."""
    rows = np.arange(0, len(features), len(features) // 32 + 1)
    if features.max() > 1 or features.min() < 0:  # small linear values would pass for silence
        rows = rows[is_sound(features[rows])]
    if not len(frames := features[rows]) or frames.shape[1] < 3:
        return
    if _looks_linear(frames):
        raise KaldiMfError(f"These look like linear energies (--use-log-fbank=false). {FIX}")
    if _looks_cepstral(
        frames, np.ones(frames.shape, bool) if reliable is None else reliable[rows] > 0.5
    ):
        raise KaldiMfError(f"These look like MFCC: neighbouring columns are far apart. {FIX}")
    MeanWatch().add(features)


class MeanWatch:
    """Catches means removed by speaker: the table's running mean is zero as a speaker ends."""

    def __init__(self) -> None:
        self._sums: Array = np.zeros(0)
        self._frames = 0

    def add(self, features: Array) -> None:
        sums = features.sum(axis=0, dtype=np.float64)
        if not np.isfinite(sums).all() or not features.size:
            return
        self._sums = sums + self._sums if sums.shape == self._sums.shape else sums
        self._frames += len(features)
        centred = np.abs(self._sums).max() < ZERO_MEAN * self._frames
        if centred and self._frames >= LEAST_FRAMES and np.ptp(features) > 1:
            raise KaldiMfError(f"These look mean-normalised: every column averages zero. {FIX}")
