"""Where the estimators look for noise alone."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.level import quietest_stretch

SEARCH_FRAMES = 200
SPEECH_RISE = 3.0  # 13 dB, in the quarter of the bins that rise most


def opening(noisy: Array, frames: int) -> Array:
    """The first frames, which the papers take for noise; quiet ones nearby, if they hold speech."""
    frames = min(frames, max(1, len(noisy) // 4))
    start = quietest_stretch(noisy[:SEARCH_FRAMES], frames)
    first, quietest = noisy[:frames], noisy[start : start + frames]
    rises = np.sort((first - quietest).mean(axis=0))
    return first if rises[3 * len(rises) // 4 :].mean() < SPEECH_RISE else quietest
