"""Kernels against their NumPy twins, and the twins against quadrature and brute force."""

import itertools

import numpy as np
import pytest
import twins
from scipy import integrate, optimize, stats

from kaldi_mf.kernels import conditional, diagonal, posteriors, shortlist
from kaldi_mf.kernels.bounded_map import bounded_map
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.masks.utterance import Settings
from kaldi_mf.reconstruction.tgi import impute

EXACT = Settings(beam=np.inf)


def case(count, bins, frames=8):
    rng = np.random.default_rng([count, bins])
    mixture = twins.random_mixture(rng, count, bins)
    noisy = rng.normal(0.5, 1.2, (frames, bins)).astype(np.float32)
    reliable = (rng.random((frames, bins)) < 0.5).astype(np.float32)
    reliable[0], reliable[1] = 1, 0
    reliable[-3:] = reliable[-1]  # these share a factorisation
    return mixture, noisy, reliable, rng.dirichlet(np.ones(count), count) + 1e-6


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
    mixture, frame = case(3, 3)[0], np.array([0.2, 0.4, -0.3])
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
@pytest.mark.parametrize("settings", [EXACT, Settings(beam=1e6, max_active=48)])
def test_kernels_match_the_twin(count, bins, kind, settings):
    mixture, noisy, reliable, transitions = case(count, bins)
    table = posteriors.transition_table(transitions, mixture.size) if kind == "hmm" else None
    got = impute(mixture, noisy, reliable, settings, table, whiten=kind == "bcm")
    belief = twins.bcm_belief if kind == "bcm" else twins.tgi_belief
    expected = twins.impute(
        mixture, noisy, reliable, transitions if kind == "hmm" else None, belief
    )
    np.testing.assert_allclose(got, expected, atol=1e-3)


@pytest.mark.parametrize("offset", [-30, 30])
def test_kernels_with_bounds_far_out(offset):
    mixture, noisy, reliable, _ = case(5, 4)
    noisy = noisy + offset * (1 - reliable)
    expected = twins.impute(mixture, noisy, reliable)
    np.testing.assert_allclose(impute(mixture, noisy, reliable, EXACT), expected, atol=1e-3)


def test_bcm_twin_against_sampling():
    mixture, noisy, _, _ = case(1, 3)
    white = np.random.default_rng(0).standard_normal((400_000, 3))
    lower, mean = np.linalg.cholesky(mixture.covariances[0]), mixture.means[0]
    inside = (white < np.linalg.solve(lower, noisy[2] + 1 - mean)).all(axis=1)
    kept = mean + white[inside] @ lower.T
    score, *got = twins.bcm_belief(mean, mixture.covariances[0], noisy[2] + 1, np.zeros(3, bool))
    assert np.exp(score) == pytest.approx(inside.mean(), rel=0.03)
    np.testing.assert_allclose(got, [kept.mean(0), kept.var(0)], atol=0.03)


def test_a_soft_cell_blends_its_two_readings():
    mixture, noisy, reliable, _ = case(1, 4)
    means = {}
    for p in (0, 0.3, 1):
        reliable[:] = [1, 1, 1, p]
        means[p] = impute(mixture, noisy, reliable, EXACT)[0]
    np.testing.assert_allclose(means[0.3], 0.7 * means[0] + 0.3 * means[1], atol=1e-4)


def test_hmm_against_every_path():
    mixture, _, _, transitions = case(3, 2)
    scores = np.random.default_rng(0).normal(0, 2, (5, 3))
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    chances = mixture.weights[paths[:, 0]] * transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= np.exp(scores[range(5), paths].sum(axis=1))
    expected = [np.bincount(states, chances) / chances.sum() for states in paths.T]
    np.testing.assert_allclose(
        twins.forward_backward(scores, mixture.weights, transitions), expected
    )
    logs = (x.astype(np.float32) for x in (scores, np.log(mixture.weights), np.log(transitions)))
    assert list(posteriors.best_path(*logs)) == list(paths[chances.argmax()])


def test_measurement_is_a_gaussian_product():
    mixture, measured, _, _ = case(2, 5)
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


def test_occlusion_against_sampling():
    rng = np.random.default_rng(0)
    speech, noise = rng.normal(0.2, 1.5, 2_000_000), rng.normal(0.6, 0.5, 2_000_000)
    seen = np.abs(np.maximum(speech, noise) - 1) < 0.02
    mixture, one = (
        Mixture(np.ones(1), np.full((1, 1), 0.2), np.full((1, 1), 2.25)),
        np.ones((1, 1), "f"),
    )
    scores, moments = diagonal.occlusion(mixture, one, 0.6 * one, 0.5 * one[0])
    assert np.exp(scores[0, 0]) == pytest.approx(seen.mean() / 0.04, rel=0.02)
    expected = speech[seen].mean(), speech[seen].var(), (speech > noise)[seen].mean()
    np.testing.assert_allclose(moments[:, 0, 0, 0, 0], expected, atol=0.03)


def test_bounded_map_against_an_optimiser():
    mixture, noisy, reliable, _ = case(2, 9)
    frames = np.arange(len(noisy), dtype=np.int32)
    got = bounded_map(mixture.means, mixture.precisions, frames % 2, noisy, reliable, frames, True)
    for t, point in enumerate(got):
        whitening = np.linalg.cholesky(np.linalg.inv(mixture.covariances[t % 2].astype(float))).T
        bounds = np.where(reliable[t], noisy[t].astype(float) - 1e-9, -np.inf), noisy[t]
        best = optimize.lsq_linear(whitening, whitening @ mixture.means[t % 2], bounds, "bvls")
        np.testing.assert_allclose(point, best.x, atol=5e-3)


@pytest.mark.parametrize(("beam", "most"), [(0, 64), (5, 64), (40, 32), (1e9, 96)])
def test_shortlist_holds_the_best(beam, most):
    scores = np.random.default_rng(0).normal(0, 4, (30, 96)).astype(np.float32)
    scores[0] = 1
    chosen = shortlist.best(scores, float(beam), most)
    for row, components, blocks in zip(scores, chosen.components, chosen.blocks, strict=True):
        kept = components[:blocks].ravel()
        assert len(set(kept)) == len(kept) >= min(most, (row >= row.max() - beam).sum())
        assert row[kept].min() >= np.sort(row)[-len(kept)] - 0.05
