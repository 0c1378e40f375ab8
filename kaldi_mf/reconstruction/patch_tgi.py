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

DEFAULT_MAX_ACTIVE = 32


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give each cell's weighted mean over the patches that hold it, and its variance."""
    mixture = utterance.part(Patches).mixture

    def solve(noisy: Array, mask: Array) -> Estimate:
        patch_means, patch_variances = impute_frames(
            mixture,
            _patches(noisy),
            _patches(mask),
            utterance.settings,
            default_max_active=DEFAULT_MAX_ACTIVE,
        )
        means = _by_cell(patch_means)
        variances = _by_cell(patch_variances)
        errors = variances + 1e-9
        weights = (1 - errors / errors.sum(axis=0)) / (PATCH_FRAMES - 1)
        return Estimate((weights * means).sum(axis=0), (weights * variances).sum(axis=0))

    return without_level(utterance, reliable, solve)


def _patches(cells: Array) -> Array:
    """(T + 4, 5 D): one around each frame and two past either end, so every cell lies in five."""
    reach = PATCH_FRAMES // 2
    padded = np.pad(cells, ((reach, reach), (0, 0)), "edge")
    return as_float32(neighbourhoods(padded, PATCH_FRAMES).swapaxes(1, 2).reshape(len(padded), -1))


def _by_cell(patches: Array) -> Array:
    """(T + 4, 5 D) to (5, T, D): each cell as its five patches have it."""
    frames = patches.reshape(len(patches), PATCH_FRAMES, -1)
    last = PATCH_FRAMES - 1
    return np.stack([frames[last - i : len(frames) - i, i] for i in range(PATCH_FRAMES)])
