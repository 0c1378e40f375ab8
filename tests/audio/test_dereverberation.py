"""The kernel against nara_wpe, and the stage on real speech in a real room."""

from pathlib import Path

import numpy as np
import pytest
import real
import soundfile
from nara_wpe.wpe import wpe_v8
from support import error, read, shell, speech

import kaldi_mf
from kaldi_mf.audio import dereverberation
from kaldi_mf.audio.blocks import cross_faded
from kaldi_mf.audio.resampling import resample, resample_as_kaldi, resampled
from kaldi_mf.audio.spectra import hop_samples, samples_of, spectra_of
from kaldi_mf.kernels.wpe import predicted_away
from kaldi_mf.tables import recordings
from kaldi_mf.tables.recordings import Recording

DRY = np.concatenate(real.sentences()[:2])
WET = np.round(real.in_room(DRY)).astype(np.float32)
ONLY_THAT = {"dereverberate": True, "strength": 0}


def decibels(difference, reference):
    return 10 * np.log10(np.sum(np.abs(difference) ** 2) / np.sum(np.abs(reference) ** 2))


@pytest.mark.parametrize(
    ("channels", "taps", "delay", "iterations", "floor"),
    [(1, 30, 3, 2, 0), (4, 10, 3, 3, 0), (3, 1, 1, 1, 0), (1, 40, 3, 3, 1e-3), (2, 5, 2, 3, 1e-3)],
)
def test_the_kernel_gives_what_nara_wpe_gives(
    monkeypatch, channels, taps, delay, iterations, floor
):
    # With its own floor of 1e-10, a third iteration on one channel magnifies any rounding.
    if floor:
        inverse = "nara_wpe.wpe._stable_positive_inverse"
        monkeypatch.setattr(inverse, lambda power: 1 / np.maximum(power, floor * power.mean()))
    spectra = spectra_of(real.at_array(DRY[:64000])[:channels], 128)[:, :, 10:47]
    ours = predicted_away(spectra, None, taps, delay, iterations, floor or 1e-10)
    theirs = wpe_v8(spectra.transpose(2, 0, 1).astype(complex), taps, delay, iterations)
    theirs = theirs.transpose(1, 2, 0)
    assert decibels(ours - theirs, spectra - theirs) < -30


def test_with_the_true_power_it_undoes_a_known_echo():
    rng = np.random.default_rng(0)
    power = np.exp(rng.normal(0, 2, (2000, 5))).astype(np.float32)
    dry = np.sqrt(power) * (rng.normal(size=power.shape) + 1j * rng.normal(size=power.shape))
    wet = dry.copy()
    for t in range(7, len(wet)):
        wet[t] += 0.5j * wet[t - 3] - 0.3 * wet[t - 7]
    (got,) = predicted_away(wet[None].astype(np.complex64), power, 5, 3, 1, floor=1e-6)
    assert decibels(got - dry, wet - dry) < -30


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100])
@pytest.mark.parametrize("length", [1, 1000, 4096])
def test_the_transform_is_undone(rate, length):
    spectra = spectra_of(DRY[None, 9000 : 9000 + length], hop_samples(rate))
    np.testing.assert_allclose(samples_of(spectra[0], length), DRY[9000:][:length], atol=0.01)


@pytest.mark.parametrize("length", [0, 5, 100, 101, 1234])
def test_blocks_join_to_the_whole(length):
    blocks = []

    def process(span):
        blocks.append(len(span))
        return DRY[span.start : span.stop]

    joined = np.concatenate(list(cross_faded(process, range(7, 7 + length), 100, 20)))
    np.testing.assert_allclose(joined, DRY[7 : 7 + length], atol=1e-3)
    assert max(blocks) <= 100


@pytest.mark.parametrize(("rate", "new_rate"), [(44100, 16000), (48000, 16000), (8000, 16000)])
def test_a_stretch_is_resampled_as_it_is_in_the_whole(rate, new_rate):
    whole = resample_as_kaldi(DRY, rate, new_rate)
    view = resampled(Recording.of(DRY[None], rate), new_rate)
    assert view.length == len(whole)
    for start, stop in ((0, 777), (12345, 23456), (len(whole) - 99, len(whole))):
        np.testing.assert_allclose(view.read(start, stop)[0], whole[start:stop], atol=0.01)


def bins_of(samples, rate=16000):
    features = kaldi_mf.compute_fbank(resample(samples, rate, 16000), high_freq=3800)
    return features - features.mean(axis=0)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_it_brings_speech_in_a_room_nearer_the_dry_and_spares_dry_speech(rate):
    dry, wet = (resample(x, 16000, rate) for x in (DRY, WET))
    in_room = error(bins_of(wet, rate), bins_of(dry, rate))
    mended, spared = (bins_of(kaldi_mf.enhance(x, rate, **ONLY_THAT), rate) for x in (wet, dry))
    assert error(mended, bins_of(dry, rate)) < 0.85 * in_room
    assert error(spared, bins_of(dry, rate)) < 0.11 * in_room  # the readers had rooms of their own


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100])
def test_filtering_the_low_frequencies_first_changes_nothing(monkeypatch, rate):
    wet = resample(WET[:48000], 16000, rate)
    in_two_parts = dereverberation.without_echo(wet, rate)
    monkeypatch.setattr(dereverberation, "FIRST_FREQUENCIES", rate)
    np.testing.assert_array_equal(in_two_parts, dereverberation.without_echo(wet, rate))
    assert decibels(in_two_parts - wet, wet) > -20


