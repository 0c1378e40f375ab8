"""A fair sample of a corpus that does not fit in memory."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.level import is_sound

LONGEST_SAMPLED_FRAMES = 1000


class Sample(NamedTuple):
    """What was kept of a corpus, and how large that was."""

    pieces: list[Array]
    """Runs of frames in the corpus's order, without digital silence."""
    frames_seen: int


def sample_pieces(utterances: Iterable[Array], max_frames: int, seed: int) -> Sample:
    """Each piece draws a number, and those with the highest stay while they fit."""
    rng = np.random.default_rng(seed)
    frames_kept = 0
    frames_seen = 0
    heap: list[tuple[float, int, Array]] = []  # the draw, the place in the corpus, the piece
    for features in utterances:
        sound = features[is_sound(features)]
        if not len(sound):
            continue
        count = math.ceil(len(sound) / min(LONGEST_SAMPLED_FRAMES, max_frames))
        for piece in np.array_split(sound, count):
            heapq.heappush(heap, (rng.random(), frames_seen, piece.copy()))
            frames_kept += len(piece)
            frames_seen += len(piece)
            while frames_kept > max_frames:
                _, _, dropped = heapq.heappop(heap)
                frames_kept -= len(dropped)
    in_order = sorted(heap, key=lambda entry: entry[1])
    return Sample([piece for _, _, piece in in_order], frames_seen)
