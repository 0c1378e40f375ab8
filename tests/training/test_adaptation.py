"""The command adapt."""

import dataclasses
import itertools
import time
from pathlib import Path

import numpy as np
import pytest
import real
import torch
from support import audio_dir, error, triple

import kaldi_mf
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import catalogue
from kaldi_mf.models.model import read_model
from kaldi_mf.priors.parts import Prior
from kaldi_mf.training import (
    adaptation_data,
    adaptation_priors,
    checkpoint,
    material,
    trainer,
)
from kaldi_mf.training.adaptation_data import warn_about_noise
from kaldi_mf.training.adaptation_options import AdaptOptions
from kaldi_mf.training.excerpts import Limit, Limited, Spoken, sample_of
from kaldi_mf.training.own_sounds import Material, from_features

NOISY, CLEAN, NOISE = triple()
# Speech that the shipped model cannot know: its pauses have a ripple across the bins.
RIPPLED = CLEAN + np.float32(1.5) * np.cos(np.arange(23, dtype=np.float32) * 1.2)
QUICK = "--num-threads=1", "--max-minutes=60"


@pytest.fixture(autouse=True)
def _table(small):
    kaldi_mf.write_table("ark:clean.ark", {f"u{n}": RIPPLED[n:] for n in range(4)})


def test_it_gains_and_says_so(mf):
    log = mf("adapt", *QUICK, "--num-steps=20", "ark:clean.ark", "m.mfm").log
    assert "too little" in log and "seems to be noisy" not in log and "before" in log
    noisy = np.logaddexp(RIPPLED, NOISE)
    adapted, shipped = (kaldi_mf.reconstruct(noisy, model=name) for name in ("m.mfm", None))
    assert error(adapted, RIPPLED) < 0.9 * error(shipped, RIPPLED)
    assert kaldi_mf.reconstruct(noisy, method="hmm-tgi", model="m.mfm").shape == noisy.shape


@pytest.mark.parametrize(("trained_on", "design"), [(None, "residual"), ("noise", "banded")])
def test_trained_on_chooses_the_start(trained_on, design):
    kaldi_mf.adapt("ark:clean.ark", "m.mfm", trained_on=trained_on, num_steps=1)
    assert design == read_model("m.mfm").network().config.DESIGN


def test_a_worse_network_is_not_kept(monkeypatch):
    def spoil(self, *_):
        with torch.no_grad():
            self.weights[-2].neg_()

    monkeypatch.setattr(trainer.Optimiser, "update", spoil)
    errors = kaldi_mf.adapt("ark:clean.ark", "m.mfm", parts="online", num_steps=1)
    assert errors["online"][0] == errors["online"][1]
    got = kaldi_mf.reconstruct(NOISY, model="m.mfm", online=True, strength=1)
    np.testing.assert_array_equal(got, kaldi_mf.reconstruct(NOISY, online=True))


def test_priors_that_gain_are_kept(monkeypatch):
    monkeypatch.setattr(adaptation_priors, "LEAST_FRAMES_A_BIN", 1)
    before, after = kaldi_mf.adapt("ark:clean.ark", "m.mfm", parts="priors")["priors"]
    assert after < before < 1
    noisy = np.logaddexp(RIPPLED, NOISE)
    adapted, shipped = (
        kaldi_mf.reconstruct(noisy, mask=RIPPLED > NOISE, method="hmm-tgi", model=name)
        for name in ("m.mfm", None)
    )
    assert error(adapted, RIPPLED) < 0.9 * error(shipped, RIPPLED)


def test_worse_priors_are_not_kept(monkeypatch):
    start = catalogue.shipped("16k-23").part(Prior)
    spoilt = dataclasses.replace(start, means=start.means - 8)
    monkeypatch.setattr(adaptation_priors, "fit", lambda *_: [spoilt])
    before, after = kaldi_mf.adapt("ark:clean.ark", "m.mfm", parts="priors")["priors"]
    assert before == after
    np.testing.assert_array_equal(read_model("m.mfm").part(Prior).means, start.means)


