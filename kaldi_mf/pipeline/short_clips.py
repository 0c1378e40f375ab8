"""What becomes of a clip that is too short to show its noise.

A vowel with no pause beside it looks like a hum to the residual network. On held-out speech it
takes 5 dB from a clean clip of 100 ms, and leaves a noisy one as far from the truth as it was. From
200 ms on it removes two thirds of the error. So between those lengths its change is faded in.
"""

from typing import Any, TypeVar

from kaldi_mf.features.layout import Layout

UNTOUCHED_MILLISECONDS = 100
WHOLE_MILLISECONDS = 200

Counts = TypeVar("Counts", bound=Any)


def share_of_change(frames: Counts, layout: Layout) -> Counts:
    """From 0 to 1, for an array or a tensor of the clips' numbers of frames."""
    beyond = frames * layout.frame_shift - UNTOUCHED_MILLISECONDS
    share: Counts = (beyond / (WHOLE_MILLISECONDS - UNTOUCHED_MILLISECONDS)).clip(0, 1)
    return share
