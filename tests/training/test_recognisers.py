"""Adaptation through a recogniser, and the strength that it stores."""

from pathlib import Path

import numpy as np
import pytest
import real
import soundfile
import torch
import transformers
from support import FIXTURES, error

import kaldi_mf
from kaldi_mf.audio.gains import with_gains
from kaldi_mf.description.description import Description, describe
from kaldi_mf.description.torch_description import TorchDescription
from kaldi_mf.features.layout import Layout
from kaldi_mf.models.model import Model, read_model
from kaldi_mf.network.fit import Fit
from kaldi_mf.network.stored import Network
from kaldi_mf.recognisers.contract import Outputs, Recogniser
from kaldi_mf.torch import Reconstructor
from kaldi_mf.training import fitting
from kaldi_mf.training.mixer import Batch
from kaldi_mf.training.recogniser_loss import WaveformEar
from kaldi_mf.training.teacher import Teacher

pytestmark = pytest.mark.usefixtures("small")
QUICK = {"num_threads": 1, "max_minutes": 60}
VOSK = FIXTURES / "recognisers/vosk"
SENTENCES = {f"s{n}-u": kaldi_mf.compute_fbank(x) for n, x in enumerate(real.sentences())}


class LowBins(torch.nn.Module):
    """It hears only the first five bins."""

    def forward(self, features):
        return features[:, :, :5]


class Deaf(Recogniser):
    """Whatever lowers a cell is worse to it than any noise."""

    def divergence(self, estimate, clean, lengths):
        return 100 + (clean - estimate).mean()


class Loudness(Recogniser):
    """It reads audio."""

    def __init__(self, **attributes):
        super().__init__()
        vars(self).update(attributes)

    def outputs(self, inputs, lengths):
        power = inputs.square().unflatten(1, (-1, 160)).mean(2, keepdim=True)
        return Outputs((power + 100).log(), lengths // 160)

    def distance(self, estimate, clean):
        return (estimate - clean).square().mean()


@pytest.fixture
def audio():
    Path("audio").mkdir()
    for number, samples in enumerate(real.sentences()):
        soundfile.write(f"audio/s{number}-u.wav", samples / 32768, real.RATE)
    return "audio"


def test_the_network_learns_what_the_recogniser_minds():
    errors = kaldi_mf.adapt(SENTENCES, "m.mfm", recogniser=LowBins(), num_steps=12, **QUICK)
    before, after = errors["network"]
    assert after < before < 1
    fit = read_model("m.mfm").network().fit
    assert fit.strengths["clean"] == fit.strengths["noise"] > 0


def test_where_nothing_helps_it_says_so_and_the_model_changes_nothing(caplog):
    errors = kaldi_mf.adapt(SENTENCES, "m.mfm", recogniser=Deaf(), num_steps=1, **QUICK)
    assert errors["network"] == (1, 1) and "Nothing beats the untouched" in caplog.text
    noisy = kaldi_mf.compute_fbank(next(real.pairs())[0])
    np.testing.assert_array_equal(kaldi_mf.reconstruct(noisy, model="m.mfm"), noisy)
    assert error(kaldi_mf.reconstruct(noisy, model="m.mfm", strength=1), noisy) > 1


def test_a_vosk_folder_says_what_features_to_make_of_audio(mf, audio):
    words = "--num-threads=1", "--num-steps=1", f"--recogniser={VOSK}"
    log = mf("adapt", *words, audio, "m.mfm").log
    assert "as audio" in log and "recogniser's divergence" in log and "untouched" in log
    wanted = describe(mfcc_config=VOSK / "conf/mfcc.conf").layout
    assert read_model("m.mfm").layout == wanted != Layout()
    assert str(VOSK) in mf("info", "m.mfm").out


def test_features_that_the_recogniser_does_not_read_are_refused(mf):
    kaldi_mf.write_table("ark:clean.ark", SENTENCES)
    Path("fbank.conf").touch()
    words = f"--recogniser={VOSK}", "--fbank-config=fbank.conf", "ark:clean.ark", "m.mfm"
    assert "The recogniser reads" in mf("adapt", *words, status=255).log
    assert "--parts=network" in mf("adapt", "--parts=priors", *words, status=1).log
    with pytest.raises(kaldi_mf.KaldiMfError, match="as audio"):
        kaldi_mf.adapt("ark:clean.ark", "m.mfm", recogniser=Loudness(sample_rate=16000))
    assert not Path("m.mfm").exists()


def test_a_recogniser_that_reads_audio(audio):
    recogniser = Loudness(sample_rate=16000)
    errors = kaldi_mf.adapt(audio, "m.mfm", recogniser=recogniser, num_steps=2, **QUICK)
    assert errors["network"][1] < 0.8


def test_the_waveform_is_filtered_as_enhance_wav_filters_it():
    samples, frames = real.sentences()[0][:32000], 200
    gains = -2 - 2 * np.sin(np.arange(frames)[:, None] / 9 + np.arange(23) / 4)
    expected = with_gains(samples, 16000, gains, Layout().centres(), 0.01)
    blocks = torch.from_numpy(np.roll(samples, -80)).reshape(1, frames, 160)
    batch = Batch(Layout(), None, None, None, None, blocks, blocks)
    got, _ = WaveformEar()(torch.from_numpy(gains).float()[None], batch)
    difference = np.roll(got[0].numpy(), 80) - expected
    assert difference[800:-800].std() < 0.03 * expected.std()


def test_whisper_hears_audio_at_the_level_of_its_own_features():
    whisper = Description(log_scale="whisper").for_columns(80)
    teacher = Teacher(Loudness(description=whisper))
    corpus = Description.from_dict(teacher.requested({}, is_audio=True))
    teacher.listen_to(corpus)
    samples = real.sentences()[0]
    config = {"fbank_config": corpus.to_dict(), "strength": 0}
    log_power = torch.from_numpy(corpus.log_power(kaldi_mf.extract(samples, 16000, **config)))
    _, heard = teacher._ear(0, Batch(corpus.layout, log_power[None], log_power[None], None))
    extractor = transformers.WhisperFeatureExtractor()
    expected = extractor(samples / 32768, sampling_rate=16000).input_features[0].T[: len(log_power)]
    assert np.abs(heard[0].numpy().mean(axis=0) - expected.mean(axis=0)).max() < 0.03


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mfcc_config": {}, "extra_columns": 3},
        {"fbank_config": {"htk_compat": True, "use_energy": True}},
    ],
)
def test_the_way_back_to_stored_features_is_that_of_numpy(options):
    description = kaldi_mf.FrontEnd(**options).description
    description = description.for_columns(description.columns if description.fbank else 23)
    log_power = SENTENCES["s0-u"]
    got = TorchDescription(description).from_log_power(torch.from_numpy(log_power)[None])[0]
    np.testing.assert_allclose(got, description.from_log_power(log_power), atol=1e-3)


