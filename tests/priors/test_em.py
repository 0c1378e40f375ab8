"""Expectation-maximisation on frames from a known model."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from kaldi_mf.priors.em import Fitter


def test_em_recovers_a_known_hmm():
    rng = np.random.default_rng(0)
    means, covariances = (
        np.array([[20, 20], [26, 17]]),
        np.array([[[1, 0.8], [0.8, 1]], [[2, -1], [-1, 1]]]),
    )
    states = np.cumsum(rng.random(30_000) < 0.1) % 2
    frames = means[states] + np.einsum(
        "tij,tj->ti", np.linalg.cholesky(covariances)[states], rng.normal(size=(30_000, 2))
    )
    fitter, likelihoods = Fitter(frames.astype(np.float32)), []
    fitted = fitter.run(fitter.seeded(2, rng), 20, True, likelihoods.append)
    order = fitted.means[:, 0].argsort()
    np.testing.assert_allclose(fitted.means[order], means, atol=0.05)
    np.testing.assert_allclose(fitted.covariances[order], covariances, atol=0.06)
    np.testing.assert_allclose(
        fitter.transitions(fitted, states >= 0), [[0.9, 0.1], [0.1, 0.9]], atol=0.02
    )
    density = sum(
        w * multivariate_normal(m, c).pdf(frames) for w, m, c in zip(*fitted, strict=True)
    )
    assert likelihoods[-1] == pytest.approx(np.log(density).mean(), abs=1e-3)
