"""The examples that training mixes, and the rooms and sounds in them."""

import numpy as np
import pytest
import soundfile
from support import FIXTURES, noise, speech, triple

from kaldi_mf.features.fbank import FbankOptions, compute_fbank
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.quick import mel_power
from kaldi_mf.training import rooms, synthetic_noise
from kaldi_mf.training.audio_sounds import AudioSounds
from kaldi_mf.training.feature_sounds import FeatureSounds
from kaldi_mf.training.mixer import Mixer
from kaldi_mf.training.scenes import Group, Scenes
from kaldi_mf.training.vowels import with_held_vowels

RATE = 16000
SCENES = Scenes(*([Group([1000 * x / x.std()], 1)] for x in (speech(), noise())))
CLASSROOM = rooms.Room.of(soundfile.read(FIXTURES / "real/room.flac")[0])


def sounds_of(kind):
    _, clean, added = triple()
    return FeatureSounds([clean], [added], Layout()) if kind == "features" else AudioSounds(SCENES)


@pytest.mark.parametrize("kind", ["features", "audio"])
def test_the_mixer_meets_its_snr_and_adds_the_cross_term(kind):
    mixer = Mixer(sounds_of(kind), snr_db=(4.99, 5, 5.01), clean_share=0)
    rng, layout = np.random.default_rng(0), Layout()
    snrs_db = []
    for _ in range(20):
        noisy, clean, reliable = mixer.example(layout, 400, rng)
        weights = layout.emphasis() ** -0.5
        heard, spoken = ((np.exp(x) * weights).sum() for x in (noisy, clean))
        snrs_db.append(10 * np.log10(spoken / max(heard - spoken, 1e-9)))  # clipping takes power
        assert (noisy < clean).mean() > 0.001  # sounds that are out of phase cancel
        assert (noisy - clean)[reliable == 1].max() <= np.log(4) + 1e-3
    assert np.median(snrs_db) == pytest.approx(5, abs=2)


def test_batches_from_audio_are_finite_on_any_filterbank_and_repeat():
    mixer = Mixer(AudioSounds(SCENES, [CLASSROOM]))
    batches = mixer.first(30)
    assert {batch.layout.sample_frequency for batch in batches} == {8000, 16000}
    assert {batch.spectrum is None for batch in batches} == {True, False}
    assert all(np.isfinite(x).all() for batch in batches for x in batch[1:] if x is not None)
    np.testing.assert_array_equal(mixer(7).noisy, batches[7].noisy)


def test_dry_speech_without_noise_is_to_stay_as_it_is():
    mixer, rng = Mixer(AudioSounds(SCENES), clean_share=1), np.random.default_rng(0)
    examples = [mixer.example(Layout(), 100, rng) for _ in range(20)]
    assert sum((noisy == clean).all() for noisy, clean, _ in examples) >= 18  # a few are clipped


def test_noise_alone_is_to_become_a_steady_pause_with_no_reliable_cell():
    mixer, rng = Mixer(AudioSounds(SCENES, speechless_share=1)), np.random.default_rng(0)
    for _ in range(5):
        noisy, clean, reliable = mixer.example(Layout(), 100, rng)
        assert not reliable.any() and (clean <= noisy).all()
        assert np.median(clean.std(axis=0)) < 0.05 and np.median(noisy - clean) > 5
    too_short_to_tell = (mixer.example(Layout(), 40, rng) for _ in range(5))
    assert any(reliable.any() for _, _, reliable in too_short_to_tell)


def test_the_clean_features_in_a_room_are_dry_and_on_time(monkeypatch):
    monkeypatch.setattr("kaldi_mf.training.audio_sounds.ROOM_SHARE", 1)
    monkeypatch.setattr("kaldi_mf.training.audio_sounds.DEREVERBERATED_SHARE", [0, 0])
    late_echo = np.zeros(3000)
    late_echo[[500, 500 + 1600]] = 1, 0.9
    mixer = Mixer(AudioSounds(SCENES, [rooms.Room.of(late_echo)]), clean_share=1)
    noisy, clean, _ = np.exp(mixer.example(Layout(), 300, np.random.default_rng(0)))
    delayed = np.stack([np.roll(clean, frames, axis=0).sum(1) for frames in range(-3, 13)], 1)
    shares = np.linalg.lstsq(delayed, noisy.sum(1), rcond=None)[0]
    assert shares[2:5].sum() == pytest.approx(1, abs=0.15)
    assert shares[12:15].sum() == pytest.approx(0.81, abs=0.15)
    assert shares[2:5].argmax() == shares[12:15].argmax() == 1


@pytest.mark.parametrize("layout", [Layout(), Layout(40, 8000.0, 60.0, 3800.0)], ids=str)
def test_the_quick_filterbank_is_kaldis(layout):
    samples = speech().astype(np.float32)
    options = FbankOptions(**{**vars(FbankOptions.of(layout)), "dither": 0})
    expected = compute_fbank(samples[1:], options)[:200]
    centre = 1 + int(layout.sample_frequency * 0.025) // 2
    difference = np.log(mel_power(samples, layout, centre, 200) + 1e-9) - expected
    assert np.median(np.abs(difference)) < 0.01


def test_simulated_rooms_ring_as_long_as_asked_and_run_from_close_to_far():
    rng = np.random.default_rng(0)
    seconds, direct_db = [], []
    for _ in range(60):
        power = rooms.simulated(rng, usual_seconds=0.4).response.astype(float) ** 2
        left_db = 10 * np.log10(np.cumsum(power[::-1])[::-1][100:] + 1e-30)  # Schroeder's curve
        seconds.append(3 * np.ptp(np.searchsorted(left_db[0] - left_db, [5, 25])) / RATE)
        direct_db.append(
            10 * np.log10(power[: rooms.PEAK + 1].sum() / power[rooms.PEAK + 1 :].sum())
        )
    assert np.median(seconds) == pytest.approx(0.4, rel=0.25)
    assert min(direct_db) < -8 and max(direct_db) > 8


def test_a_measured_room_can_be_heard_from_farther_away():
    near, far = (room.response[rooms.PEAK] for room in (CLASSROOM, CLASSROOM.farther(10)))
    assert 0.3 < far / near < 0.9


def test_a_held_vowel_is_loud_and_steady_for_longer_than_any_in_the_speech():
    def longest_steady_frames(samples):
        features = compute_fbank(samples, FbankOptions())
        is_loud = features.max(axis=1) > features.max() - 5
        is_steady = np.abs(features[5:] - features[:-5]).mean(axis=1) < 0.6
        return np.diff(np.flatnonzero(~np.r_[False, is_loud[5:] & is_steady, False])).max()

    talker = 32768 * soundfile.read(next(iter(sorted(FIXTURES.glob("real/speech-*")))))[0]
    held = with_held_vowels([talker], np.random.default_rng(0))
    assert longest_steady_frames(held) > 3 * longest_steady_frames(talker)


def test_hum_lies_on_the_harmonics_of_the_mains():
    for seed in range(5):
        power = np.abs(np.fft.rfft(synthetic_noise.hum(np.random.default_rng(seed)))) ** 2
        hertz = power.argmax() / 8
        assert (
            min(abs(hertz / mains / max(1, round(hertz / mains)) - 1) for mains in (50, 60)) < 0.007
        )
