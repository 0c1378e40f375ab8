import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from lhotse import CutSet, Fbank, FeatureExtractor, NumpyFilesWriter, Recording, SupervisionSegment
from lhotse.dataset import K2SpeechRecognitionDataset, OnTheFlyFeatures
from lhotse.utils import LOG_EPSILON
from support import ROOT, error, noise, read, shell, speech

import kaldi_mf
from kaldi_mf.lhotse import (
    MissingFeatureFbank,
    MissingFeatureFbankConfig,
    MissingFeatureTransform,
    attach_arrays,
    oracle_mask,
)


def cut_of(name, samples, supervised=True):
    soundfile.write(f"{name}.flac", samples / 32768, 16000)
    cut = Recording.from_file(Path(f"{name}.flac").resolve()).to_cut().with_id(name)
    if supervised:
        cut.supervisions = [SupervisionSegment(name, name, 0, cut.duration, text="café")]
    return cut


@pytest.fixture
def cuts():
    return CutSet.from_cuts(
        cut_of(f"1-c{i}", (speech() + noise())[: 16000 + 4321 * i]) for i in range(3)
    )


def expected(cut):
    return kaldi_mf.reconstruct(cut.compute_features(Fbank()))


def test_every_route_gives_the_same_features(mf, cuts):
    extractor = pickle.loads(pickle.dumps(MissingFeatureFbank()))
    cuts.to_file("cuts.jsonl.gz")
    mf("convert", "cuts.jsonl.gz", "out.jsonl.gz")
    routes = [
        cuts.compute_and_store_features(extractor, "jobs", num_jobs=2),
        cuts.compute_and_store_features_batch(extractor, "batch", num_workers=0),
        cuts.compute_and_store_features_batch(extractor, "collated", num_workers=0, collate=True),
        CutSet.from_file("out.jsonl.gz"),
    ]
    routes = [route.to_eager() for route in routes]
    batch, lengths = OnTheFlyFeatures(extractor)(cuts)
    kaldi_mf.write_table("ark:in", {cut.id: cut.compute_features(Fbank()) for cut in cuts})
    mf("reconstruct", "ark:in", "ark:out")
    for i, cut in enumerate(cuts):
        for got in (
            *(route[cut.id].load_features() for route in routes),
            batch[i, : lengths[i]],
            read("ark:out")[cut.id],
        ):
            np.testing.assert_allclose(got, expected(cut), atol=1e-3)
    assert routes[0][0].pad(3).load_features().shape == (300, 80)


def test_yaml_keeps_the_options(cuts):
    config = MissingFeatureFbankConfig(num_filters=40, method="tgi", mask="snr", beam=9.0)
    MissingFeatureFbank(config).to_yaml("fbank.yml")
    extractor = FeatureExtractor.from_yaml("fbank.yml")
    assert extractor.config == config and extractor.feature_dim(16000) == 40
    noisy = Fbank.extract(extractor, cuts[0].load_audio(), 16000)
    np.testing.assert_array_equal(
        cuts[0].compute_features(extractor), kaldi_mf.reconstruct(noisy, "snr", "tgi", beam=9)
    )


def test_the_transform_in_loader_workers(cuts):
    stored = cuts.compute_and_store_features(Fbank(), "feats")
    dataset = K2SpeechRecognitionDataset(
        return_cuts=True, input_transforms=[MissingFeatureTransform()]
    )
    (batch,) = torch.utils.data.DataLoader(
        dataset, batch_size=None, sampler=[stored], num_workers=1
    )
    for features, cut in zip(batch["inputs"], batch["supervisions"]["cut"], strict=True):
        np.testing.assert_allclose(features[: cut.num_frames], expected(cut), atol=1e-3)
        assert (features[cut.num_frames :] == LOG_EPSILON).all()


