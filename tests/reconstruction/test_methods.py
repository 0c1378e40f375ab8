"""Each method against its paper's definition, written out with the NumPy twins."""

import numpy as np
import pytest
import twins
from scipy import optimize
from scipy.special import softmax
from support import FIXTURES, triple

import kaldi_mf
from kaldi_mf.features.level import level
from kaldi_mf.models.model import read_model

PATH = FIXTURES / "model-v1.mfm"
PARTS = read_model(PATH).parts
NOISY, CLEAN, NOISE = (x[60:72] for x in triple(num_mel_bins=6))
MASK = (CLEAN > NOISE).astype(np.float32)
Y = NOISY - level(NOISY, MASK)


def check(method, expected, atol=2e-3):
    got = kaldi_mf.reconstruct(NOISY, MASK, method, model=PATH, beam=np.inf)
    assert np.abs(got - NOISY).max() > 0.5
    np.testing.assert_allclose(got - level(NOISY, MASK), np.minimum(expected, Y), atol=atol)


def likeliest(mean, covariance, frame, known):
    whitening = np.linalg.cholesky(np.linalg.inv(covariance.astype(float))).T
    bounds = np.where(known, frame.astype(float) - 1e-9, -np.inf), frame
    return optimize.lsq_linear(whitening, whitening @ mean, bounds, "bvls").x


def clipped(mean, covariance, frame, known):
    point = frame.copy()
    point[~known] = twins.conditional(mean, covariance, frame, known)[1]
    return np.minimum(point, frame)


def by_cluster(estimator):
    mixture = PARTS["clusters"].mixture
    scores = twins.marginal_score(mixture.means, mixture.variances, Y[:, None], MASK[:, None] == 1)
    gaussians = list(zip(mixture.means, mixture.covariances, strict=True))
    points = [[estimator(*g, y, m == 1) for g in gaussians] for y, m in zip(Y, MASK, strict=True)]
    return scores, np.array(points)


def test_tgi_family():
    prior = PARTS["prior"]
    check("tgi", twins.impute(prior.mixture, Y, MASK)[0])
    check("hmm-tgi", twins.impute(prior.mixture, Y, MASK, prior.transitions)[0])
    check("bcm", twins.impute(prior.mixture, Y, MASK, belief=twins.bcm_belief)[0])


@pytest.mark.parametrize(
    ("method", "estimator"), [("cbr", likeliest), ("cbr-clipped", clipped), ("hmm-cbr", clipped)]
)
def test_cluster_family(method, estimator):
    clusters, (scores, points) = PARTS["clusters"], by_cluster(estimator)
    weights = softmax(scores + np.log(clusters.weights), axis=1)
    if method == "hmm-cbr":
        weights = twins.forward_backward(scores, clusters.weights, clusters.transitions)
    check(method, (weights[..., None] * points).sum(axis=1), atol=0.02)


def test_state_sequence():
    clusters, (scores, points) = PARTS["clusters"], by_cluster(likeliest)
    paths = [(np.log(w) + scores[0, k], [k]) for k, w in enumerate(clusters.weights)]
    for row in scores[1:]:
        paths = [
            max((s + np.log(clusters.transitions[p[-1], k]) + row[k], [*p, k]) for s, p in paths)
            for k in range(len(row))
        ]
    check("state-sequence", points[range(len(Y)), max(paths)[1]], atol=0.02)


def windows(cells, centres, reach):
    return cells[np.clip(np.add.outer(centres, range(-reach, reach + 1)), 0, len(cells) - 1)]


def test_patch_tgi():
    expected = np.empty_like(Y)
    for t in range(len(Y)):
        patches = (windows(x, range(t - 2, t + 3), 2).reshape(5, -1) for x in (Y, MASK))
        moments = twins.impute(PARTS["patches"].mixture, *patches)
        means, variances = (m.reshape(5, 5, -1)[range(5), range(4, -1, -1)] for m in moments)
        shares = (variances + 1e-9) / (variances + 1e-9).sum(axis=0)
        expected[t] = ((1 - shares) / 4 * means).sum(axis=0)
    check("patch-tgi", expected)


def test_tf_mfr():
    from kaldi_mf.reconstruction.tf_mfr import TEMPORAL_WEIGHT

    expected, variance = twins.impute(PARTS["prior"].mixture, Y, MASK)
    for d, mixture in enumerate(PARTS["trajectories"].mixtures):
        runs = (windows(x[:, d], range(len(Y)), 4) for x in (Y, MASK))
        along, along_variance = (m[:, 4] for m in twins.impute(mixture, *runs))
        weights = 1 / (variance[:, d] + 1e-12), TEMPORAL_WEIGHT / (along_variance + 1e-12)
        expected[:, d] = np.average([expected[:, d], along], axis=0, weights=weights)
    check("tf-mfr", expected)


def test_correlation():
    process, (frames, bins) = PARTS["process"], Y.shape
    lagged = process.covariances
    whole = np.block(
        [
            [lagged[b - a] if b >= a else lagged[a - b].T for b in range(frames)]
            for a in range(frames)
        ]
    )
    relative = whole / np.sqrt(np.outer(whole.diagonal(), whole.diagonal()))
    times, known, expected = np.repeat(range(frames), bins), MASK.ravel() == 1, Y.copy()
    for t in np.flatnonzero(MASK.min(axis=1) == 0):
        strength = relative[(times == t) & ~known].max(axis=0)
        strength *= known & (times != t) & (abs(times - t) <= 8)
        cells = (times == t) | (strength >= max(0.5, np.sort(strength)[-16]))
        joint = np.tile(process.mean, frames)[cells], whole[np.ix_(cells, cells)]
        expected[t] = likeliest(*joint, Y.ravel()[cells], known[cells])[times[cells] == t]
    check("correlation", expected, atol=0.03)


def test_spectral_subtraction_works_in_magnitudes():
    noisy = np.log(np.tile([1.0, 2, 3], (60, 1)) ** 2)
    noisy[25:35] += 2 * np.log(5)
    got = kaldi_mf.reconstruct(noisy, method="spectral-subtraction", noise="first-frames")
    np.testing.assert_allclose(np.exp(got[[0, 30]] / 2), [[0.3, 0.6, 0.9], [4, 8, 12]], rtol=1e-4)


def test_reliable_cells_can_be_subtracted():
    noisy, clean, noise = triple()
    got = kaldi_mf.reconstruct(noisy, clean > noise, subtract_noise=True)
    subtracted = kaldi_mf.reconstruct(noisy, method="spectral-subtraction")
    np.testing.assert_allclose(got[clean > noise], subtracted[clean > noise], atol=1e-5)
