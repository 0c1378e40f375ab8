"""What a method gives, and the preparation that the methods with a prior share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.level import level
from kaldi_mf.features.windows import in_windows
from kaldi_mf.masks.utterance import Utterance

LOWEST_NATS_BELOW_LEVEL = 60.0  # lower cells are raised to this, to keep the kernels finite
CERTAINTY_MARGIN = 0.02  # a probability this near 0 or 1 counts as that, which saves most work


class Estimate(NamedTuple):
    """A method's result. The front end then holds it to the reliable cells and to the bound."""

    speech: Array
    """(T, D) log power of the clean speech."""
    variances: Array | None = None
    """(T, D) expected squared errors of that, if the method gives them."""


def without_level(
    utterance: Utterance, reliable: Array, solve: Callable[[Array, Array], Estimate]
) -> Estimate:
    """Run `solve(noisy, reliable)` on the features as the priors describe them.

    The utterance is taken in windows of a few seconds. Each has its level subtracted before
    `solve` sees it, and added back afterwards.
    """
    stretched = (reliable - CERTAINTY_MARGIN) / (1 - 2 * CERTAINTY_MARGIN)
    reliable = as_float32(np.clip(stretched, 0, 1))

    def solve_window(frames: slice) -> list[Array]:
        noisy = utterance.noisy[frames]
        mask = reliable[frames]
        relative = np.maximum(noisy - np.float32(level(noisy, mask)), -LOWEST_NATS_BELOW_LEVEL)
        estimate = solve(relative, mask)
        speech = noisy + (estimate.speech - relative)
        return [speech] if estimate.variances is None else [speech, estimate.variances]

    return Estimate(*in_windows(solve_window, len(reliable)))
