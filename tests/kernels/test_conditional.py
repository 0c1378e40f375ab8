"""The conditioning kernels against their NumPy twins, and the twins against quadrature."""

import numpy as np
import pytest
import twins
from scipy import integrate, stats

from kaldi_mf.kernels import conditional, posteriors, shortlist
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.pipeline.options import FrontEndOptions
from kaldi_mf.reconstruction.tgi import impute

EXACT = FrontEndOptions(beam=np.inf)


def moments_by_quadrature(density, low, high):
    mass, first, second = (
        integrate.quad(lambda x, n=n: x**n * density(x), low, high)[0] for n in range(3)
    )
    return mass, first / mass, second / mass - (first / mass) ** 2


@pytest.mark.parametrize("z", [-30, -8, -1, 0, 0.3, 2, 8, 30])
def test_truncation_in_both_tails(z):
    peak = min(z, 0)
    mass, mean, variance = moments_by_quadrature(
        lambda x: np.exp(-x * x / 2 - x * peak), -10 / (1 - peak / 3), min(z, 10) - peak
    )
    expected = np.log(mass) + stats.norm.logpdf(peak), mean + peak, variance
    np.testing.assert_allclose(twins.truncated(0, 1, z), expected, atol=1e-6)
    unit, bound = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1))), np.float32([[z]])
    beliefs = conditional.given_mask(unit, shortlist.everything(unit, 1), bound, 0 * bound, True)
    np.testing.assert_allclose([b.flat[0] for b in beliefs], expected, atol=1e-4)


def test_twin_is_the_posterior_when_one_cell_is_missing():
    mixture, frame = twins.random_case(3, 3)[0], np.array([0.2, 0.4, -0.3])
    parts = [
        stats.multivariate_normal(m, c)
        for m, c in zip(mixture.means, mixture.covariances, strict=True)
    ]
    _, *expected = moments_by_quadrature(
        lambda x: mixture.weights @ [p.pdf([frame[0], x, frame[2]]) for p in parts], -15, frame[1]
    )
    got = twins.impute(mixture, frame[None], np.array([[1, 0, 1]]))
    np.testing.assert_allclose([x[0, 1] for x in got], expected, atol=1e-5)


@pytest.mark.parametrize(("count", "bins"), [(1, 1), (5, 4), (40, 23), (20, 35)])
@pytest.mark.parametrize("kind", ["tgi", "hmm", "bcm"])
@pytest.mark.parametrize("settings", [EXACT, FrontEndOptions(beam=1e6, max_active=48)])
def test_kernels_match_the_twin(count, bins, kind, settings):
    mixture, noisy, reliable, transitions = twins.random_case(count, bins)
    table = posteriors.transition_table(transitions, mixture.size) if kind == "hmm" else None
    got = impute(mixture, noisy, reliable, settings, table, whiten=kind == "bcm")
    belief = twins.bcm_belief if kind == "bcm" else twins.tgi_belief
    expected = twins.impute(
        mixture, noisy, reliable, transitions if kind == "hmm" else None, belief
    )
    np.testing.assert_allclose(got, expected, atol=1e-3)


@pytest.mark.parametrize("offset", [-30, 30])
def test_kernels_with_bounds_far_out(offset):
    mixture, noisy, reliable, _ = twins.random_case(5, 4)
    noisy = noisy + offset * (1 - reliable)
    expected = twins.impute(mixture, noisy, reliable)
    np.testing.assert_allclose(impute(mixture, noisy, reliable, EXACT), expected, atol=1e-3)


def test_bcm_twin_against_sampling():
    mixture, noisy, _, _ = twins.random_case(1, 3)
    white = np.random.default_rng(0).standard_normal((400_000, 3))
    lower, mean = np.linalg.cholesky(mixture.covariances[0]), mixture.means[0]
    inside = (white < np.linalg.solve(lower, noisy[2] + 1 - mean)).all(axis=1)
    kept = mean + white[inside] @ lower.T
    score, *got = twins.bcm_belief(mean, mixture.covariances[0], noisy[2] + 1, np.zeros(3, bool))
    assert np.exp(score) == pytest.approx(inside.mean(), rel=0.03)
    np.testing.assert_allclose(got, [kept.mean(0), kept.var(0)], atol=0.03)


def test_a_soft_cell_blends_its_two_readings():
    mixture, noisy, reliable, _ = twins.random_case(1, 4)
    means = {}
    for p in (0, 0.3, 1):
        reliable[:] = [1, 1, 1, p]
        means[p] = impute(mixture, noisy, reliable, EXACT)[0]
    np.testing.assert_allclose(means[0.3], 0.7 * means[0] + 0.3 * means[1], atol=1e-4)


def test_measurement_is_a_gaussian_product():
    mixture, measured, _, _ = twins.random_case(2, 5)
    errors, ceiling = np.full_like(measured, 0.4), measured + 0.5
    everyone = shortlist.everything(mixture, len(measured))
    got = conditional.given_measurement(mixture, everyone, measured, errors, ceiling)
    for k, (mean, prior) in enumerate(zip(mixture.means, mixture.covariances, strict=True)):
        posterior = np.linalg.inv(np.linalg.inv(prior) + np.eye(5) / 0.4)
        centre = (np.linalg.solve(prior, mean) + measured / 0.4) @ posterior
        masses, means, variances = twins.truncated(centre, posterior.diagonal(), ceiling)
        density = stats.multivariate_normal(mean, prior + 0.4 * np.eye(5)).logpdf(measured)
        np.testing.assert_allclose(got.scores[:, 0, k], density + masses.sum(axis=1), atol=1e-3)
        np.testing.assert_allclose(got.means[:, 0, :, k], means, atol=1e-3)
        np.testing.assert_allclose(got.variances[:, 0, :, k], variances, atol=1e-3)
