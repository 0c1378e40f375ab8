"""Clean speech that the online network could take for noise: a telephone's band, a held vowel."""

import numpy as np
import pytest
import real
import scipy.signal
from scipy.special import logsumexp

import kaldi_mf
from kaldi_mf.masks.utterance import NATS_PER_DB


def levels_and_losses_db(samples, bins=23):
    """Each frame's level, and how far the online network lowers it."""
    features = kaldi_mf.compute_fbank(samples, num_mel_bins=bins)
    cleaned = kaldi_mf.reconstruct(features, online=True, trained_on="clean")
    before, after = (logsumexp(x, axis=1) / NATS_PER_DB for x in (features, cleaned))
    return before, before - after


def band_pass(low, high):
    sections = scipy.signal.butter(8, (low, high), "bandpass", fs=real.RATE, output="sos")
    return lambda samples: scipy.signal.sosfilt(sections, samples)


def held_vowel(speech, seconds):
    """One pitch period of the loudest vowel, again and again."""
    centre = 200 + 160 * kaldi_mf.compute_fbank(speech)[:, 2:10].mean(axis=1).argmax()
    around = speech[centre - 400 : centre + 400]
    correlations = np.correlate(around, around, "full")[len(around) - 1 :]
    period = 50 + correlations[50:250].argmax()
    start = centre - period // 2
    return np.resize(speech[start : start + period], seconds * real.RATE)


@pytest.mark.parametrize("bins", [23, 40, 80])
@pytest.mark.parametrize(
    "channel",
    [real.by_telephone, band_pass(300, 3400), band_pass(200, 3000)],
    ids=["resampled", "300 to 3400 Hz", "200 to 3000 Hz"],
)
def test_narrow_band_speech_is_kept(channel, bins):
    means = []
    for speech in real.sentences():
        levels, losses = levels_and_losses_db(channel(speech), bins)
        means.append(losses[levels >= np.quantile(levels, 0.6)].mean())
    assert np.mean(means) < 2


@pytest.mark.parametrize("speaker", range(4))
def test_a_vowel_that_is_held_after_two_seconds_of_speech_is_kept(speaker):
    speech = real.sentences()[speaker]
    samples = np.r_[speech[: 2 * real.RATE], held_vowel(speech, seconds=2)]
    hiss = np.random.default_rng(speaker).normal(0, 5, len(samples))
    _, losses = levels_and_losses_db(samples + hiss)
    assert losses[200:300].mean() < 1.5
    # Once the speech before it is forgotten, the vowel could be hum.
    assert losses[300:].mean() < 6
