"""Where the estimators look for noise alone."""

from collections.abc import Iterator

import numpy as np

from kaldi_mf.arrays import Array
from kaldi_mf.features.level import quietest_stretch

SHORTEST_PIECE, LONGEST_PIECE, PAUSE_FRAMES = 200, 600, 30
SEARCH_FRAMES = 200
SPEECH_RISE = 3.0  # 13 dB, in the quarter of the bins that rise most


def opening(noisy: Array, frames: int) -> Array:
    """The first frames, which the papers take for noise; quiet ones nearby, if they hold speech."""
    frames = min(frames, max(1, len(noisy) // 4))
    start = quietest_stretch(noisy[:SEARCH_FRAMES], frames)
    first, quietest = noisy[:frames], noisy[start : start + frames]
    rises = np.sort((first - quietest).mean(axis=0))
    return first if rises[3 * len(rises) // 4 :].mean() < SPEECH_RISE else quietest


def cut_at_pauses(noisy: Array) -> Iterator[Array]:
    """Pieces of some seconds that start and end in a pause, as an utterance does."""
    while len(noisy) > LONGEST_PIECE + SHORTEST_PIECE:
        start = SHORTEST_PIECE + quietest_stretch(noisy[SHORTEST_PIECE:LONGEST_PIECE], PAUSE_FRAMES)
        yield noisy[: start + PAUSE_FRAMES // 2]
        noisy = noisy[start + PAUSE_FRAMES // 2 :]
    yield noisy
