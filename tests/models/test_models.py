"""Training, and the model file."""

import pickle
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support import FIXTURES, assert_same, audio_dir, error, read, triple

import kaldi_mf
from kaldi_mf.features.sampling import sample_pieces
from kaldi_mf.models import catalogue, checkpoint, container
from kaldi_mf.models.model import parse_model, read_model
from kaldi_mf.network.per_filterbank import Network
from kaldi_mf.network.training import per_filterbank as network_training
from kaldi_mf.priors.em import Fitter

NOISY, CLEAN, NOISE = triple()
V1 = (FIXTURES / "model-v1.mfm").read_bytes()
TINY = "--from-scratch", "--width=16", "--num-blocks=2", "--batch-pieces=1", "--learning-rate=0.01"
SOURCES = "ark:clean.ark", "ark:noise.ark", "16k-23"


@pytest.fixture
def sources():
    kaldi_mf.write_table("ark:clean.ark", {"a": CLEAN, "b": CLEAN[::-1]})
    kaldi_mf.write_table("ark:noise.ark", {"a": NOISE})


def test_em_recovers_a_known_hmm():
    rng = np.random.default_rng(0)
    means, covariances = (
        np.array([[20, 20], [26, 17]]),
        np.array([[[1, 0.8], [0.8, 1]], [[2, -1], [-1, 1]]]),
    )
    states = np.cumsum(rng.random(30_000) < 0.1) % 2
    frames = means[states] + np.einsum(
        "tij,tj->ti", np.linalg.cholesky(covariances)[states], rng.normal(size=(30_000, 2))
    )
    fitter, likelihoods = Fitter(frames.astype(np.float32)), []
    fitted = fitter.run(fitter.seeded(2, rng), 20, True, likelihoods.append)
    order = fitted.means[:, 0].argsort()
    np.testing.assert_allclose(fitted.means[order], means, atol=0.05)
    np.testing.assert_allclose(fitted.covariances[order], covariances, atol=0.06)
    np.testing.assert_allclose(
        fitter.transitions(fitted, states >= 0), [[0.9, 0.1], [0.1, 0.9]], atol=0.02
    )
    density = sum(
        w * multivariate_normal(m, c).pdf(frames) for w, m, c in zip(*fitted, strict=True)
    )
    assert likelihoods[-1] == pytest.approx(np.log(density).mean(), abs=1e-3)


def test_the_sample_is_bounded_and_fair():
    corpus = (np.arange(2.0) + np.full((50, 1), i) for i in range(2000))
    pieces, seen = sample_pieces(corpus, 10_000, 0)
    assert (seen, sum(map(len, pieces))) == (100_000, 10_000)
    assert np.mean([piece[0, 0] for piece in pieces]) == pytest.approx(1000, abs=120)


def test_train_is_seeded_and_useful(mf, sources):
    audio_dir(Path("d"), 2)
    for name, option in (("a", "--num-threads=1"), ("b", "--num-threads=2"), ("c", "--seed=1")):
        log = mf(
            "train",
            "--num-gauss=8",
            "--read-audio=scp:d/wav.scp",
            option,
            "ark:clean.ark",
            f"{name}.mfm",
        ).log
    assert "iteration 15 of 15" in log and "part bayes-audio" in mf("info", "a.mfm").out
    assert Path("a.mfm").read_bytes() == Path("b.mfm").read_bytes() != Path("c.mfm").read_bytes()
    for options in ({"mask": CLEAN > NOISE}, {}):
        assert error(kaldi_mf.reconstruct(NOISY, model="a.mfm", **options), CLEAN) < 0.15 * error(
            NOISY, CLEAN
        )


@pytest.mark.parametrize(
    "frames", [np.tile(CLEAN[100], (300, 1)), CLEAN[100:112], CLEAN[:, [0] * 22 + [5]]]
)
def test_degenerate_training_data(mf, frames):
    kaldi_mf.write_table("ark:in.ark", {"a": frames})
    mf("train", "--num-gauss=20", "--num-iters-full=3", "ark:in.ark", "m.mfm")
    for method in ("hmm-tgi", "patch-tgi", "tf-mfr", "cbr", "correlation"):
        assert np.isfinite(kaldi_mf.reconstruct(NOISY[:80], "bayes", method, model="m.mfm")).all()


def test_rate_maps_go_through_training_and_the_methods(mf):
    Path("conf").write_text("--rate-map\n--num-mel-bins=64\n--low-freq=50\n")
    noisy, clean, noise = triple(rate_map=True, num_mel_bins=64, low_freq=50)
    kaldi_mf.write_table("ark:in.ark", {"a": clean})
    mf("train", "--num-gauss=8", "--parts=prior", "--fbank-config=conf", "ark:in.ark", "m.mfm")
    assert error(kaldi_mf.reconstruct(noisy, clean > noise, model="m.mfm"), clean) < 0.1 * error(
        noisy, clean
    )


