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
    clusters = utterance.part(Clusters)
    log_weights, log_transitions = np.log(clusters.weights), np.log(clusters.transitions)

    def solve(noisy: Array, mask: Array) -> Estimate:
        scores = cluster_scores(clusters, noisy, mask, utterance.settings)[:, : len(log_weights)]
        path = best_path(as_float32(scores), log_weights, log_transitions)
        gaussians, frames = (
            (clusters.means, clusters.mixture.precisions, path),
            np.arange(len(path)),
        )
        bounded = utterance.settings.bounded
        return Estimate(bounded_map(*gaussians, noisy, mask, frames.astype(np.int32), bounded))

    return without_level(utterance, reliable, solve)
