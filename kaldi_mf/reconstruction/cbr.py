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
    """Give each frame's weighted mean of the clusters' likeliest clean values."""
    clusters = utterance.part(Clusters)
    precisions = clusters.mixture.precisions
    settings = utterance.settings
    # These posteriors are exact, so they need only half the beam that rough scores do.
    least_share_of_best = max(math.exp(-settings.beam / 2), 1e-7)

    def solve(noisy: Array, mask: Array) -> Estimate:
        chosen, weights = likely_clusters(clusters, noisy, mask, settings)
        kept = weights >= least_share_of_best * weights.max(axis=(1, 2), keepdims=True)
        # From here on, a row is one pair of a frame and a cluster. The rows are sorted by frame.
        frames = kept.nonzero()[0].astype(np.int32)
        components = chosen.components[kept]
        shares = weights[kept][:, None]
        points = bounded_map(
            clusters.means, precisions, components, noisy, mask, frames, settings.bounded
        )
        starts = np.searchsorted(frames, np.arange(len(noisy)))
        return Estimate(np.add.reduceat(shares * points, starts) / np.add.reduceat(shares, starts))

    return without_level(utterance, reliable, solve)
