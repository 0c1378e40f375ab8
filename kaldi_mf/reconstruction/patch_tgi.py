"""TGI on patches of five frames (González et al. 2013, equations 30 to 37).

A cell lies in five patches. Their estimates are weighed by one minus their share of the variance.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.normalise import neighbourhoods
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import PATCH_FRAMES, Patches
from kaldi_mf.reconstruction.estimate import Estimate, without_level
from kaldi_mf.reconstruction.tgi import impute_frames

MOST_ACTIVE = 32


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    mixture = utterance.part(Patches).mixture

    def solve(noisy: Array, mask: Array) -> Estimate:
        estimates = impute_frames(
            mixture, _patches(noisy), _patches(mask), utterance.settings, most=MOST_ACTIVE
        )
        means, variances = map(_by_cell, estimates)
        errors = variances + 1e-9
        confidence = (1 - errors / errors.sum(axis=0)) / (PATCH_FRAMES - 1)
        return Estimate((confidence * means).sum(axis=0), (confidence * variances).sum(axis=0))

    return without_level(utterance, reliable, solve)


def _patches(cells: Array) -> Array:
    """One around each frame and two more past either end, so that every cell lies in five."""
    padded = np.pad(cells, ((PATCH_FRAMES // 2,) * 2, (0, 0)), "edge")
    return as_float32(neighbourhoods(padded, PATCH_FRAMES).swapaxes(1, 2).reshape(len(padded), -1))


def _by_cell(patches: Array) -> Array:
    """(5, T, D): each cell as its five patches have it."""
    frames = patches.reshape(len(patches), PATCH_FRAMES, -1)
    last = PATCH_FRAMES - 1
    return np.stack([frames[last - i : len(frames) - i, i] for i in range(PATCH_FRAMES)])
