"""Cluster-based reconstruction (Raj et al. 2004, section 5, equations 21 to 26).

Each cluster gives its bounded MAP estimate, and these are weighed by the clusters' posteriors.
"""

import math

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.bounded_map import bounded_map
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Clusters
from kaldi_mf.reconstruction.clusters import likely_clusters
from kaldi_mf.reconstruction.estimate import Estimate, without_level


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    clusters, settings = utterance.part(Clusters), utterance.settings
    # These posteriors are exact, so they need only half the beam that rough scores do.
    least = max(math.exp(-settings.beam / 2), 1e-7)

    def solve(noisy: Array, mask: Array) -> Estimate:
        chosen, weights = likely_clusters(clusters, noisy, mask, settings)
        kept = weights >= least * weights.max(axis=(1, 2), keepdims=True)
        frames, shares = kept.nonzero()[0].astype(np.int32), weights[kept][:, None]
        gaussians = clusters.means, clusters.mixture.precisions, chosen.components[kept]
        points = bounded_map(*gaussians, noisy, mask, frames, settings.bounded)
        starts = np.searchsorted(frames, np.arange(len(noisy)))
        return Estimate(np.add.reduceat(shares * points, starts) / np.add.reduceat(shares, starts))

    return without_level(utterance, reliable, solve)
