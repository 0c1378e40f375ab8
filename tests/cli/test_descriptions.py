"""Features of every form go through the commands, or get advice that works."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, assert_same, audio_dir, error, needs_shared, noise, read, speech, triple

import kaldi_mf
from kaldi_mf.audio.resampling import resample
from kaldi_mf.description.description import describe
from kaldi_mf.features.fbank import compute_fbank

NOISY = triple()[0]
PITCH = 0.3 * np.sin(np.arange(len(NOISY))[:, None] / [20, 30, 9]) + [-0.5, 0, 0]
CONFIGS = SHARED / "inputs/kaldi-configs.tsv"


@pytest.mark.parametrize(
    "features",
    [
        NOISY / np.log(10),
        NOISY * 10 / np.log(10),
        (NOISY / np.log(10) - 5) / 4,
        np.hstack([NOISY, PITCH]),
        np.hstack([NOISY - 20.8, np.tile(np.linspace(-2, 2, 101), (len(NOISY), 1))]),
        kaldi_mf.fbank_to_mfcc(triple(use_energy=True)[0]),
    ],
    ids=["log10", "db", "whisper", "pitch", "i-vectors", "mfcc"],
)
def test_the_first_option_advised_is_the_right_one(mf, features):
    Path("conf").mkdir()
    Path("conf/mfcc.conf").touch()
    kaldi_mf.write_table("ark:in.ark", {"a": features})
    log = mf("reconstruct", "--print-args=false", "ark:in.ark", "ark:out", status=255).log
    advised = re.search(r"--[a-z-]+=\S*\w", log)[0]
    mf("reconstruct", advised, "--strength=1", "ark:in.ark", "ark:out")
    got = read("ark:out")["a"]
    if "mfcc" in advised:
        expected = kaldi_mf.reconstruct(features, mfcc_config={})
    else:
        slope = features[:, :23].std() / NOISY.std()
        expected = features.copy()
        kind = "noise" if "whisper" in advised else "clean"
        clean = kaldi_mf.reconstruct(NOISY, trained_on=kind, strength=1)
        expected[:, :23] -= slope * (NOISY - clean)
    if "whisper" in advised:
        expected = np.maximum(expected, expected.max() - 2)  # Whisper keeps 80 dB
    assert error(got, expected) < 1e-3 * error(features, expected)


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        (kaldi_mf.add_deltas(NOISY), {}, "deltas"),
        (triple(use_energy=True)[0], {}, "first column were the energy"),
        (triple(use_energy=True, htk_compat=True)[0], {}, "last column were the energy"),
        ((NOISY - triple()[1].mean(axis=0)) / 4, {}, "CMVN"),
        (np.hstack([NOISY, PITCH]), {"fbank_config": {}}, "--extra-columns=3"),
        (NOISY - 20.8, {"fbank_config": {"use_log_fbank": False}}, "like logarithms"),
        (np.exp(NOISY), {"fbank_config": {}}, "like linear energies"),
        (kaldi_mf.apply_cmvn(NOISY), {"fbank_config": {}}, "mean-normalised"),
        (
            kaldi_mf.fbank_to_mfcc(NOISY, use_energy=False, num_ceps=23),
            {"fbank_config": {}},
            "--mfcc-config",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_description_is_named(features, options, message):
    with pytest.raises(kaldi_mf.KaldiMfError, match=message):
        kaldi_mf.reconstruct(features, **options)


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        (NOISY, {"log_scale": "log10"}, "--log-scale=ln"),
        (NOISY / np.log(10), {"fbank_config": {}}, "--log-scale=log10"),
        (NOISY, {"mfcc_config": {"num_ceps": 23}}, "like Mel bins"),
        (NOISY, {"fbank_config": {"use_log_fbank": False}}, "like logarithms"),
        (kaldi_mf.fbank_to_mfcc(NOISY, use_energy=False), {"mfcc_config": {}}, "with C0"),
        (
            kaldi_mf.fbank_to_mfcc(triple(use_energy=True)[0]),
            {"mfcc_config": {"use_energy": False}},
            "with the energy",
        ),
        (
            kaldi_mf.fbank_to_mfcc(NOISY, use_energy=False, cepstral_lifter=0),
            {"mfcc_config": {"use_energy": False}},
            "cepstral-lifter",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_guess_about_described_features_is_a_warning(caplog, features, options, message):
    kaldi_mf.reconstruct(features, **options)
    assert [message in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize("rate", [8000, 16000])
def test_telephone_speech_without_its_config_gets_a_warning(mf, rate):
    mixtures = (resample(speech() + noise(seed=seed), 16000, rate) for seed in range(3))
    table = [
        (f"u{i}", kaldi_mf.compute_fbank(x, sample_frequency=rate)) for i, x in enumerate(mixtures)
    ]
    kaldi_mf.write_table("ark:in.ark", table)
    log = mf("reconstruct", "ark:in.ark", "ark:out").log
    assert ("8 kHz audio" in log and "--fbank-config" in log) == (rate == 8000)


def test_what_we_write_says_what_it_holds(mf):
    audio_dir(Path("d"), 2)
    fbank = {"sample_frequency": 8000, "use_energy": True}
    words = "--sample-frequency=8000", "--allow-downsample", "--use-energy"
    mf("compute-fbank", *words, "scp:d/wav.scp", "ark,scp:fbank.ark,fbank.scp")
    mf("fbank-to-mfcc", "--num-ceps=20", "scp:fbank.scp", "ark:mfcc.ark")
    for name, options in (
        ("fbank", {"fbank_config": fbank}),
        ("mfcc", {"mfcc_config": fbank | {"num_ceps": 20}}),
    ):
        assert "WARNING" not in mf("reconstruct", f"ark:{name}.ark", "ark:out.ark").log
        table = read(f"ark:{name}.ark")
        assert_same(
            read("ark:out.ark"), {k: kaldi_mf.reconstruct(x, **options) for k, x in table.items()}
        )
        assert f"--feature-type={name}" in Path("out.ark.conf").read_text()
    Path("wide.conf").write_text("--use-energy=true\n")
    log = mf("reconstruct", "--fbank-config=wide.conf", "ark:fbank.ark", "ark:out.ark").log
    assert "beside the archive says" in log


def test_compute_mfcc_gives_the_audio_to_the_bayes_mask(mf):
    audio_dir(Path("d"), 2)
    mf("compute-fbank", "scp:d/wav.scp", "ark:noisy")
    mf("reconstruct", "--mask=bayes", "--read-audio=scp:d/wav.scp", "ark:noisy", "ark:clean")
    mf("fbank-to-mfcc", "--use-energy=false", "ark:clean", "ark:expected")
    mf("compute-mfcc", "--mask=bayes", "--use-energy=false", "scp:d/wav.scp", "ark:got")
    assert_same(read("ark:got"), read("ark:expected"))


def test_any_config_of_kaldis_programs_is_taken_and_too_many_bins_are_named(mf, table):
    audio_dir(Path("d"), 2)
    lines = "--channel=0 --min-duration=0.1 --output-format=kaldi --debug-mel=false --vtln-warp=1"
    Path("conf").write_text(lines.replace(" ", "\n"))
    mf("compute-fbank", "--config=conf", "scp:d/wav.scp", "ark:out")
    mf("reconstruct", "--fbank-config=conf", "ark:in.ark", "ark:out")
    mf("fbank-to-mfcc", "--config=conf", "--use-energy=false", "ark:in.ark", "ark:out")
    mf("compute-fbank", "--num-mel-bins=126", "scp:d/wav.scp", "ark:out")  # Kaldi's own limit
    log = mf("compute-fbank", "--num-mel-bins=127", "scp:d/wav.scp", "ark:out", status=1).log
    assert "--num-mel-bins=127 is too many" in log


@needs_shared
def test_every_feature_config_in_kaldis_recipes_works(mf):
    for line in CONFIGS.read_text().splitlines()[1:]:
        kind, _, example, options = line.split("\t")
        Path("conf").write_text(options.replace(" ", "\n"))
        description = describe(**{f"{kind}_config": "conf"})
        noisy, clean = (features_by(description, x) for x in (speech() + noise(), speech()))
        kaldi_mf.write_table("ark:in.ark", {"a": noisy})
        log = mf(
            "reconstruct", f"--{kind}-config=conf", "--trained-on=clean", "ark:in.ark", "ark:out"
        ).log
        assert "WARNING" not in log, example
        got = read("ark:out")["a"]
        scaled = [features / clean.std(axis=0) for features in (noisy, clean, got)]
        assert share_left(*scaled) < 0.85, example
        # The energy also counts the sound above a filterbank that stops far below Nyquist.
        # The log power that such MFCC give is then no reference.
        layout = description.layout
        if description.energy_column is None or layout.high_freq > layout.sample_frequency / 3:
            assert share_left(*map(description.log_power, (noisy, clean, got))) < 0.3, example


def share_left(noisy, clean, got):
    return error(got, clean) / error(noisy, clean)


def features_by(description, samples):
    fbank = description.fbank
    features = compute_fbank(resample(samples[:32000], 16000, fbank.sample_frequency), fbank)
    if not description.is_cepstral:
        return features
    return kaldi_mf.fbank_to_mfcc(
        features,
        num_ceps=description.num_ceps,
        num_mel_bins=fbank.num_mel_bins,
        use_energy=fbank.use_energy,
    )
