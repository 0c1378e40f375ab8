"""Cluster-based reconstruction, simplified (González et al. 2013, equations 22 to 24).

Each cluster's conditional mean is lowered to the observed value, in place of the iteration.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.conditional import given_mask
from kaldi_mf.kernels.posteriors import expectation
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Clusters
from kaldi_mf.reconstruction.clusters import likely_clusters
from kaldi_mf.reconstruction.estimate import Estimate, without_level


def reconstruct(utterance: Utterance, reliable: Array, chained: bool = False) -> Estimate:
    """Give the weighted mean of the clusters' estimates. If `chained`, an HMM weighs them."""
    clusters = utterance.part(Clusters)

    def solve(noisy: Array, mask: Array) -> Estimate:
        chosen, weights = likely_clusters(clusters, noisy, mask, utterance.settings, chained)
        _, means, variances = given_mask(clusters.mixture, chosen, noisy, mask, bounded=False)
        if utterance.settings.bounded:
            np.fmin(means, noisy[:, None, :, None], out=means)
        speech, _ = expectation(chosen, weights, means, variances)
        return Estimate(speech)

    return without_level(utterance, reliable, solve)
