"""All that release 87a8686 offered is still there. `record_release.py` wrote the record."""

import importlib
import json
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import noise, shell, speech, triple

import kaldi_mf

HERE = Path(__file__).parent
RECORD = json.loads((HERE / "87a8686/surface.json").read_text())
RETUNED_DEFAULTS = {("enhance-wav", "--max-attenuation-db")}  # changed on purpose
NOISY, CLEAN, NOISE = triple()


@pytest.fixture(scope="module")
def recorder():
    pytest.importorskip("lhotse")
    return runpy.run_path(str(HERE / "record_release.py"))


@pytest.mark.parametrize("name", RECORD["commands"])
def test_a_command_keeps_its_arguments_and_options(mf, recorder, name):
    then, now = RECORD["commands"][name], recorder["command_surface"](mf(name, "--help").out)
    needed = [word for word in now["arguments"] if not word.startswith("[")]
    assert len(needed) <= sum(not word.startswith("[") for word in then["arguments"])
    assert len(now["arguments"]) >= len(then["arguments"])
    for flag, (kind, default, *choices) in then["options"].items():
        assert flag in now["options"]
        kind_now, default_now, *choices_now = now["options"][flag]
        assert kind_now == kind and set(choices_now) >= set(choices), flag
        if (name, flag) not in RETUNED_DEFAULTS:
            assert default_now in (default, ""), flag  # "" is one that depends on the input


@pytest.mark.parametrize("name", RECORD["steps"])
def test_a_step_keeps_its_options(name):
    words = [name]
    for option, default in RECORD["steps"][name].items():
        words += [f"--{option.replace('_', '-')}", default]
    ending = shell(shlex.join(words), check=False)  # with no arguments, it stops after the options
    assert "Usage" in ending.stderr and "unknown option" not in ending.stderr
    assert "unknown option" in shell(f"{name} --never-offered 1", check=False).stderr


@pytest.mark.parametrize("module_name", ["kaldi_mf", "kaldi_mf.lhotse"])
def test_public_names_keep_their_parameters(recorder, module_name):
    module = importlib.import_module(module_name)
    for name, then in RECORD[module_name].items():
        owner, _, method = name.partition(".")
        assert owner in module.__all__
        thing = getattr(getattr(module, owner), method) if method else getattr(module, owner)
        now = [] if name == "KaldiMfError" else recorder["parameters"](thing)
        positional = [parameter for parameter in then if not parameter.startswith("*")]
        assert now[: len(positional)] == positional, name
        assert set(now) >= set(then), name
        assert all("=" in parameter for parameter in set(now) - set(then)), name


def test_every_keyword_is_taken_and_keeps_its_default():
    with_energy = triple(use_energy=True)[0]
    calls = [
        ("FrontEnd", lambda **options: kaldi_mf.FrontEnd(**options).reconstruct(NOISY)),
        ("FrontEnd", lambda **options: kaldi_mf.reconstruct(NOISY, **options)),
        ("FrontEnd", lambda **options: kaldi_mf.compute_mask(NOISY, **options)),
        ("compute_oracle_mask", lambda **o: kaldi_mf.compute_oracle_mask(CLEAN, NOISE, **o)),
        ("compute_fbank", lambda **options: kaldi_mf.compute_fbank(speech(), **options)),
        ("fbank_to_mfcc", lambda **options: kaldi_mf.fbank_to_mfcc(with_energy, **options)),
        ("write_table", lambda **options: kaldi_mf.write_table("ark:a", {"a": NOISY}, **options)),
    ]
    for name, call in calls:
        np.testing.assert_array_equal(call(**RECORD["keywords"][name]), call(), name)


def test_an_extractor_that_the_release_saved_still_loads():
    lhotse = pytest.importorskip("lhotse")
    from kaldi_mf.lhotse import MissingFeatureFbankConfig

    defaults = RECORD["keywords"]["MissingFeatureFbankConfig"]
    assert MissingFeatureFbankConfig(**defaults) == MissingFeatureFbankConfig()
    extractor = lhotse.features.FeatureExtractor.from_yaml(HERE / "87a8686/extractor.yml")
    samples = (speech() + noise())[:16000] / 32768
    noisy = lhotse.Fbank(lhotse.FbankConfig(num_filters=40)).extract(samples, 16000)
    fbank = {"num_mel_bins": 40, "high_freq": -400}
    expected = kaldi_mf.reconstruct(noisy, "snr", "tgi", fbank_config=fbank)
    np.testing.assert_allclose(extractor.extract(samples, 16000), expected, atol=1e-4)
