"""The kernels in plain NumPy and float64, one frame and one component at a time."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax
from scipy.stats import norm

from kaldi_mf.kernels.mixture import Mixture


def random_mixture(rng, count, bins):
    factors = rng.normal(size=(count, bins, bins + 2)) + rng.normal(size=(count, 1, bins + 2))
    covariances = factors @ factors.swapaxes(1, 2) / bins + 0.1 * np.eye(bins)
    arrays = rng.dirichlet(np.full(count, 3)), rng.normal(size=(count, bins)), covariances
    return Mixture(*(a.astype(np.float32) for a in arrays))


def random_case(count, bins, frames=8):
    """A mixture, noisy frames, their mask and transitions."""
    rng = np.random.default_rng([count, bins])
    mixture = random_mixture(rng, count, bins)
    noisy = rng.normal(0.5, 1.2, (frames, bins)).astype(np.float32)
    reliable = (rng.random((frames, bins)) < 0.5).astype(np.float32)
    reliable[0], reliable[1] = 1, 0
    reliable[-3:] = reliable[-1]  # these share a factorisation
    return mixture, noisy, reliable, rng.dirichlet(np.ones(count), count) + 1e-6


def truncated(mean, variance, bound):
    """Log mass, mean and variance of a Gaussian below a bound."""
    z = (bound - mean) / np.sqrt(variance)
    drop = np.exp(norm.logpdf(z) - log_ndtr(z))
    return log_ndtr(z), mean - np.sqrt(variance) * drop, variance * (1 - drop * (z + drop))


def conditional(mean, covariance, frame, known):
    """Log density of the known cells, and the mean and covariance of the rest."""
    mean, covariance = mean.astype(float), covariance.astype(float)
    inner, cross = covariance[np.ix_(known, known)], covariance[np.ix_(~known, known)]
    error, inverse = (frame - mean)[known], np.linalg.inv(inner)
    density = -0.5 * (error @ inverse @ error + np.linalg.slogdet(2 * np.pi * inner)[1])
    rest = covariance[np.ix_(~known, ~known)] - cross @ inverse @ cross.T
    return density, mean[~known] + cross @ inverse @ error, rest


def tgi_belief(mean, covariance, frame, known):
    score, centre, rest = conditional(mean, covariance, frame, known)
    estimate, variance = frame.astype(float), np.zeros(len(frame))
    masses, estimate[~known], variance[~known] = truncated(centre, rest.diagonal(), frame[~known])
    return score + masses.sum(), estimate, variance


def bcm_belief(mean, covariance, frame, known):
    score, centre, rest = conditional(mean, covariance, frame, known)
    lower = np.linalg.cholesky(rest)
    masses, means, variances = truncated(0, 1, np.linalg.solve(lower, frame[~known] - centre))
    estimate, variance = frame.astype(float), np.zeros(len(frame))
    estimate[~known], variance[~known] = centre + lower @ means, lower**2 @ variances
    return score + masses.sum(), estimate, variance


def marginal_score(mean, variance, frame, known, bounded=True):
    z = (frame.astype(float) - mean) / np.sqrt(variance)
    return np.where(known, norm.logpdf(z) - np.log(variance) / 2, bounded * log_ndtr(z)).sum(-1)


def forward_backward(scores, weights, transitions):
    log_transitions, forward, backward = np.log(transitions), scores.copy(), np.zeros_like(scores)
    forward[0] += np.log(weights)
    for t in range(1, len(scores)):
        forward[t] += logsumexp(forward[t - 1][:, None] + log_transitions, axis=0)
        backward[-t - 1] = logsumexp(log_transitions + scores[-t] + backward[-t], axis=1)
    return softmax(forward + backward, axis=1)


def impute(mixture, noisy, reliable, transitions=None, belief=tgi_belief):
    gaussians = list(zip(mixture.means, mixture.covariances, strict=True))
    rows = [
        [belief(*g, y, m == 1) for g in gaussians] for y, m in zip(noisy, reliable, strict=True)
    ]
    scores, means, variances = (np.array([[b[i] for b in row] for row in rows]) for i in range(3))
    if transitions is None:
        weights = softmax(scores + np.log(mixture.weights), axis=1)[..., None]
    else:
        weights = forward_backward(scores, mixture.weights, transitions)[..., None]
    mean = (weights * means).sum(axis=1)
    return mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
