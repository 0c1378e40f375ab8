"""A Gaussian mixture, laid out for the kernels."""

from functools import cached_property

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.bounded_map import in_rows
from kaldi_mf.kernels.lanes import WIDTH, aligned, in_blocks, whole_lanes

IMPOSSIBLE_LOG_WEIGHT = -1e30
MEAN, VARIANCE, COVARIANCE = 0, 1, 2  # rows of a component's table; the covariance takes D of them


class Mixture:
    """K components in D dimensions. Each table is made when a kernel first needs it.

    `covariances` is (K, D, D), or (K, D) if they are diagonal. K is rounded up to whole blocks
    of 16 with components that are impossible.
    """

    def __init__(self, weights: Array, means: Array, covariances: Array) -> None:
        self.weights = weights
        self.means = means
        self.covariances = covariances
        self.variances = covariances if covariances.ndim == 2 else covariances.diagonal(0, 1, 2)
        self.size = whole_lanes(len(weights))
        self.log_weights = np.full(self.size, IMPOSSIBLE_LOG_WEIGHT, np.float32)
        self.log_weights[: len(weights)] = np.log(np.maximum(weights, 1e-30))

    @cached_property
    def marginals(self) -> Array:
        """(K / 16, D, 2, 16): mean and variance."""
        return in_blocks(np.stack([self.means, self.variances], axis=2))

    @cached_property
    def chain(self) -> Array:
        """(K / 16, D, 2, 4, 16): each bin alone, and given the bin before it.

        The four numbers are offset, slope, 1 / deviation and log deviation.
        """
        previous_variances = np.roll(self.variances, 1, axis=1)
        slopes = np.zeros_like(self.means)
        slopes[:, 1:] = self.covariances.diagonal(1, 1, 2) / previous_variances[:, 1:]
        readings = []
        for slope in (0 * slopes, slopes):
            deviation = np.sqrt(np.maximum(self.variances - slope**2 * previous_variances, 1e-4))
            offset = self.means - slope * np.roll(self.means, 1, axis=1)
            readings.append(np.stack([offset, slope, 1 / deviation, np.log(deviation)], axis=2))
        return in_blocks(np.stack(readings, axis=2))

    @cached_property
    def rows(self) -> Array:
        """(K, D + 2, D / 16, 16): each component's table, for a shortlist to gather from."""
        count, bins = self.means.shape
        rows = aligned(self.size, COVARIANCE + bins, whole_lanes(bins))
        rows[..., bins:] = 0
        rows[:count, MEAN, :bins] = self.means
        rows[:count, VARIANCE, :bins] = self.variances
        rows[:count, COVARIANCE:, :bins] = self.covariances
        rows[count:] = rows[0]
        return rows.reshape(self.size, COVARIANCE + bins, -1, WIDTH)

    @cached_property
    def blocks(self) -> Array:
        """(K / 16, D + 2, D, 16): the same tables side by side, for when all take part."""
        return in_blocks(self.rows.reshape(*self.rows.shape[:2], -1)[..., : self.means.shape[1]])

    @cached_property
    def precisions(self) -> Array:
        """(K, D, D / 16, 16): the inverse covariances, for `bounded_map`."""
        return in_rows(np.linalg.inv(self.covariances.astype(np.float64)))
