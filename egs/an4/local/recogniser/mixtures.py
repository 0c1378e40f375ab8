"""The Gaussian mixture of one HMM state, and its fitting to the frames aligned with it."""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array

EM_STEPS_PER_ALIGNMENT = 3
SPLIT_DEVIATIONS = 0.2  # how far the halves of a split Gaussian move apart, at most
VARIANCE_FLOOR_SHARE = 0.02  # of the pooled variance
# So many imagined frames pull each estimate towards a safe value, which matters in rare states.
MEAN_PRIOR_FRAMES = 0.01
VARIANCE_PRIOR_FRAMES = 8.0
WEIGHT_PRIOR_FRAMES = 0.1


class StateMixture(NamedTuple):
    """G diagonal Gaussians in D dimensions: (G,), (G, D) and (G, D)."""

    weights: Array
    means: Array
    variances: Array


def refitted(mixture: StateMixture, frames: Array, gaussians: int, pooled: Array) -> StateMixture:
    """Grow to at least `gaussians`, and fit (T, D) frames. `pooled` is a state's mean variance."""
    while len(mixture.weights) < gaussians:
        mixture = _split_heaviest(mixture)
    terms = np.column_stack([np.ones(len(frames)), frames, frames**2])
    for _ in range(EM_STEPS_PER_ALIGNMENT if len(mixture.weights) > 1 else 1):
        mixture = _em_step(mixture, terms, pooled)
    return mixture


def _split_heaviest(mixture: StateMixture) -> StateMixture:
    heaviest = mixture.weights.argmax()
    count, dimensions = mixture.means.shape
    direction = np.cos(count * np.arange(dimensions) ** 2)  # irregular, and yet repeatable
    nudge = SPLIT_DEVIATIONS * np.sqrt(mixture.variances[heaviest]) * direction
    weights, means, variances = (np.concatenate([part, part[[heaviest]]]) for part in mixture)
    weights[[heaviest, -1]] /= 2
    means[heaviest] -= nudge
    means[-1] += nudge
    return StateMixture(weights, means, variances)


def _em_step(mixture: StateMixture, terms: Array, pooled: Array) -> StateMixture:
    """`terms` is (T, 1 + 2 D): ones, the frames and their squares."""
    weights, means, variances = mixture
    constants = np.log(weights) - 0.5 * (np.log(variances) + means**2 / variances).sum(axis=1)
    scores = np.column_stack([constants, means / variances, -0.5 / variances]) @ terms.T
    posteriors = np.exp(scores - scores.max(axis=0))
    posteriors /= posteriors.sum(axis=0)
    counts, sums, squares = np.split(posteriors @ terms, [1, 1 + len(pooled)], axis=1)

    means = (sums + MEAN_PRIOR_FRAMES * means) / (counts + MEAN_PRIOR_FRAMES)
    scatter = squares - 2 * means * sums + counts * means**2
    variances = (scatter + VARIANCE_PRIOR_FRAMES * pooled) / (counts + VARIANCE_PRIOR_FRAMES)
    weights = counts[:, 0] + WEIGHT_PRIOR_FRAMES
    floor = VARIANCE_FLOOR_SHARE * pooled
    return StateMixture(weights / weights.sum(), means, np.maximum(variances, floor))
