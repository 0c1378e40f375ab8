import gzip
import json
import os
from pathlib import Path

import numpy as np
import pytest
from corpora import cut_of, expected, expected_from_audio, noisy_cuts
from lhotse import (
    CutSet,
    Fbank,
    Mfcc,
    NumpyFilesWriter,
    SupervisionSegment,
    validate,
)
from support import noise, speech

import kaldi_mf


@pytest.fixture
def cuts():
    return noisy_cuts()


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


def test_quoted_numbers_and_upper_case_suffixes(mf, cuts):
    fields = cuts[0].to_dict() | {"duration": "0.5", "supervisions": []}
    Path("IN.JSONL").write_text(json.dumps(fields))
    mf("convert", "IN.JSONL", "OUT.JSONL.GZ")
    (line,) = gzip.decompress(Path("OUT.JSONL.GZ").read_bytes()).splitlines()
    assert json.loads(line)["features"]["num_frames"] == 50
    Path("bad.jsonl").write_text(json.dumps(fields | {"duration": "0,5"}))
    assert "line 1: the field 'duration'" in mf("convert", "bad.jsonl", "out", status=255).log


@pytest.mark.parametrize(
    ("config", "rate", "shape"),
    [
        (None, 8000, (200, 80)),
        ("--sample-frequency=8000", 8000, (198, 23)),
        ("--num-mel-bins=40", 16000, (198, 40)),
    ],
)
def test_the_filterbank_for_telephone_audio(mf, config, rate, shape):
    CutSet.from_cuts([cut_of("a", (speech() + noise())[:32000:2], rate=8000)]).to_file("in.jsonl")
    Path("conf").write_text(config or "")
    mf("convert", *["--fbank-config=conf"] * bool(config), "in.jsonl", "out.jsonl")
    (cut,) = CutSet.from_file("out.jsonl")
    assert cut.load_features().shape == shape
    assert cut.sampling_rate == cut.recording.sampling_rate == rate
    assert cut.load_audio().shape == (1, shape[0] * rate // 100)


def test_mfcc_from_audio(mf, cuts):
    cuts.to_file("in.jsonl")
    Path("mfcc.conf").write_text("--num-ceps=20")
    mf("convert", "--mfcc-config=mfcc.conf", "--strength=0", "in.jsonl", "out.jsonl")
    cut = CutSet.from_file("out.jsonl")[0]
    assert cut.features_type == "kaldi-mfcc"
    bins = kaldi_mf.compute_fbank(32768 * cuts[0].load_audio()[0], use_energy=True)
    kaldis = kaldi_mf.fbank_to_mfcc(bins, num_ceps=20)
    np.testing.assert_allclose(cut.load_features(), kaldis, atol=1e-2)


def test_cuts_with_other_features_than_the_first_are_listed(mf, cuts):
    with NumpyFilesWriter("feats") as writer:
        first = cuts[0].compute_and_store_features(Fbank(), writer)
        second = cuts[1].compute_and_store_features(Mfcc(), writer)
    CutSet.from_cuts([first, second, cuts[2]]).to_file("in.jsonl")
    log = mf("convert", "--min-share-done=0", "in.jsonl", "out.jsonl").log
    assert "Skipped 1-c1: it holds 13 columns of kaldi-mfcc" in log
    last = CutSet.from_file("out.jsonl")[1]
    np.testing.assert_allclose(last.load_features(), expected_from_audio(cuts[2]), atol=1e-3)


@pytest.mark.parametrize("extractor", [Fbank, Mfcc])
def test_padding_changes_nothing_and_stays(mf, cuts, extractor):
    cut = cuts.compute_and_store_features(extractor(), "feats")[0]
    CutSet.from_cuts([cut, cut.pad(duration=2)]).to_file("in.jsonl")
    mf("convert", "--store-masks", "in.jsonl", "out.jsonl")
    plain, padded = (new.load_features() for new in CutSet.from_file("out.jsonl"))
    np.testing.assert_allclose(padded[:100], plain, atol=1e-4)
    np.testing.assert_allclose(padded[100:], np.log(1e-10))


@pytest.mark.parametrize("result", ["out.jsonl", "shar", "from shar"])
def test_resampled_cuts_pass_lhotses_checks(mf, result):
    """Each length lies within a few samples of one that gives another frame."""
    cuts = CutSet.from_cuts(
        cut_of(f"c{rate}-{extra}", speech()[: round(0.205 * rate) + extra], rate=rate)
        for rate in (8000, 11025, 22050, 44100, 48000)
        for extra in range(-3, 2)
    )
    cuts.to_file("in.jsonl")
    source = "in.jsonl"
    if result == "from shar":
        os.mkdir(source := "in")
        cuts.to_shar("in", {"recording": "flac"})
    mf("convert", "--strength=0", f"--shar={result != 'out.jsonl'}", source, result)
    found = CutSet.from_shar(in_dir=result) if "shar" in result else CutSet.from_file(result)
    found = found.to_eager()
    validate(found, read_data=True)
    assert len(found) == len(cuts) and {cut.recording.sampling_rate for cut in found} == {16000}


def test_a_frame_shift_of_no_whole_number_of_samples(mf):
    CutSet.from_cuts([cut_of("a", speech()[:22000], rate=11025)]).to_file("in.jsonl")
    mf("convert", "--strength=0", "in.jsonl", "out.jsonl")
    validate(CutSet.from_file("out.jsonl").to_eager(), read_data=True)


@pytest.mark.parametrize("shar", [False, True])
def test_a_chosen_channel_is_recorded_as_that_channel(mf, shar):
    cut = cut_of("a", np.stack([noise(), speech()], axis=1)[:8000], supervised=False)
    cut.supervisions = [
        SupervisionSegment(name, "a", 0, 0.5, channel)
        for name, channel in (("left", 0), ("right", 1), ("both", [0, 1]))
    ]
    CutSet.from_cuts([cut]).to_file("in.jsonl")
    mf("convert", "--strength=0", "--channel=1", f"--shar={shar}", "in.jsonl", "out")
    (found,) = CutSet.from_shar(in_dir="out") if shar else CutSet.from_file("out/cuts.jsonl.gz")
    validate(found, read_data=True)
    assert found.features.channels == 1 and [s.id for s in found.supervisions] == ["right", "both"]
    np.testing.assert_allclose(found.load_features(), found.compute_features(Fbank()), atol=1e-3)


def test_stored_cuts_that_were_packed_stay_apart(mf):
    quiet, loud = cut_of("a", (speech() + noise())[:16000] / 30), cut_of("b", speech()[:16000])
    stored = CutSet.from_cuts([quiet, loud]).compute_and_store_features(Fbank(), "feats")
    CutSet.from_cuts([stored[0].pad(duration=2).append(stored[1])]).to_file("in.jsonl")
    mf("convert", "in.jsonl", "out.jsonl")
    found = CutSet.from_file("out.jsonl")[0].load_features()
    np.testing.assert_allclose(found[:100], expected(quiet), atol=0.01)