def test_oracle_masks_and_custom_arrays(mf):
    clean, added = cut_of("s", speech()), cut_of("n", noise()[:40000], supervised=False)
    mixed = clean.mix(added, offset_other_by=1, snr=0)
    mask, noisy = oracle_mask(mixed), mixed.compute_features(Fbank())
    truth = clean.compute_features(Fbank())
    assert mask[:95].all() and 0.05 < mask[105:345].mean() < 0.5 and oracle_mask(clean).all()
    assert error(kaldi_mf.reconstruct(noisy, mask), truth) < 0.25 * error(noisy, truth)
    with NumpyFilesWriter("arrays") as writer:
        clean, added = (
            c.compute_and_store_features(Fbank(), writer).drop_recording() for c in (clean, added)
        )
        cut = attach_arrays(clean, writer, mask=mask)
    stored = clean.mix(added, offset_other_by=1, snr=7)
    x, n = clean.load_features(), added.load_features()
    n = n + np.log(np.exp(x).sum() / np.exp(n).sum() / 10**0.7)
    for mixture in (stored, stored.pad(duration=6)):
        found = oracle_mask(mixture)
        assert found.shape == (mixture.num_frames, 80) and found[:100].all()
        assert (found[100:350] == (x[100:350] > n)).mean() > 0.999 and found[350 : len(x)].all()
    assert oracle_mask(clean).all() and oracle_mask(clean.pad(duration=6)).all()
    np.testing.assert_array_equal(cut.truncate(offset=1, duration=1).load_mask(), mask[100:200])
    CutSet.from_cuts([mixed]).to_file("mixed.jsonl")
    mf("convert", "mixed.jsonl", "out.json")
    np.testing.assert_allclose(
        CutSet.from_file("out.json")[0].load_features(), expected(mixed), atol=1e-3
    )


def test_convert_carries_every_field(mf, cuts):
    stored = cuts.compute_and_store_features(Fbank(), "feats").to_eager()
    stored = CutSet.from_cuts(cut.truncate(offset=0.2, preserve_id=True) for cut in stored)
    stored[0].tag = {"any": ["thing"]}
    stored.to_file("in.jsonl")
    Path("in.jsonl").write_text(
        "\n" + Path("in.jsonl").read_text().replace("\n", "\r\n\r\n"), "utf-16"
    )
    mf("convert", "--store-masks", "--store-variances", "--compress", "in.jsonl", "out")
    for old, new in zip(stored, CutSet.from_file("out/cuts.jsonl.gz"), strict=True):
        result = kaldi_mf.FrontEnd().run(old.load_features())
        np.testing.assert_allclose(
            [new.load_features(), new.load_mask(), new.load_variances()], result, atol=0.02
        )
        assert (new.supervisions, new.recording, new.start) == (
            old.supervisions,
            old.recording,
            old.start,
        )
        assert (old.custom or {}).items() <= new.custom.items()


def test_bad_manifests(mf, cuts):
    cuts.to_file("good.jsonl")
    text = Path("good.jsonl").read_text()
    for name, content, message in (
        ("a.jsonl", (text + "{").encode(), "line 4"),
        ("b.jsonl", (text + text).encode(), "Duplicate cut"),
        ("c.jsonl.gz", gzip.compress(text.encode())[:-20], "damaged"),
        ("d.jsonl", b'{"id": "a"}', "is no cut"),
    ):
        Path(name).write_bytes(content)
        assert message in mf("convert", name, "out", status=255).log
    Path("1-c1.flac").unlink()
    assert "Skipped 1-c1: lhotse cannot load" in mf("convert", "good.jsonl", "out", status=255).log


def test_training_takes_manifests(mf, cuts):
    cuts.to_file("cuts.jsonl.gz")
    mf("train", "--num-gauss=2", "--parts=prior", "cuts.jsonl.gz", "a.mfm")
    mf(
        "train-mask",
        "--num-steps=1",
        "--batch-pieces=1",
        "cuts.jsonl.gz",
        "cuts.jsonl.gz",
        "a.mfm",
        "b.mfm",
    )
    described = mf("info", "b.mfm").out
    assert "80 Mel bins, 20-7600 Hz" in described and "part network" in described


def test_the_librispeech_recipe(cuts):
    Path("text").write_text("1-c0 SIX CELLS\n")
    shell(f"{ROOT}/egs/librispeech/prepare.sh --nj 1 --dir out .")
    first = CutSet.from_file("out/data/fbank/librispeech_cuts_dev.jsonl.gz")[0]
    np.testing.assert_allclose(first.load_features(), expected(cuts[0]), atol=0.02)
    assert first.supervisions[0].text == "SIX CELLS"
