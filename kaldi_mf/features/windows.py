"""A long recording as windows or pieces, so that memory is bounded and estimates are local."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.level import quietest_stretch

PAUSE_FRAMES = 30


def in_windows(
    process: Callable[[slice], Sequence[Array]], frames: int, length: int = 1000, overlap: int = 60
) -> Sequence[Array]:
    """Run `process` on equal windows of at most `length` frames, and cross-fade its results."""
    if frames <= length:
        return process(slice(0, frames))
    count = math.ceil((frames - overlap) / (length - overlap))
    starts = np.arange(count + 1) * (frames - overlap) // count
    rising = (np.arange(overlap, dtype=np.float32)[:, None] + 0.5) / overlap
    joined: list[Array] = []
    for start, stop in zip(starts[:-1], starts[1:] + overlap, strict=True):
        pieces = process(slice(start, stop))
        if not joined:
            joined = [np.empty((frames, *piece.shape[1:]), np.float32) for piece in pieces]
        for whole, piece in zip(joined, pieces, strict=True):
            shared = overlap if start else 0
            faded = whole[start : start + shared]
            faded += rising[:shared] * (piece[:shared] - faded)
            whole[start + shared : stop] = piece[shared:]
    return joined


def cut_at_pauses(features: Array, shortest: int, longest: int) -> Iterator[slice]:
    """Pieces that start and end in a pause, as an utterance does. The last is open at its end."""
    start = 0
    while len(features) - start > longest + shortest:
        pause = quietest_stretch(features[start + shortest : start + longest], PAUSE_FRAMES)
        stop = start + shortest + pause + PAUSE_FRAMES // 2
        yield slice(start, stop)
        start = stop
    yield slice(start, None)
