import dataclasses
import doctest
import pickle

import numpy as np
import pytest
import torch
from corpora import cut_of, expected, expected_from_audio, noisy_cuts
from lhotse import (
    CutSet,
    Fbank,
    FbankConfig,
    FeatureExtractor,
    Mfcc,
    NumpyFilesWriter,
)
from lhotse.dataset import (
    CutConcatenate,
    K2SpeechRecognitionDataset,
    OnTheFlyFeatures,
    PrecomputedFeatures,
)
from lhotse.utils import LOG_EPSILON
from support import error, noise, read, shell, speech

import kaldi_mf
from kaldi_mf.lhotse import (
    MissingFeatureFbank,
    MissingFeatureFbankConfig,
    MissingFeatureTransform,
    attach_arrays,
    oracle_mask,
)
from kaldi_mf.pipeline.options import IntakeOptions, MethodOptions
from kaldi_mf.torch import Reconstructor


@pytest.fixture
def cuts():
    return noisy_cuts()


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
        for got in (*(route[cut.id].load_features() for route in routes), batch[i, : lengths[i]]):
            np.testing.assert_allclose(got, expected_from_audio(cut), atol=1e-3)
        np.testing.assert_allclose(read("ark:out")[cut.id], expected(cut), atol=1e-3)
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


def test_the_config_has_every_option_of_the_front_end():
    def defaults(kind):
        return {field.name: field.default for field in dataclasses.fields(kind)}

    ours = defaults(MethodOptions) | defaults(IntakeOptions)
    assert defaults(MissingFeatureFbankConfig) == defaults(FbankConfig) | ours


def test_lhotses_command_line_and_convert_take_our_yaml(mf, cuts):
    extractor = MissingFeatureFbank(MissingFeatureFbankConfig(num_filters=40, strength=0.5))
    extractor.to_yaml("ours.yml")
    cuts.to_file("in.jsonl")
    shell("python -m kaldi_mf.lhotse feat extract-cuts -f ours.yml in.jsonl a.jsonl feats")
    mf("convert", "--extractor-config=ours.yml", "in.jsonl", "b.jsonl")
    for name in ("a.jsonl", "b.jsonl"):
        found = CutSet.from_file(name)[0].load_features()
        np.testing.assert_allclose(found, cuts[0].compute_features(extractor), atol=1e-3)


def test_the_bayes_mask_gets_the_audio(cuts):
    samples, noisy = cuts[2].load_audio()[0], cuts[2].compute_features(Fbank())
    found = MissingFeatureFbank(MissingFeatureFbankConfig(mask="bayes")).extract(samples, 16000)
    front_end = kaldi_mf.FrontEnd(mask="bayes")
    with_audio = front_end.run(noisy, audio=32768 * samples).features
    np.testing.assert_allclose(found, with_audio, atol=1e-3)
    assert error(found, front_end.reconstruct(noisy)) > 0.01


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


@pytest.mark.parametrize(("stored", "gap"), [(True, 1.0), (True, 0.0), (False, 1.0)])
def test_packed_utterances_are_reconstructed_apart(stored, gap):
    mixture = speech() + noise()
    parts = {"long": mixture, "quiet": mixture[:16000] / 30, "loud": mixture[20000:36000]}
    cuts = CutSet.from_cuts(cut_of(name, samples) for name, samples in parts.items())
    batch = K2SpeechRecognitionDataset(
        return_cuts=True,
        cut_transforms=[CutConcatenate(gap)],
        input_transforms=[MissingFeatureTransform(strength=0.1)],
        input_strategy=PrecomputedFeatures() if stored else OnTheFlyFeatures(Fbank()),
    )[cuts.compute_and_store_features(Fbank(), "feats").to_eager() if stored else cuts]
    assert len(batch["inputs"]) == 2
    for name in ("quiet", "loud"):
        (start,) = (s.start for s in batch["supervisions"]["cut"][-1].supervisions if s.id == name)
        found = batch["inputs"][1, round(100 * start) :][:100].numpy()
        alone = expected(cuts[name], strength=0.1)
        assert error(found[3:-3], alone[3:-3]) < (1e-4 if stored else 0.005)


