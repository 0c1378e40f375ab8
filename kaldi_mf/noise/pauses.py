"""Where the estimators look for noise alone."""

from collections.abc import Iterator

from kaldi_mf.arrays import Array
from kaldi_mf.features.level import quietest_stretch

SHORTEST_PIECE, LONGEST_PIECE, PAUSE_FRAMES = 300, 1000, 30
SPEECH_RISE = 2.3  # 10 dB


def opening(noisy: Array, frames: int) -> Array:
    """The first frames, which the papers take for noise; the quietest, if those hold speech."""
    frames = min(frames, max(1, len(noisy) // 4))
    start = quietest_stretch(noisy, frames)
    first, quietest = noisy[:frames], noisy[start : start + frames]
    return first if first.mean() < quietest.mean() + SPEECH_RISE else quietest


def cut_at_pauses(noisy: Array) -> Iterator[Array]:
    """Pieces of some seconds that start and end in a pause, as an utterance does."""
    while len(noisy) > LONGEST_PIECE + SHORTEST_PIECE:
        start = SHORTEST_PIECE + quietest_stretch(noisy[SHORTEST_PIECE:LONGEST_PIECE], PAUSE_FRAMES)
        yield noisy[: start + PAUSE_FRAMES // 2]
        noisy = noisy[start + PAUSE_FRAMES // 2 :]
    yield noisy