def test_through_a_recogniser_the_gentlest_good_strength_is_chosen():
    errors = [1.0, 0.8, 0.62, 0.61, 0.6, 0.7, 0.9]
    assert fitting.STRENGTHS[fitting.gentlest(errors, fitting.ENOUGH_OF_THE_GAIN)] == 0.25
    assert fitting.STRENGTHS[fitting.gentlest(errors, 1)] == 0.5
    assert fitting.gentlest([1.0, 1.1, 1.2], fitting.ENOUGH_OF_THE_GAIN) == 0


def with_fit(fit, online=False):
    shipped = kaldi_mf.FrontEnd(online=online).network()
    network = Network(shipped.config, shipped.arrays(), fit)
    Path("m.mfm").write_bytes(Model(Layout(), {network.NAME: network}).to_bytes())


def test_a_stored_strength_holds_for_its_network_and_its_kind_of_recogniser():
    noisy = kaldi_mf.compute_fbank(next(real.pairs())[0])
    with_fit(Fit({"clean": 0.5}), online=True)

    def assert_strength(wanted, **options):
        got = kaldi_mf.reconstruct(noisy, model="m.mfm", **options)
        expected = kaldi_mf.reconstruct(noisy, **options | {"strength": wanted})
        np.testing.assert_array_equal(got, expected)

    assert_strength(0.5, online=True)
    assert_strength(0.1, online=True, trained_on="noise")
    assert_strength(0.2, online=True, strength=0.2)
    assert_strength(1)
    stream = kaldi_mf.FrontEnd(model="m.mfm").stream()
    streamed = np.vstack([stream.accept(noisy), stream.finish()])
    np.testing.assert_array_equal(streamed, kaldi_mf.reconstruct(noisy, online=True, strength=0.5))


def test_a_stored_strength_is_logged_and_outlasts_further_training(mf):
    with_fit(Fit({"noise": 0.6}))
    kaldi_mf.write_table("ark:in.ark", {"a": np.tile(SENTENCES["s0-u"], 2)[:, :40]})
    log = mf("reconstruct", "--model=m.mfm", "--check-features=false", "ark:in.ark", "ark:out").log
    assert "trained in noise, which gets the strength 0.6." in log
    Reconstructor(model="m.mfm").save("saved.mfm")
    kaldi_mf.adapt(SENTENCES, "adapted.mfm", model="m.mfm", num_steps=10, rooms="none", **QUICK)
    for name in ("saved.mfm", "adapted.mfm"):
        assert read_model(name).network().fit.strengths["noise"] == 0.6


def test_a_strength_out_of_range_is_a_damaged_file():
    with_fit(Fit({"clean": 7.0}))
    with pytest.raises(kaldi_mf.KaldiMfError, match="damaged"):
        kaldi_mf.FrontEnd(model="m.mfm")


def test_speech_of_another_band_gets_a_warning(caplog):
    narrow = [kaldi_mf.compute_fbank(real.by_telephone(x)) for x in real.sentences()]
    kaldi_mf.adapt(narrow, "m.mfm", num_steps=10, rooms="none", **QUICK)
    least, greatest = read_model("m.mfm").network().fit.bandwidths_hertz
    assert 3300 < least <= greatest < 4600
    for features, is_unlike in ((narrow[0], False), (SENTENCES["s0-u"], True)):
        caplog.clear()
        front_end = kaldi_mf.FrontEnd(model="m.mfm")
        front_end.reconstruct(features)
        front_end.reconstruct(features)
        assert caplog.text.count("was adapted to speech that reaches") == is_unlike