def test_the_supervisions_of_one_recording_stay_together(cuts):
    batch = torch.from_numpy(cuts[2].compute_features(Fbank()))[None]
    segments = torch.tensor([[0, 0, 60], [0, 70, 60], [0, 130, 20]])
    transform = MissingFeatureTransform()
    assert torch.equal(transform(batch, segments), transform(batch))


def test_likely_slips_get_a_result_or_a_message():
    assert MissingFeatureFbank(FbankConfig(num_filters=40)).feature_dim(16000) == 40
    extractor = MissingFeatureFbank()
    for slip, message in (
        (lambda: MissingFeatureFbank(Mfcc().config), "MissingFeatureTransform"),
        (lambda: MissingFeatureTransform(FbankConfig()), "extractors, such as"),
        (lambda: extractor.extract("a.wav", 16000), "Read the file"),
        (lambda: extractor.extract_batch(torch.ones(2, 800), 16000, torch.ones(2)), "shares"),
        (lambda: kaldi_mf.compute_fbank("a.wav"), "kaldi_mf.extract"),
        (lambda: kaldi_mf.compute_fbank((speech(), 16000)), "without their rate"),
    ):
        with pytest.raises(kaldi_mf.KaldiMfError, match=message):
            slip()


def test_a_batch_on_another_device_stays_there(cuts):
    result = MissingFeatureTransform()(torch.zeros(2, 50, 80, device="meta"))
    assert (result.device.type, result.shape) == ("meta", (2, 50, 80))

    class AsOnAGpu(MissingFeatureTransform):
        def _module(self, columns, device):
            return Reconstructor(strength=0.5)

    noisy = torch.from_numpy(cuts[0].compute_features(Fbank()))
    batch = torch.full((2, 130, 80), LOG_EPSILON)
    batch[0, :100], batch[1, 20:120] = noisy, noisy
    on_the_cpu = MissingFeatureTransform(strength=0.5)(batch)
    np.testing.assert_allclose(AsOnAGpu()(batch), on_the_cpu, atol=0.02)


def test_a_config_without_bins_leaves_them_to_the_batch(cuts):
    noisy = cuts[0].compute_features(Fbank())
    transform = MissingFeatureTransform(fbank_config={"sample_frequency": 16000})
    np.testing.assert_allclose(
        transform(torch.tensor(noisy)[None])[0], expected(cuts[0]), atol=1e-3
    )


def test_oracle_masks_and_custom_arrays(mf):
    clean, added = cut_of("s", speech()), cut_of("n", noise()[:40000], supervised=False)
    mixed = clean.mix(added, offset_other_by=1, snr=0)
    mask, noisy = oracle_mask(mixed), mixed.compute_features(Fbank())
    truth = clean.compute_features(Fbank())
    assert mask[:95].all() and 0.05 < mask[105:345].mean() < 0.5 and oracle_mask(clean).all()
    result = kaldi_mf.reconstruct(noisy, mask, trained_on="clean")
    assert error(result, truth) < 0.25 * error(noisy, truth)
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
        CutSet.from_file("out.json")[0].load_features(), expected_from_audio(mixed), atol=1e-3
    )


@pytest.mark.parametrize("name", kaldi_mf.lhotse.__all__)
def test_the_example_in_the_docstring_runs(name):
    names = {
        "cut": cut_of("s", speech()[:32000]),
        "noise_cut": cut_of("n", noise()[:32000], supervised=False),
        "Mfcc": Mfcc,
        "NumpyFilesWriter": NumpyFilesWriter,
        "torch": torch,
    }
    names |= {public: getattr(kaldi_mf.lhotse, public) for public in kaldi_mf.lhotse.__all__}
    test = doctest.DocTestParser().get_doctest(names[name].__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried and not failed