def test_it_resumes_exactly(mf, monkeypatch):
    words = "adapt", *QUICK, "--num-steps=3", "ark:clean.ark"
    mf(*words, "whole.mfm")
    write = checkpoint.CheckpointFile.write

    def write_and_fail(file, state):
        write(file, state)
        raise OSError("the power went")

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "REPORT_SECONDS", 0)
        patch.setattr(checkpoint.CheckpointFile, "write", write_and_fail)
        mf(*words, "m.mfm", status=255)
    assert not Path("m.mfm").exists()
    assert "Resuming from step 1" in mf(*words, "m.mfm").log
    assert Path("m.mfm").read_bytes() == Path("whole.mfm").read_bytes()
    assert not list(Path().glob("*.checkpoint"))


def test_a_checkpoint_whose_network_is_for_one_filterbank_resumes(mf):
    """Release 9d71e7e adapted such a network, and knew only some of today's settings."""
    tied = catalogue.shipped("16k-23").network().for_layout(Layout())
    file = checkpoint.CheckpointFile("m.mfm.network.checkpoint", {"num_steps": 12})
    file.write(checkpoint.Checkpoint(1, 1.0, tied, {}))
    log = mf("adapt", *QUICK, "--num-steps=12", "ark:clean.ark", "m.mfm").log
    assert "Resuming from step 1" in log and read_model("m.mfm").network().config.bins == 23


def test_a_directory_of_noisy_audio_with_mfcc_and_own_noise(mf, monkeypatch):
    monkeypatch.setattr(adaptation_priors, "LEAST_FRAMES_A_BIN", 1)
    audio_dir(Path("data"))
    Path("mfcc.conf").write_text("--num-mel-bins=30\n")
    options = "--num-steps=1", "--mfcc-config=mfcc.conf", "--noisy-feats=data"
    log = mf("adapt", *QUICK, *options, "--parts=network,priors", "data", "m.mfm").log
    assert "seems to be noisy" in log and "pauses" in log
    assert "Held-out error of 'priors'" in log and "Held-out error of 'network'" in log
    assert read_model("m.mfm").layout.bins == 30


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--parts=netwrok"], 1, "Did you mean 'network'"),
        (["--noise-feats=ark:wide.ark"], 255, "40 columns"),
    ],
)
def test_bad_input(mf, words, status, message):
    kaldi_mf.write_table("ark:wide.ark", {"a": triple(num_mel_bins=40)[2]})
    assert message in mf("adapt", *QUICK, *words, "ark:clean.ark", "m.mfm", status=status).log
    assert not Path("m.mfm").exists()


def described_table(mf, name, option):
    unchanged = "--strength=0", "--check-features=false"
    mf("reconstruct", *unchanged, option, "ark:clean.ark", f"ark:{name}")
    return f"ark:{name}"


def test_python_follows_the_description_beside_a_table(mf):
    Path("8k.conf").write_text("--sample-frequency=8000\n")
    table = described_table(mf, "8k.ark", "--fbank-config=8k.conf")
    kaldi_mf.adapt(table, "m.mfm", num_steps=1, max_minutes=60)
    assert (
        read_model("m.mfm").layout == kaldi_mf.FrontEnd(fbank_config="8k.conf").description.layout
    )


@pytest.mark.parametrize("option", ["--fbank-config=8k.conf", "--log-scale=log10"])
def test_noise_that_is_described_otherwise_is_refused(mf, option):
    Path("8k.conf").write_text("--sample-frequency=8000\n")
    Path("16k.conf").write_text("--sample-frequency=16000\n")
    clean = described_table(mf, "16k.ark", "--fbank-config=16k.conf")
    noise = described_table(mf, "noise.ark", option)
    assert "same options" in mf("adapt", f"--noise-feats={noise}", clean, "m.mfm", status=255).log
    with pytest.raises(kaldi_mf.KaldiMfError, match="same options"):
        kaldi_mf.adapt(clean, "m.mfm", noisy_feats=noise)


