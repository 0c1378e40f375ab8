"""Partial reconstruction."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import noise, speech, triple

import kaldi_mf
from kaldi_mf.models import catalogue
from kaldi_mf.network.stored import OFFLINE
from kaldi_mf.reconstruction import METHODS

NOISY = triple()[0][:120]
NOISE_STRENGTH = catalogue.fit_for(OFFLINE, None, for_noise=True).strengths["noise"]


@pytest.mark.parametrize("method", METHODS)
def test_strength_leads_from_the_input_to_full_reconstruction(method):
    none, half, full = (kaldi_mf.reconstruct(NOISY, method=method, strength=s) for s in (0, 0.5, 1))
    assert none.tobytes() == NOISY.tobytes()
    np.testing.assert_array_equal(full, kaldi_mf.reconstruct(NOISY, method=method))
    assert (full <= half + 1e-5).all() and (half <= NOISY).all()
    assert full.mean() < half.mean() < NOISY.mean()


def test_no_strength_gives_other_forms_back_bit_for_bit():
    for features, options in (
        (kaldi_mf.fbank_to_mfcc(triple(use_energy=True)[0]), {"mfcc_config": {}}),
        (np.exp(NOISY), {"fbank_config": {"use_log_fbank": False}}),
        ((NOISY / np.float32(np.log(10)) + 4) / 4, {"log_scale": "whisper"}),
    ):
        assert kaldi_mf.reconstruct(features, strength=0, **options).tobytes() == features.tobytes()


def test_whispers_scale_takes_a_part_of_the_change_by_default():
    features = NOISY / np.float32(4 * np.log(10)) - 1.25
    default = kaldi_mf.reconstruct(features, log_scale="whisper")
    full = kaldi_mf.reconstruct(features, log_scale="whisper", strength=1)
    above_the_floor = full > full.max() - 1.99
    change = (full - features)[above_the_floor]
    assert change.mean() < -0.05
    part = (default - features)[above_the_floor]
    np.testing.assert_allclose(part, NOISE_STRENGTH * change, atol=1e-5)


@pytest.mark.parametrize(
    ("bins", "assumed"), [(23, "clean"), (39, "clean"), (40, "noise"), (80, "noise")]
)
def test_the_filterbank_says_what_the_recogniser_was_trained_on(bins, assumed):
    noisy = triple(num_mel_bins=bins)[0][:120]
    full = {
        kind: kaldi_mf.reconstruct(noisy, model=catalogue.FOLDER / file, strength=1)
        for kind, file in [("clean", "offline.mfm"), ("noise", "offline-noise.mfm")]
    }
    assert np.abs(full["clean"] - full["noise"]).max() > 1
    expected = full | {"noise": noisy + NOISE_STRENGTH * (full["noise"] - noisy)}
    np.testing.assert_allclose(kaldi_mf.reconstruct(noisy), expected[assumed], atol=1e-4)
    for kind, features in expected.items():
        np.testing.assert_allclose(
            kaldi_mf.reconstruct(noisy, trained_on=kind), features, atol=1e-4
        )
        np.testing.assert_array_equal(
            kaldi_mf.reconstruct(noisy, trained_on=kind, strength=1), full[kind]
        )


@pytest.mark.parametrize(("bins", "other"), [(23, "noise"), (40, "clean")])
@pytest.mark.parametrize("online", ["false", "true"])
def test_the_log_names_the_other_choice_once(mf, bins, other, online):
    noisy = triple(num_mel_bins=bins)[0][:120]
    kaldi_mf.write_table("ark:in.ark", {"a": noisy, "b": noisy})
    words = "reconstruct", f"--online={online}", "ark:in.ark", "ark:out"
    assert mf(*words).log.count(f"say --trained-on={other}") == 1
    assert "Assuming" not in mf(*words, f"--trained-on={other}").log
    # With a strength, the guess still chooses between the offline networks.
    assert ("Assuming" in mf(*words, "--strength=0.5").log) == (online == "false")
    assert "Assuming" not in mf(*words, "--strength=0").log


def test_enhance_wav_assumes_a_clean_recogniser_on_any_filterbank(mf):
    soundfile.write("in.wav", (speech() + noise()) / 32768, 16000)
    mf("enhance-wav", "--model=16k-80", "in.wav", "default.wav")
    for kind in ("clean", "noise"):
        mf("enhance-wav", "--model=16k-80", f"--trained-on={kind}", "in.wav", f"{kind}.wav")
    default, clean, gentle = (soundfile.read(f"{n}.wav")[0] for n in ("default", "clean", "noise"))
    np.testing.assert_array_equal(default, clean)
    assert gentle.std() > clean.std()


def test_the_log_names_the_strength_that_trained_on_stands_for(mf):
    kaldi_mf.write_table("ark:in.ark", {"a": NOISY})
    log = mf("reconstruct", "--trained-on=noise", "ark:in.ark", "ark:out.ark").log
    strength = re.search(r"--trained-on=noise gets the strength (\S+) here", log)[1]
    mf("reconstruct", "--trained-on=noise", f"--strength={strength}", "ark:in.ark", "ark:same.ark")
    assert Path("out.ark").read_bytes() == Path("same.ark").read_bytes()
