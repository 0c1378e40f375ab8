"""The posteriors that the cluster-based methods share: the bins taken as independent."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels import shortlist
from kaldi_mf.kernels.diagonal import marginal_scores
from kaldi_mf.kernels.posteriors import posteriors
from kaldi_mf.masks.utterance import Settings
from kaldi_mf.priors.parts import Clusters
from kaldi_mf.reconstruction.pruning import choose_components


def cluster_scores(clusters: Clusters, noisy: Array, reliable: Array, settings: Settings) -> Array:
    """(T, K) log likelihoods (Raj, equation 26; González, 22)."""
    bounded = np.full(noisy.shape[1], settings.bounded)
    return marginal_scores(clusters.mixture, noisy, reliable, bounded)


def likely_clusters(
    clusters: Clusters, noisy: Array, reliable: Array, settings: Settings, chained: bool = False
) -> tuple[shortlist.Shortlist, Array]:
    """A shortlist, and its (T, B, 16) posteriors, which are zero in the blocks left unused.

    If `chained`, the posteriors are those of the clusters' HMM, and otherwise of each frame alone.
    """
    mixture = clusters.mixture
    frames = len(noisy)
    scores = cluster_scores(clusters, noisy, reliable, settings)
    transitions = clusters.transition_table if chained else None
    everything = shortlist.everything(mixture, frames)
    weights = posteriors(mixture, everything, scores, transitions).reshape(frames, -1)

    def log_weights() -> Array:
        return np.log(weights + np.float32(1e-37))

    chosen = choose_components(mixture, frames, log_weights, settings)
    kept = weights[np.arange(frames)[:, None, None], chosen.components]
    unused_blocks = np.arange(kept.shape[1]) >= chosen.blocks[:, None]
    kept[unused_blocks] = 0
    return chosen, kept / kept.sum(axis=(1, 2), keepdims=True)
