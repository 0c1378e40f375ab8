"""Reconstruction along time and along frequency, fused (González et al. 2013, reference 30).

The paper only outlines it: a mixture for each bin's trajectory, and a heuristic fusion. We run TGI
on the nine frames around a cell and on its own frame, and weigh the two by their precisions.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.normalise import neighbourhoods
from kaldi_mf.masks.utterance import Settings, Utterance
from kaldi_mf.priors.parts import Prior, Trajectories
from kaldi_mf.reconstruction.estimate import Estimate, without_level
from kaldi_mf.reconstruction.tgi import impute_frames

TEMPORAL_WEIGHT = 0.5  # on the precision of the estimate along time


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give the weighted mean of the two estimates, and of their variances."""
    frame_mixture = utterance.part(Prior).mixture
    trajectories = utterance.part(Trajectories)
    settings = utterance.settings

    def solve(noisy: Array, mask: Array) -> Estimate:
        spectral, spectral_variance = impute_frames(frame_mixture, noisy, mask, settings)
        temporal, temporal_variance = _impute_along_time(trajectories, noisy, mask, settings)
        temporal_share = spectral_variance / (
            spectral_variance + temporal_variance / TEMPORAL_WEIGHT + 1e-9
        )
        speech = spectral + temporal_share * (temporal - spectral)
        variances = spectral_variance + temporal_share * (temporal_variance - spectral_variance)
        return Estimate(speech, variances)

    return without_level(utterance, reliable, solve)


def _impute_along_time(
    trajectories: Trajectories, noisy: Array, mask: Array, settings: Settings
) -> tuple[Array, Array]:
    """(T, D) means and variances, each from the run of frames around the cell in its own bin."""
    run_frames = trajectories.means.shape[2]
    runs = neighbourhoods(noisy, run_frames)
    run_masks = neighbourhoods(mask, run_frames)
    means = noisy.copy()
    variances = np.zeros_like(noisy)
    for band, mixture in enumerate(trajectories.mixtures):
        missing = np.flatnonzero(mask[:, band] < 1)
        run_means, run_variances = impute_frames(
            mixture, as_float32(runs[missing, band]), as_float32(run_masks[missing, band]), settings
        )
        means[missing, band] = run_means[:, run_frames // 2]
        variances[missing, band] = run_variances[:, run_frames // 2]
    return means, variances