def test_an_endless_corpus_is_read_until_the_deadline(caplog):
    plan = kaldi_mf.FrontEnd().plan(23)
    deadline = time.monotonic()
    endless = Limited(itertools.repeat(Spoken("a", "a", CLEAN)), Limit(deadline))
    sample = sample_of(endless, plan.description, 500, 0)
    assert 0 < sum(len(x.frames) for x in sample) <= 500 and "only the first" in caplog.text


@pytest.mark.parametrize(("minutes", "least", "most"), [(0.01, 1, 1), (30, 3.4, 4.6)])
def test_only_a_long_run_gets_changed_copies(minutes, least, most):
    wanted = adaptation_data.frames_wanted(AdaptOptions(max_minutes=minutes))
    rng = np.random.default_rng(0)
    description = kaldi_mf.FrontEnd().plan(23).description
    speech = sample_of(4 * [Spoken("a", "a", CLEAN)], description, 10**6, 0)
    sounds = from_features(Material(speech, [NOISE], []), description, wanted, rng).sounds
    assert least <= len(sounds._speech) / (4 * len(CLEAN)) <= most


def test_pauses_hold_noise_and_no_speech():
    network = catalogue.shipped("16k-23").network()
    (pause,) = adaptation_data.pauses_of([NOISY], Layout(), network)
    assert np.abs(pause.mean(axis=0) - NOISE.mean(axis=0)).max() < 0.5


@pytest.mark.parametrize("bins", [23, 100])
def test_noise_from_the_grid_resembles_the_real_filterbanks(bins):
    on_grid, real = triple(num_mel_bins=64)[2], triple(num_mel_bins=bins)[2]
    carried = material.off_the_grid(on_grid, Layout(bins), np.random.default_rng(0))
    assert (carried.mean(axis=0) - real.mean(axis=0))[2:].std() < 0.25
    assert carried.std(axis=0).mean() == pytest.approx(real.std(axis=0).mean(), rel=0.2)


def test_it_makes_the_models_folder_and_names_a_missing_specifier(mf):
    assert "write ark:clean.ark" in mf("adapt", "clean.ark", "m.mfm", status=1).log
    mf("adapt", *QUICK, "--num-steps=1", "ark:clean.ark", "exp/mf/final.mfm")
    assert "network" in read_model("exp/mf/final.mfm").parts


def test_an_adapted_model_serves_every_filterbank_of_its_band(mf):
    mf("adapt", *QUICK, "--num-steps=10", "ark:clean.ark", "m.mfm")
    hires = {"num_mel_bins": 40, "high_freq": -400}
    noisy, clean, _ = triple(**hires)
    shipped = kaldi_mf.reconstruct(noisy, trained_on="clean")
    for options in ({}, {"fbank_config": hires}, {"method": "hmm-tgi"}, {"online": True}):
        result = kaldi_mf.reconstruct(noisy, model="m.mfm", trained_on="clean", **options)
        assert error(result, clean) < 0.3 * error(noisy, clean) and error(result, shipped) > 1e-3
    with pytest.raises(kaldi_mf.KaldiMfError, match="is for"):
        kaldi_mf.FrontEnd(model="m.mfm", fbank_config={"sample_frequency": 8000})


def test_python_takes_a_data_directory():
    audio_dir(Path("data"), 6)
    Path("mfcc.conf").write_text("--use-energy=false\n--num-mel-bins=30\n")
    errors = kaldi_mf.adapt(Path("data"), "new/m.mfm", num_steps=1, mfcc_config="mfcc.conf")
    assert list(errors) == ["network"] and read_model("new/m.mfm").layout.bins == 30


def test_speech_that_is_given_as_noise_gets_a_warning(caplog):
    plan = kaldi_mf.FrontEnd().plan(23)
    noisy = [samples for samples, _ in real.pairs(10)]
    for sounds, is_speech in ((real.noises(), False), (real.sentences(), True), (noisy, True)):
        caplog.clear()
        clips = [kaldi_mf.compute_fbank(samples[:40000]) for samples in sounds]
        warn_about_noise(clips, plan.description.layout, plan.network())
        assert ("--noisy-feats" in caplog.text) == is_speech
