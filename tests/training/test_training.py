"""The trainer, its loss, and the command train-mask."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from support import FIXTURES, error, triple

import kaldi_mf
from egs.models.local.stage_loss import StageLoss
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.spectrum import POINTS, ROWS
from kaldi_mf.models import container
from kaldi_mf.models.model import read_model
from kaldi_mf.network import DESIGNS, residual_blocks
from kaldi_mf.network.module import Output
from kaldi_mf.network.stored import Network, config_of
from kaldi_mf.training import trainer
from kaldi_mf.training.checkpoint import CheckpointFile
from kaldi_mf.training.feature_sounds import FeatureSounds
from kaldi_mf.training.loss import CepstralLoss
from kaldi_mf.training.mixer import Batch, Mixer
from kaldi_mf.training.schedule import Schedule

NOISY, CLEAN, NOISE = triple()
TINY = "--from-scratch", "--width=16", "--num-blocks=2", "--batch-pieces=1", "--learning-rate=0.01"
SOURCES = "ark:clean.ark", "ark:noise.ark", "16k-23"


@pytest.fixture
def sources(monkeypatch):
    monkeypatch.setattr("kaldi_mf.cli.train_mask.SAMPLE_BATCHES", 2)
    monkeypatch.setattr("kaldi_mf.cli.train_mask.HELD_OUT_BATCHES", 2)
    kaldi_mf.write_table("ark:clean.ark", {"a": CLEAN, "b": CLEAN[::-1]})
    kaldi_mf.write_table("ark:noise.ark", {"a": NOISE})


@pytest.mark.parametrize(("dilation", "ahead", "steps"), [(1, 1, 6), (4, 0, 6), (8, 8, 3)])
def test_the_quick_gradient_of_splicing_agrees_with_differences(dilation, ahead, steps):
    values = torch.rand(2, steps, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(residual_blocks._QuickSplice.apply, (values, dilation, ahead))


def feature_mixer():
    return Mixer(FeatureSounds([CLEAN], [NOISE], Layout()))


def small_trainer(batches, held_out, device="cpu"):
    loss = CepstralLoss([batches(0), batches(1)])
    return trainer.Trainer(batches, held_out, loss, torch.device(device))


@pytest.mark.parametrize("design", ["residual", "causal-residual"])
def test_one_network_learns_two_filterbanks(design):
    layouts = Layout(15), Layout(40, high_freq=7600.0)
    pairs = triple(num_mel_bins=15), triple(num_mel_bins=40, high_freq=7600)
    mixers = [
        Mixer(FeatureSounds([clean], [noise], layout))
        for (_, clean, noise), layout in zip(pairs, layouts, strict=True)
    ]
    start = Network.random(config_of(design, width=16, blocks=2), 0)
    learning = small_trainer(lambda n: mixers[n % 2](n), [mixer(1000) for mixer in mixers])
    network = learning.train(
        start, Schedule(steps=50, learning_rate=0.01, batches_a_step=1)
    ).network
    for (noisy, clean, _), layout in zip(pairs, layouts, strict=True):
        before, after = (n.output_for(noisy, layout).gain for n in (start, network))
        assert error(noisy + after, clean) < 0.7 * error(noisy + before, clean)


@pytest.mark.parametrize("keeps_best", [True, False])
def test_the_best_weights_are_kept_when_training_turns_bad(keeps_best):
    mixer = feature_mixer()

    def misleading_later(number):
        batch = mixer(number)
        return batch if number < 64 else batch._replace(clean=batch.noisy - 20)

    start = Network.random(config_of("residual", width=16, blocks=2), 0)
    schedule = Schedule(steps=160, learning_rate=0.01, batches_a_step=1)
    learner = replace(small_trainer(misleading_later, [mixer(1000)]), keeps_best=keeps_best)
    trained = learner.train(start, schedule)
    assert (trained.network.output_for(CLEAN, Layout()).gain.mean() > -2) == keeps_best
    assert trained.after < trained.before or not keeps_best


@pytest.mark.parametrize("design", DESIGNS)
def test_every_tensor_of_a_step_is_on_the_device(design, monkeypatch):
    """This needs no GPU. It runs on `meta`, which refuses to mix with the CPU as a GPU does."""
    devices, update = [], trainer.Optimiser.update

    def watched(self, gradients, *rest):
        gradients = list(gradients)
        devices.extend({gradient.device.type for gradient in gradients[0]})
        update(self, gradients, *rest)

    monkeypatch.setattr(trainer.Optimiser, "update", watched)
    mixer = feature_mixer()
    schedule = Schedule(steps=2, learning_rate=0.01, batches_a_step=1)
    small_trainer(mixer, [mixer(9)], "meta").train(Network.random(config_of(design), 0), schedule)
    assert devices == ["meta", "meta"]


def test_the_option_device(mf, sources):
    words = "train-mask", *TINY, "--num-steps=1", *SOURCES, "m.mfm"
    assert "--device=cpu" in mf(*words, "--device=cuda:99", status=1).log
    assert "no gain" in mf(*words, "--device=meta").log


def test_a_version_2_checkpoint_opens_whole():
    state = CheckpointFile(str(FIXTURES / "checkpoint-v2"), {"num_steps": 2}).read()
    assert state.step == 2 and state.network.config == config_of("residual", width=4, blocks=2)
    assert state.best.config == state.network.config and "means/taps" in state.memory


def test_a_version_1_checkpoint_resumes(mf, sources):
    header, arrays = container.unpack((FIXTURES / "checkpoint-v1").read_bytes())
    del header["settings"]["max_minutes"]  # as the command left it
    header["settings"] |= {"num_steps": 3, "data and first weights": 1234}
    Path("m.mfm.checkpoint").write_bytes(container.pack(header, arrays, version=1))
    _, clean, noise = triple(num_mel_bins=6)
    kaldi_mf.write_table("ark:clean.ark", {"a": clean})
    kaldi_mf.write_table("ark:noise.ark", {"a": noise})
    options = "--num-steps=3", "--batch-pieces=1", "--width=4", "--num-blocks=2"
    log = mf("train-mask", *options, *SOURCES[:2], FIXTURES / "model-v1.mfm", "m.mfm").log
    assert "Resuming from step 2" in log
    moved = read_model("m.mfm").network().arrays()["taps"] - arrays["weights/taps"]
    assert 0 < np.abs(moved).max() < 0.01


def test_train_mask_learns(mf, sources):
    log = mf("train-mask", *TINY, "--num-steps=80", *SOURCES, "m.mfm").log
    first, *_, last = (float(line.split()[-1]) for line in log.splitlines() if "held-out" in line)
    assert last < 0.8 * first
    assert error(kaldi_mf.reconstruct(NOISY, model="m.mfm"), CLEAN) < 0.3 * error(NOISY, CLEAN)


def test_train_mask_goes_on_from_a_shipped_model_within_its_time(mf, sources):
    mf(
        "train-mask",
        "--num-steps=999999",
        "--max-minutes=0.02",
        "--learning-rate=1e-5",
        *SOURCES,
        "m.mfm",
    )
    assert error(kaldi_mf.reconstruct(NOISY, model="m.mfm"), kaldi_mf.reconstruct(NOISY)) < 0.1


def test_train_mask_resumes_exactly(mf, sources, monkeypatch):
    words = "train-mask", *TINY, "--num-steps=4", *SOURCES
    mf(*words, "whole.mfm")
    write = CheckpointFile.write

    def write_and_fail(file, state):
        write(file, state)
        if state.step == 2:
            raise OSError("the power went")

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "REPORT_SECONDS", 0)
        patch.setattr(CheckpointFile, "write", write_and_fail)
        mf(*words, "m.mfm", status=255)
    assert "other settings (seed" in mf(*words, "--seed=1", "m.mfm", status=255).log
    assert "Resuming from step 2" in mf(*words, "m.mfm").log
    assert Path("m.mfm").read_bytes() == Path("whole.mfm").read_bytes()
    assert not Path("m.mfm.checkpoint").exists()


@pytest.mark.parametrize(("sparing", "least", "most"), [(0.0, 0.3, 0.7), (1.0, 0.0, 0.0)])
def test_in_doubt_the_best_gain_leaves_clean_speech_alone_only_with_sparing(sparing, least, most):
    """Two examples look alike. One is clean, and the other a nat too loud."""
    noisy = np.stack([CLEAN, CLEAN])
    batch = Batch(Layout(), noisy, np.stack([CLEAN, CLEAN - 1]), np.ones_like(noisy))
    loss = CepstralLoss([batch], sparing=sparing)
    batch = Batch(Layout(), *map(torch.from_numpy, batch[1:4]))
    ones = torch.ones(noisy.shape)
    losses = {x: loss(Output(ones, -x * ones, ones), batch) for x in np.linspace(0, 1, 11)}
    assert least <= min(losses, key=losses.get) <= most
    errors = {x: loss.error(-x * ones, batch) for x in (0.0, 0.5)}
    assert (errors[0.0] < errors[0.5]) == bool(sparing)  # validation agrees with training


@pytest.mark.parametrize(("contrast", "least", "most"), [(0.0, 0.3, 0.7), (20.0, 0.9, 1.0)])
def test_the_best_estimate_swings_as_far_as_speech_only_with_contrast(contrast, least, most):
    """The mixture tells a quarter of the variance of the level, so the least error is at a half."""
    known, unknown = np.random.default_rng(0).normal(0, 4, (2, 8, 200, 1)).astype(np.float32)
    noisy = np.zeros((8, 200, 23), np.float32)
    clean = noisy + 0.5 * known + 0.75**0.5 * unknown
    sample = Batch(Layout(), CLEAN[None], CLEAN[None], np.ones_like(CLEAN[None]))
    loss = StageLoss([sample], sparing=0.0, contrast=contrast, squared=0.0)
    ones = torch.ones(noisy.shape)
    batch = Batch(Layout(), torch.from_numpy(noisy), torch.from_numpy(clean), ones)
    swing = torch.from_numpy(known) * ones
    losses = {x: loss(Output(ones, x * swing, ones), batch) for x in np.linspace(0, 1.5, 16)}
    assert least <= min(losses, key=losses.get) <= most


def test_the_classes_of_sound_do_not_see_a_flicker_from_frame_to_frame():
    clean = torch.from_numpy(CLEAN[None])
    loss = CepstralLoss([Batch(Layout(), CLEAN[None], CLEAN[None], np.ones_like(CLEAN[None]))])
    signs = (-1.0) ** torch.arange(len(CLEAN))[:, None]
    pattern = 3 * torch.cos(torch.arange(CLEAN.shape[1]))
    assert loss._class_divergence(clean + signs * pattern, clean, Layout()) < 1e-4
    assert loss._class_divergence(clean + signs.sort(0).values * pattern, clean, Layout()) > 0.01


def test_the_gains_follow_an_aim_and_the_variance_still_follows_the_clean_speech():
    """The aim lies a nat below the mixture, and the clean speech three."""
    noisy = CLEAN[None]
    batch = Batch(Layout(), noisy, noisy - 3, np.ones_like(noisy))
    loss = CepstralLoss([batch])
    batch = Batch(Layout(), *map(torch.from_numpy, batch[1:4]), aim=torch.from_numpy(noisy - 1))
    ones = torch.ones(noisy.shape)
    variances = 0.5, 1.0, 2.0, 4.0, 8.0
    losses = {
        (gain, variance): loss(Output(ones, gain * ones, variance * ones), batch)
        for gain in (0.0, -1.0, -2.0, -3.0)
        for variance in variances
    }
    assert min(losses, key=losses.get) == (-1.0, 4.0)


@pytest.mark.parametrize("also_without_spectrum", [False, True])
def test_a_batch_with_a_spectrum_can_also_be_learnt_from_without_it(also_without_spectrum):
    noisy = NOISY[None, :40]
    spectrum = np.zeros((1, 40, ROWS, POINTS), np.float32)
    batch = Batch(Layout(), noisy, CLEAN[None, :40], np.ones_like(noisy), spectrum)
    heard = []

    class NotingLoss(CepstralLoss):
        def forward(self, output, batch):
            heard.append(batch.spectrum is not None)
            return super().forward(output, batch)

    loss, cpu = NotingLoss([batch]), torch.device("cpu")
    start = Network.random(config_of("causal-banded", width=16, blocks=2), seed=0)
    learner = trainer.Trainer(lambda _: batch, [batch], loss, cpu, 1, also_without_spectrum)
    learner.train(start, Schedule(steps=1, learning_rate=0.01, batches_a_step=1))
    assert heard == [True, False][: 1 + also_without_spectrum]


@pytest.mark.parametrize("design", ["banded", "causal-banded"])
def test_the_bands_have_gradients_without_onednn(design, monkeypatch):
    """torch also leaves oneDNN out for one short utterance, and on processors that lack it."""
    module = Network.random(config_of(design, width=16, blocks=2), seed=0).module()
    for weight in module.parameters():
        weight.data += 0.05 * torch.randn(weight.shape, generator=torch.Generator().manual_seed(0))
    noisy = torch.from_numpy(np.stack([NOISY[:40], CLEAN[:40]]))
    inputs = noisy, torch.tensor([40, 40]), Layout(), torch.zeros(2, 40, ROWS, POINTS)

    def gradient():
        return torch.autograd.grad(module(*inputs).gain.mean(), module.band_taps)[0]

    usual = gradient()
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)
    assert usual.abs().max() > 0
    assert (gradient() - usual).abs().max() < 1e-3 * usual.abs().max()
