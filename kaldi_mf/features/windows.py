"""A long recording as overlapping windows, so that memory is bounded and estimates are local."""

from collections.abc import Callable, Sequence

import numpy as np

from kaldi_mf.arrays import Array


def in_windows(
    process: Callable[[slice], Sequence[Array]], frames: int, length: int = 1000, overlap: int = 60
) -> Sequence[Array]:
    """Run `process` on equal windows of at most `length` frames, and cross-fade its results."""
    if frames <= length:
        return process(slice(0, frames))
    count = -(-(frames - overlap) // (length - overlap))
    starts = np.arange(count + 1) * (frames - overlap) // count
    rising = (np.arange(overlap, dtype=np.float32)[:, None] + 0.5) / overlap
    joined: list[Array] = []
    for start, stop in zip(starts[:-1], starts[1:] + overlap, strict=True):
        pieces = process(slice(start, stop))
        joined = joined or [np.empty((frames, *p.shape[1:]), np.float32) for p in pieces]
        for whole, piece in zip(joined, pieces, strict=True):
            shared = overlap if start else 0
            faded = whole[start : start + shared]
            faded += rising[:shared] * (piece[:shared] - faded)
            whole[start + shared : stop] = piece[shared:]
    return joined