def test_version_1_files_give_what_they_gave():
    assert parse_model(V1).to_bytes()[12:] == V1[12:]
    expected = read(f"ark:{FIXTURES}/model-v1.txt")
    noisy, model = expected.pop("input"), FIXTURES / "model-v1.mfm"
    assert_same(
        {m: kaldi_mf.reconstruct(noisy, method=m, model=model) for m in expected}, expected, 1e-2
    )
    header, _ = container.unpack((FIXTURES / "checkpoint-v1").read_bytes())
    state = checkpoint.read(
        str(FIXTURES / "checkpoint-v1"), header["settings"] | {"later option": 1}
    )
    options = network_training.NetworkOptions(num_steps=3, batch_pieces=1)
    speech, noise = triple(num_mel_bins=6)[1:]
    old = read_model(model)
    new = network_training.train_network(
        [speech], [noise], old.layout, old.part(Network), options, resume=state
    )
    assert state.step == 2 and 0 < np.abs(new.taps - state.arrays["weights/taps"]).max() < 0.01


def _changed(name, change):
    header, arrays = container.unpack(V1)
    return container.pack(header, arrays | {name: change(arrays[name])})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (V1[:-1], "damaged"),
        (V1[:-1] + bytes([V1[-1] ^ 1]), "damaged"),
        (V1[:8] + struct.pack("<I", 2) + V1[12:], "Upgrade"),
        (pickle.dumps({}), "not a kaldi-mf file"),
        (_changed("prior/means", lambda a: a[:, :-1]), "prior/means"),
        (_changed("prior/weights", lambda a: -a), "prior/weights"),
        (_changed("network/taps", lambda a: a * np.float16("nan")), "network/taps"),
    ],
    ids=range(7),
)
def test_damaged_models_are_refused(mf, table, content, message):
    Path("m.mfm").write_bytes(content)
    for words in (["info", "m.mfm"], ["reconstruct", "--model=m.mfm", "ark:in.ark", "ark:out"]):
        assert message in mf(*words, status=255).log


def test_size_limits(mf):
    with open("huge.mfm", "wb") as file:
        file.truncate(2**31)
    assert "over the limit" in mf("info", "huge.mfm", status=255).log
    assert sum(path.stat().st_size for path in catalogue.FOLDER.glob("*.mfm")) < 30e6


def narrow_network(width):
    """Its width fills no whole number of lanes."""
    arrays = catalogue.shipped("16k-23").part(Network).arrays()
    arrays["taps"] = arrays["taps"].reshape(8, 192, 3, 192)
    cut = {n: a[tuple(slice(width if s == 192 else s) for s in a.shape)] for n, a in arrays.items()}
    return Network(**cut | {"taps": cut["taps"].reshape(8, width, -1)})


@pytest.mark.parametrize(
    ("width", "frames"), [(192, 200), (192, 2), (192, 14), (192, 66), (21, 130), (1, 38)]
)
def test_the_network_matches_its_torch_twin(width, frames):
    import torch

    from kaldi_mf.network.training.per_filterbank_learner import batch_of, forward

    network, noisy = narrow_network(width), NOISY[:frames]
    weights = {name: torch.tensor(array) for name, array in network.arrays().items()}
    expected = forward(weights, batch_of([(noisy, noisy, noisy)]), torch.float32)
    for ours, theirs in zip(network.output_for(noisy), expected, strict=True):
        np.testing.assert_allclose(ours, theirs[0], atol=2e-3, rtol=1e-3)


def test_train_mask_learns(mf, sources):
    log = mf("train-mask", *TINY, "--num-steps=100", *SOURCES, "m.mfm").log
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
    write = checkpoint.write

    def write_and_fail(path, settings, state):
        write(path, settings, state)
        if state.step == 2:
            raise OSError("the power went")

    with monkeypatch.context() as patch:
        patch.setattr(network_training, "REPORT_SECONDS", 0)
        patch.setattr(checkpoint, "write", write_and_fail)
        mf(*words, "m.mfm", status=255)
    assert "other settings (seed" in mf(*words, "--seed=1", "m.mfm", status=255).log
    assert "Resuming from step 2" in mf(*words, "m.mfm").log
    assert Path("m.mfm").read_bytes() == Path("whole.mfm").read_bytes()
    assert not Path("m.mfm.checkpoint").exists()
