"""Gaussian mixtures by expectation-maximisation, with both steps as matrix products.

A Gaussian's log density is linear in a frame's values and their pairwise products, and its
sufficient statistics are sums of the same terms. So one table of terms serves both steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.threads import ordered_map

CHUNK_FRAMES = 1024
SEEDING_FRAMES = 20_000
VARIANCE_FLOOR = 1e-3  # as a share of the data's variance, in diagonal training
RIDGE = 2e-3  # nats squared, added to every variance
POOLED_FRAMES = 0.5  # each component gets so many frames a dimension of the pooled covariance
PRIOR_TRANSITIONS = 2.0  # made-up counts from each state, shared out by the weights
LEAST_TRANSITION = 1e-6


class Gaussians(NamedTuple):
    """Weights are (K,) and means (K, D). Covariances are (K, D, D), or (K, D) if diagonal."""

    weights: Array
    means: Array
    covariances: Array


def _terms(frames: Array, full: bool) -> Array:
    """(terms, N): one, each value, and the products of the upper triangle or of the diagonal."""
    size = frames.shape[1]
    product_count = size * (size + 1) // 2 if full else size
    terms = np.empty((1 + size + product_count, len(frames)), np.float32)
    values = terms[1 : 1 + size]
    products = terms[1 + size :]
    terms[0] = 1
    values[:] = frames.T
    if not full:
        np.square(values, out=products)
        return terms
    row = 0
    for i in range(size):
        np.multiply(values[i:], values[i], out=products[row : row + size - i])
        row += size - i
    return terms


def _coefficients(gaussians: Gaussians) -> Array:
    """(K, terms) of the weighted log density."""
    weights, means, covariances = gaussians
    if covariances.ndim == 2:
        linear = means / covariances
        quadratic = -0.5 / covariances
        log_determinants = np.log(covariances).sum(axis=1)
    else:
        precisions = np.linalg.inv(covariances)
        i, j = np.triu_indices(means.shape[1])
        linear = np.einsum("kij,kj->ki", precisions, means)
        quadratic = precisions[:, i, j] * np.where(i == j, -0.5, -1)
        log_determinants = np.linalg.slogdet(covariances)[1]
    norms = log_determinants + (linear * means).sum(axis=1) + means.shape[1] * np.log(2 * np.pi)
    return as_float32(np.column_stack([np.log(weights) - norms / 2, linear, quadratic]))


def _responsibilities(coefficients: Array, terms: Array) -> tuple[Array, float]:
    """(K, N) posteriors, and the frames' summed log likelihood."""
    scores = coefficients[:, : len(terms)] @ terms
    peaks = scores.max(axis=0)
    scores -= peaks
    np.exp(np.maximum(scores, -35, out=scores), out=scores)  # denormals are slow
    sums = scores.sum(axis=0)
    scores *= 1 / sums
    return scores, float((np.log(sums) + peaks).sum(dtype=np.float64))


class Fitter:
    """Fits mixtures to (N, D) frames, which it holds centred so that float32 is enough."""

    def __init__(self, frames: Array, threads: int = 1) -> None:
        self.centre = frames.mean(axis=0, dtype=np.float64)
        self.frames = as_float32(frames - self.centre.astype(np.float32))
        self.floor = VARIANCE_FLOOR * self.frames.var(axis=0, dtype=np.float64) + RIDGE
        self.threads = threads

    def _centred_coefficients(self, gaussians: Gaussians) -> Array:
        return _coefficients(gaussians._replace(means=gaussians.means - self.centre))

    def seeded(self, count: int, rng: np.random.Generator) -> Gaussians:
        """Diagonal components on frames drawn far from each other, as in k-means++."""
        sample = self.frames[rng.integers(len(self.frames), size=SEEDING_FRAMES)]
        distances = np.full(len(sample), 1e9)  # from each frame to the nearest mean
        means = []
        for _ in range(count):
            means.append(sample[rng.choice(len(sample), p=distances / distances.sum())])
            distances = np.minimum(distances, np.linalg.norm(sample - means[-1], axis=1) + 1e-6)
        spread = np.mean(distances**2) / sample.shape[1] + self.floor
        return Gaussians(
            np.full(count, 1 / count), means + self.centre, np.tile(spread, (count, 1))
        )

    def step(self, gaussians: Gaussians, full: bool) -> tuple[Gaussians, float]:
        """One iteration, and the mean log likelihood before it.

        `full` says which kind of covariances come out, whichever kind goes in.
        """
        coefficients = self._centred_coefficients(gaussians)
        was_full = gaussians.covariances.ndim == 3
        size = self.frames.shape[1]

        def accumulate(start: int) -> tuple[Array, float]:
            chunk = self.frames[start : start + CHUNK_FRAMES]
            terms = _terms(chunk, full)
            scored = terms if full == was_full else _terms(chunk, was_full)
            shares, likelihood = _responsibilities(coefficients, scored)
            return shares @ terms.T, likelihood

        sums = np.zeros(1)
        likelihood = 0.0
        starts = range(0, len(self.frames), CHUNK_FRAMES)
        for chunk_sums, chunk_likelihood in ordered_map(accumulate, starts, self.threads):
            sums = sums + chunk_sums
            likelihood += chunk_likelihood
        counts = sums[:, 0] + 1e-3  # a component that lost its frames becomes a rare, broad one
        means, squares = np.split(sums[:, 1:] / counts[:, None], [size], axis=1)
        if full:
            covariances = _smoothed(counts, means, squares)
        else:
            covariances = np.maximum(squares - means**2, self.floor)
        fitted = Gaussians(counts / counts.sum(), means + self.centre, covariances)
        return fitted, likelihood / len(self.frames)

    def run(
        self, gaussians: Gaussians, iterations: int, full: bool, report: Callable[[float], object]
    ) -> Gaussians:
        """So many steps. `report` is given the mean log likelihood before each."""
        for _ in range(iterations):
            gaussians, likelihood = self.step(gaussians, full)
            report(likelihood)
        return gaussians

    def transitions(self, gaussians: Gaussians, follows: Array) -> Array:
        """(K, K) from the posteriors of neighbours. `follows[t]`: frame t goes on from t - 1."""
        coefficients = self._centred_coefficients(gaussians)
        full = gaussians.covariances.ndim == 3

        def count(start: int) -> Array:
            span = slice(start, start + CHUNK_FRAMES + 1)
            shares, _ = _responsibilities(coefficients, _terms(self.frames[span], full))
            return (shares[:, :-1] * follows[span][1:]) @ shares[:, 1:].T

        starts = range(0, len(self.frames), CHUNK_FRAMES)
        prior_counts = PRIOR_TRANSITIONS * gaussians.weights
        counts = sum(ordered_map(count, starts, self.threads), prior_counts)
        shares = np.maximum(counts / counts.sum(axis=1, keepdims=True), LEAST_TRANSITION)
        return shares / shares.sum(axis=1, keepdims=True)


def _smoothed(counts: Array, means: Array, squares: Array) -> Array:
    """Full covariances, drawn towards the pooled one as far as their frames are few."""
    size = means.shape[1]
    i, j = np.triu_indices(size)
    covariances = np.empty((len(counts), size, size))
    covariances[:, i, j] = covariances[:, j, i] = squares - means[:, i] * means[:, j]
    pooled = np.tensordot(counts / counts.sum(), covariances, 1)
    trust = (counts / (counts + POOLED_FRAMES * size))[:, None, None]
    return trust * covariances + (1 - trust) * pooled + RIDGE * np.eye(size)
