"""What a method gives, and the frame that the methods with a prior share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.level import level
from kaldi_mf.features.windows import in_windows
from kaldi_mf.masks.utterance import Utterance

DEEPEST = -60.0
SURE = 0.02  # a probability this near 0 or 1 counts as that, which saves most of its work


class Estimate(NamedTuple):
    """(T, D) log power. The front end holds it to the reliable cells and to the bound."""

    speech: Array
    variances: Array | None = None


def without_level(
    utterance: Utterance, reliable: Array, solve: Callable[[Array, Array], Estimate]
) -> Estimate:
    """Run `solve(noisy, reliable)` on windows of the utterance, each less its own level."""
    reliable = as_float32(np.clip((reliable - SURE) / (1 - 2 * SURE), 0, 1))

    def window(frames: slice) -> list[Array]:
        noisy = utterance.noisy[frames]
        relative = np.maximum(noisy - np.float32(level(noisy, reliable[frames])), DEEPEST)
        speech, variances = solve(relative, reliable[frames])
        return [noisy + (speech - relative), *([] if variances is None else [variances])]

    return Estimate(*in_windows(window, len(reliable)))