def test_speech_without_any_echo_comes_back_bit_for_bit():
    np.testing.assert_array_equal(kaldi_mf.enhance(speech(), 16000, **ONLY_THAT), speech())


SECONDS = np.arange(48000) / 16000
ODD_SOUNDS = {
    "silence": np.zeros(48000),
    "offset": np.full(48000, 1000.0),
    "tone": 9000 * np.sin(2 * np.pi * 1000 * SECONDS),
    "click": np.where(SECONDS == 1, 9000.0, 0),
    "gated": WET[:48000] * (SECONDS % 1 < 0.5),
    "faint": 1e-12 * WET[:48000],
}


@pytest.mark.parametrize("name", ODD_SOUNDS)
@pytest.mark.parametrize("channels", [1, 3])
def test_odd_sounds_give_no_nan_and_get_no_louder(name, channels):
    sound = np.stack([np.roll(ODD_SOUNDS[name], 3 * n) for n in range(channels)])
    got = kaldi_mf.enhance(sound, 16000, channel="all", **ONLY_THAT)
    assert np.isfinite(got).all() and np.square(got).sum() <= 1.5 * np.square(sound[0]).sum()
    if name == "gated" and channels == 1:
        assert not got[8200:15800].any()


def test_short_audio_passes_through_and_strength_0_alone_changes_nothing():
    np.testing.assert_array_equal(
        kaldi_mf.extract(WET, 16000, strength=0), kaldi_mf.compute_fbank(WET)
    )
    short = kaldi_mf.extract(WET[:16000], 16000, **ONLY_THAT)
    np.testing.assert_array_equal(short, kaldi_mf.compute_fbank(WET[:16000]))


def test_the_level_does_not_matter():
    loud, faint = (kaldi_mf.enhance(gain * WET, 16000, **ONLY_THAT) for gain in (1, 2**-20))
    assert decibels(2**20 * faint - loud, loud) < -60


def test_every_way_in_dereverberates_alike(mf):
    Path("data").mkdir()
    soundfile.write("a.wav", WET.astype(np.int16), 16000)
    for name, line in {"wav.scp": "a a.wav", "utt2spk": "a a", "spk2utt": "a a"}.items():
        Path("data", name).write_text(f"{line}\n")
    Path("fbank.conf").touch()
    for words, keywords in ([], {}), (["--dereverberate=false"], {"dereverberate": False}):
        expected = kaldi_mf.extract("a.wav", **keywords)
        mf("compute-fbank", "--reconstruct", *words, "scp:data/wav.scp", "ark:out")
        np.testing.assert_array_equal(read("ark:out")["a"], expected)
        mf("convert", "--from-audio", *words, "data", f"new{len(words)}")
        np.testing.assert_array_equal(read(f"scp:new{len(words)}/feats.scp")["a"], expected)
        step = "make_fbank_mf.sh --nj 1 --compress false --fbank-config fbank.conf"
        shell(f"{step} --mf-opts '{' '.join(words)}' data")
        np.testing.assert_array_equal(read("scp:data/feats.scp")["a"], expected)
    assert error(kaldi_mf.extract("a.wav"), expected) > 0.01
    assert "--from-audio" in mf("convert", "--dereverberate", "data", "other", status=1).log
    live = "compute-mfcc", "--dereverberate", "--online", "scp:data/wav.scp", "ark:o"
    assert "enhance-wav --online=true" in mf(*live, status=1).log
    assert (
        "--reconstruct"
        in mf("compute-fbank", "--strength=1", "scp:data/wav.scp", "ark:o", status=1).log
    )


@pytest.mark.parametrize(
    "location", ["a.wav", "a.flac", "a.sph", "a.ogg", "cat a.wav |", "cat open.wav |"]
)
def test_a_large_file_reads_as_a_small_one_does(mf, monkeypatch, location):
    both = np.stack([DRY, WET], axis=1).astype(np.int16)
    for name in ("a.wav", "a.flac", "a.ogg"):
        soundfile.write(name, both, 16000)
    soundfile.write("a.sph", both, 16000, format="NIST")
    content = Path("a.wav").read_bytes()
    Path("open.wav").write_bytes(content[:40] + bytes(4) + content[44:])
    Path("wav.scp").write_text(f"r {location}\n")
    Path("segments").write_text("a r 0.5 3.3\nb r 6 -1 1\n")
    words = "compute-mfcc", "--channel=0", "--segments=segments", "scp:wav.scp"
    mf(*words, "ark:small")
    monkeypatch.setattr(recordings, "LARGE_BYTES", 1000)
    monkeypatch.setattr(recordings, "CHUNK_BYTES", 4096)
    mf(*words, "ark:large")
    assert Path("large").read_bytes() == Path("small").read_bytes()
    if location in ("a.wav", "a.flac", "a.sph"):
        Path(location).write_bytes(Path(location).read_bytes()[:-9000])
        assert "truncated" in mf("compute-mfcc", "scp:wav.scp", "ark:out", status=1).log
