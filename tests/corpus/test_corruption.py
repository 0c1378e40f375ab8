from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import audio_dir, read

import kaldi_mf
from kaldi_mf.corpus.corruption import CorruptionOptions, Corruptor
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.layout import Layout
from kaldi_mf.tables.audio import Audio
from kaldi_mf.tables.streams import Files

WHITE = Audio(1000 * np.random.default_rng(0).standard_normal(32000, np.float32), 16000)
CENTRES = Layout().centres()


def corrupt(key="a", **options):
    return Corruptor(CorruptionOptions(**options), Files()).corrupt(key, WHITE)


def test_noise_has_its_snr_and_its_seed():
    soundfile.write("n.flac", np.sin(np.arange(5000) ** 1.1), 8000)
    for options in (
        {"add_noise": "white"},
        {"add_noise": "n.flac"},
        {"add_noise": "."},
        {"tone_hz": 1000},
    ):
        noise = corrupt(snr_db=7, **options).noise
        assert 20 * np.log10(WHITE.samples.std() / noise.std()) == pytest.approx(7, abs=0.02)
        np.testing.assert_array_equal(noise, corrupt(snr_db=7, **options).noise)
        assert (noise != corrupt("b", snr_db=7, **options).noise).any()
        assert (noise != corrupt(snr_db=7, seed=1, **options).noise).any()


def test_a_short_event_in_long_silence_is_noise_for_every_utterance():
    event = np.zeros(20 * 16000)
    event[:4000] = np.sin(np.arange(4000)) / 2
    soundfile.write("event.flac", event, 16000)
    for key in "abcdefgh":
        noise = corrupt(key, add_noise="event.flac", snr_db=7).noise
        assert 20 * np.log10(WHITE.samples.std() / noise.std()) == pytest.approx(7, abs=0.02)


def test_a_noise_that_is_silent_throughout_is_refused():
    soundfile.write("silence.flac", np.zeros(16000), 16000)
    with pytest.raises(kaldi_mf.KaldiMfError, match="digital silence"):
        corrupt(add_noise="silence.flac")


@pytest.mark.parametrize(
    ("options", "kept", "lost"),
    [
        ({"high_pass": 1000}, [1500, 7000], [100, 600]),
        ({"low_pass": 3000}, [100, 2400], [4000, 7000]),
        ({"multiband": "500,1500,2500"}, [500, 1500], [100, 1000, 4000]),
        ({"tone_hz": 1000}, [300, 3000], [1000]),
    ],
)
def test_bands_and_their_masks(options, kept, lost):
    parts = corrupt(**options)
    change = np.abs(kaldi_mf.compute_fbank(parts.mixture) - kaldi_mf.compute_fbank(WHITE.samples))
    mask = parts.mask(FbankOptions())
    kept, lost = (np.abs(CENTRES[:, None] - hertz).argmin(axis=0) for hertz in (kept, lost))
    assert change[:, kept].mean() < 0.1 and mask[:, kept].mean() > 0.95
    assert change[:, lost].mean() > 1.5 and mask[:, lost].mean() < 0.1


def test_the_notch_sweeps_and_the_gaps_alternate():
    mask = corrupt(swept_notch=1).mask(FbankOptions())
    places = [np.flatnonzero(mask[t] == 0).mean() for t in (10, 50, 90, 110)]
    assert places[0] < places[1] < places[2] > places[3] and 0.75 < mask.mean() < 0.9
    stretches = corrupt(interrupt_ms=50).mixture.reshape(-1, 2, 800)[..., 1:]
    assert stretches[:, 0].all() and not stretches[:, 1].any()


def test_the_command_writes_audio_and_masks(mf):
    audio_dir(Path("d"), 2)
    mf("corrupt", "--low-pass=2000", "--write-masks=ark:m", "scp:d/wav.scp", "ark,scp:w.ark,w.scp")
    for rspecifier in ("ark:w.ark", "scp:w.scp"):
        mf("compute-fbank", rspecifier, "ark:f")
        for features, mask in zip(read("ark:f").values(), read("ark:m").values(), strict=True):
            assert features[mask == 0].mean() < features[mask == 1].mean() - 5
    assert "Nothing to do" in mf("corrupt", "scp:d/wav.scp", "ark:w", status=1).log
