"""Reconstruction from the best state sequence (Raj et al. 2004, section 7.4).

Bounded marginalisation finds the path, and each frame is the bounded MAP estimate of its state.
Raj took the recogniser's HMM and suggested a simpler one. We take the clusters' ergodic HMM.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.kernels.bounded_map import bounded_map
from kaldi_mf.kernels.posteriors import best_path
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Clusters
from kaldi_mf.reconstruction.clusters import cluster_scores
from kaldi_mf.reconstruction.estimate import Estimate, without_level


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give each frame's likeliest clean values in its state on the best path."""
    clusters = utterance.part(Clusters)
    precisions = clusters.mixture.precisions
    log_weights = np.log(clusters.weights)
    log_transitions = np.log(clusters.transitions)
    settings = utterance.settings

    def solve(noisy: Array, mask: Array) -> Estimate:
        scores = cluster_scores(clusters, noisy, mask, settings)
        scores = as_float32(scores[:, : len(log_weights)])  # without the last block's filling
        path = best_path(scores, log_weights, log_transitions)
        frames = np.arange(len(path), dtype=np.int32)
        return Estimate(
            bounded_map(clusters.means, precisions, path, noisy, mask, frames, settings.bounded)
        )

    return without_level(utterance, reliable, solve)
