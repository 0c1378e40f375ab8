"""Mask and noise estimators against their formulas, in the papers' magnitudes."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support import noise, speech, triple

import kaldi_mf
from kaldi_mf.features.cues import Cues
from kaldi_mf.noise import NOISES, estimate_noise
from kaldi_mf.priors.bayes import Bayes, fit_classifier

NOISY, CLEAN, NOISE = triple()
Y = np.exp(NOISY.astype(float) / 2)
N = Y[:10].mean(axis=0)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("negative-energy", Y - N > 0),
        ("snr", np.maximum(Y - N, 0) ** 2 > N**2),
        ("joint", (Y - N > 0) & ((Y - N) ** 2 > Y**2 / 2)),
    ],
)
def test_criteria(name, expected):
    np.testing.assert_array_equal(
        kaldi_mf.compute_mask(NOISY, name, noise="first-frames"), expected
    )
    soft = kaldi_mf.compute_mask(NOISY, name, noise="first-frames", soft_mask=True)
    assert ((soft > 0.5) == expected).mean() > 0.999 and ((soft > 0.1) & (soft < 0.9)).any()


@pytest.mark.parametrize("name", ["neural", "snr", "joint", "bayes", "sro"])
def test_estimators_find_the_speech_and_follow_the_threshold(name):
    mask = kaldi_mf.compute_mask(NOISY, name)
    assert mask[CLEAN > NOISE + 2.3].mean() > 0.7 and mask[CLEAN < NOISE - 2.3].mean() < 0.1
    assert kaldi_mf.compute_mask(NOISY, name, threshold_db=10).mean() < mask.mean()


def test_bayes_listens_to_the_audio():
    front_end = kaldi_mf.FrontEnd(mask="bayes")
    mask = front_end.compute_mask(NOISY, audio=speech() + noise())
    assert (mask == (CLEAN > NOISE)).mean() > 0.85
    assert (mask != front_end.compute_mask(NOISY, audio=noise())).any()
    with pytest.raises(kaldi_mf.KaldiMfError, match="does not fit"):
        front_end.compute_mask(NOISY, audio=noise()[:9000])


def test_classifier_is_bayes_rule():
    rng = np.random.default_rng(0)
    labels = rng.random((40_000, 1)) < 0.3
    values = rng.normal(labels[..., None], 1 + labels[..., None], (40_000, 1, 2))
    cues = Cues(values, np.ones(40_000, bool))
    odds = multivariate_normal([1, 1], 4).logpdf(values[:, 0]) - multivariate_normal([0, 0]).logpdf(
        values[:, 0]
    )
    got = Bayes(*fit_classifier([(cues, labels)])).log_odds(cues)[:, 0]
    assert np.median(np.abs(got - odds - np.log(0.3 / 0.7))) < 0.05


def test_floor_finds_gaps_and_dead_bands():
    damaged = CLEAN.copy()
    damaged[100:110], damaged[:, 18:] = -15.942, CLEAN[:, 18:] - 16
    mask = kaldi_mf.compute_mask(damaged, "floor")
    assert not mask[100:110].any() and not mask[:, 18:].any() and mask[110:250, :18].mean() > 0.8


@pytest.mark.parametrize("name", NOISES)
def test_noise_estimates_with_and_without_a_leading_pause(name):
    for start in (0, 60):
        estimate = kaldi_mf.FrontEnd(noise=name).estimate_noise(NOISY[start:])
        assert np.abs(estimate - NOISE.mean(axis=0)).mean() < 0.45


@pytest.mark.parametrize("name", ["weighted-average", "second-order"])
def test_recursions(name):
    mean, square, expected = N, (Y[:10] ** 2).mean(axis=0), []
    for frame in Y:
        deviation = np.sqrt(np.maximum(square - mean**2, (0.1 * mean) ** 2))
        quiet = (
            frame <= 2 * mean
            if name == "weighted-average"
            else abs(frame - mean) <= 2.5 * deviation
        )
        mean = np.where(quiet, 0.98 * mean + 0.02 * frame, mean)
        square = np.where(quiet, 0.98 * square + 0.02 * frame**2, square)
        expected.append(2 * np.log(mean))
    np.testing.assert_allclose(estimate_noise(name, NOISY), expected, atol=1e-3)


def test_edges_draws_a_line():
    ramp = np.linspace([0, 1], [1, 2], 300, dtype=np.float32)
    np.testing.assert_allclose(estimate_noise("edges", ramp), ramp, atol=0.03)


def test_oracle_masks():
    np.testing.assert_array_equal(kaldi_mf.compute_oracle_mask(CLEAN, NOISE), CLEAN >= NOISE)
    summed, snr_db = np.logaddexp(CLEAN, NOISE), (CLEAN - NOISE) * 10 / np.log(10)
    for options, threshold in (
        ({"threshold_db": 7}, 7),
        ({"within_db": 3.0103}, 0),
        ({"within_db": 1}, 5.868),
    ):
        for second, from_noisy in ((NOISE, False), (summed, True)):
            mask = kaldi_mf.compute_oracle_mask(CLEAN, second, from_noisy=from_noisy, **options)
            assert (mask == (snr_db > threshold)).mean() > 0.999
