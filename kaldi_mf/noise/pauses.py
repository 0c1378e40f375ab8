"""Where the estimators look for noise alone."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.level import quietest_stretch

SEARCH_FRAMES = 200
SPEECH_RISE_NATS = 3.0  # 13 dB, in the quarter of the bins that rise most


def opening(noisy: Array, frames: int) -> Array:
    """(frames, D) that hold noise alone. A short utterance gives a quarter of its frames.

    The papers take the first frames. If those are much louder than the quietest stretch nearby,
    they hold speech, and we take that stretch.
    """
    frames = min(frames, max(1, len(noisy) // 4))
    first = noisy[:frames]
    start = quietest_stretch(noisy[:SEARCH_FRAMES], frames)
    quietest = noisy[start : start + frames]
    rises = np.sort((first - quietest).mean(axis=0))
    opens_with_a_pause = rises[3 * len(rises) // 4 :].mean() < SPEECH_RISE_NATS
    return first if opens_with_a_pause else quietest
