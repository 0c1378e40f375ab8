"""A fair sample of a corpus that does not fit in memory."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.level import is_sound

PIECE_FRAMES = 1000


class Sample(NamedTuple):
    pieces: list[Array]
    """Runs of frames in the corpus's order, without digital silence."""
    frames_seen: int


def sample_pieces(utterances: Iterable[Array], max_frames: int, seed: int) -> Sample:
    """Each piece draws a number, and those with the highest stay while they fit."""
    rng, kept, seen = np.random.default_rng(seed), 0, 0
    heap: list[tuple[float, int, Array]] = []
    for features in utterances:
        sound = features[is_sound(features)]
        count = -(-len(sound) // min(PIECE_FRAMES, max_frames))
        for piece in np.array_split(sound, count) if count else ():
            heapq.heappush(heap, (rng.random(), seen, piece.copy()))
            kept, seen = kept + len(piece), seen + len(piece)
            while kept > max_frames:
                kept -= len(heapq.heappop(heap)[2])
    return Sample([piece for _, _, piece in sorted(heap, key=lambda entry: entry[1])], seen)
