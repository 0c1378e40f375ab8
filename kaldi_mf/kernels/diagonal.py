"""Kernels that take the bins of a component as independent."""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel
from kaldi_mf.kernels.lanes import WIDTH, aligned, load, spread, sqrt, store
from kaldi_mf.kernels.mixture import MEAN, VARIANCE, Mixture
from kaldi_mf.kernels.normal import LOG_ROOT_TWO_PI, below, exp, log, maximum, soft_cell


def marginal_scores(mixture: Mixture, noisy: Array, reliable: Array, bounded: Array) -> Array:
    """(T, K) log likelihoods, without the weights (González, equation 22).

    A missing cell counts as below the observed value in the bins that are `bounded`, and
    otherwise not at all.
    """
    scores = aligned(len(noisy), mixture.size // WIDTH, WIDTH)
    _marginal_scores(mixture.marginals, noisy, reliable, bounded, scores)
    return scores.reshape(len(noisy), -1)


@kernel
def _marginal_scores(
    marginals: Array, noisy: Array, reliable: Array, bounded: Array, scores: Array
) -> None:
    for block in range(len(marginals)):
        for t in range(len(noisy)):
            score = spread(0.0)
            for d in range(noisy.shape[1]):
                mean = load(marginals, (block, d, MEAN))
                variance = load(marginals, (block, d, VARIANCE))
                score += soft_cell(noisy[t, d], reliable[t, d], mean, variance, bounded[d])[0]
            store(scores, (t, block), score)


def occlusion(
    mixture: Mixture, noisy: Array, noise: Array, deviation: Array
) -> tuple[Array, Array]:
    """Each cell is the greater of the speech and of a Gaussian noise.

    Gives (T, K) log likelihoods without the weights, and (3, T, K / 16, D, 16) moments: the
    speech's mean and variance, and the probability that it is the greater.
    """
    frames, bins = noisy.shape
    scores = aligned(frames, mixture.size // WIDTH, WIDTH)
    moments = aligned(3, frames, mixture.size // WIDTH, bins, WIDTH)
    _occlusion(mixture.marginals, noisy, noise, deviation, scores, moments)
    return scores.reshape(frames, -1), moments


@kernel
def _occlusion(
    marginals: Array, noisy: Array, noise: Array, deviations: Array, scores: Array, moments: Array
) -> None:
    """y is the observed value; z and u are it in deviations of the speech and of the noise."""
    scores[:] = 0
    for t in range(len(noisy)):
        for d in range(noisy.shape[1]):
            y = noisy[t, d]
            u = (y - noise[t, d]) / deviations[d]
            noise_below = below(spread(u))[0]
            noise_at = -0.5 * u * u - np.log(deviations[d]) - LOG_ROOT_TWO_PI
            for block in range(len(marginals)):
                mean = load(marginals, (block, d, MEAN))
                deviation = sqrt(load(marginals, (block, d, VARIANCE)))
                z = (y - mean) / deviation
                speech_below, drop, shrink = below(z)
                heard = noise_below - 0.5 * z * z - log(deviation) - LOG_ROOT_TWO_PI
                hidden = speech_below + noise_at
                # `heard` and `hidden` are the log densities of the speech's being the greater
                # and of the noise's. p is the posterior of the first.
                top = maximum(heard, hidden)
                both = 1.0 + exp(heard + hidden - 2.0 * top)
                p = exp(heard - top) / both
                gap = deviation * (z + drop)  # from hidden speech's mean up to y
                variance = deviation * deviation * shrink + p * gap * gap
                store(scores, (t, block), load(scores, (t, block)) + top + log(both))
                store(moments, (0, t, block, d), y - (1.0 - p) * gap)
                store(moments, (1, t, block, d), (1.0 - p) * variance)
                store(moments, (2, t, block, d), p)
