"""Reconstruction along time and along frequency, fused (González et al. 2013, reference 30).

The paper only outlines it: a mixture for each bin's trajectory, and a heuristic fusion. We run TGI
on the nine frames around a cell and on its own frame, and weigh the two by their precisions.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.normalise import neighbourhoods
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Prior, Trajectories
from kaldi_mf.reconstruction.estimate import Estimate, without_level
from kaldi_mf.reconstruction.tgi import impute_frames

TEMPORAL_WEIGHT = 0.5


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    spectral, trajectories = utterance.part(Prior).mixture, utterance.part(Trajectories)
    length = trajectories.means.shape[2]

    def solve(noisy: Array, mask: Array) -> Estimate:
        across, across_variance = impute_frames(spectral, noisy, mask, utterance.settings)
        along, along_variance = noisy.copy(), np.zeros_like(noisy)
        runs, run_masks = neighbourhoods(noisy, length), neighbourhoods(mask, length)
        for d, mixture in enumerate(trajectories.mixtures):
            rows = np.flatnonzero(mask[:, d] < 1)
            run = as_float32(runs[rows, d]), as_float32(run_masks[rows, d])
            means, variances = impute_frames(mixture, *run, utterance.settings)
            along[rows, d], along_variance[rows, d] = (
                means[:, length // 2],
                variances[:, length // 2],
            )
        share = across_variance / (across_variance + along_variance / TEMPORAL_WEIGHT + 1e-9)
        variances = across_variance + share * (along_variance - across_variance)
        return Estimate(across + share * (along - across), variances)

    return without_level(utterance, reliable, solve)
