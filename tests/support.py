"""Data and helpers that many tests share."""

import functools
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_mf
from kaldi_mf.cli.demo import SAMPLE

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "tests/fixtures"
SHARED = Path(os.environ.get("KALDI_MF_SHARED", ROOT.parent / "shared"))
GOLDEN = SHARED / "kaldi-golden"
needs_shared = pytest.mark.skipif(not GOLDEN.is_dir(), reason="needs ../shared")
needs_kaldi = pytest.mark.skipif(not os.environ.get("KALDI_ROOT"), reason="needs KALDI_ROOT")
PROGRAM = [sys.executable, "-m", "kaldi_mf"]


@functools.cache
def speech():
    return soundfile.read(SAMPLE, dtype="int16")[0].astype(np.float32)


def noise(snr_db=5, seed=0):
    white = np.random.default_rng(seed).standard_normal(len(speech()), np.float32)
    return white * speech().std() * 10 ** (-snr_db / 20)


@functools.cache
def triple(**fbank):
    """Noisy, clean and noise features."""
    parts = speech() + noise(), speech(), noise()
    return [kaldi_mf.compute_fbank(x, dither=0, **fbank) for x in parts]


def utterances(count=4, frames=120):
    return {f"utt{i:02}": triple()[0][7 * i : 7 * i + frames + i] for i in range(count)}


def read(rspecifier):
    return dict(kaldi_mf.read_table(str(rspecifier)))


def assert_same(got, expected, atol=0.0):
    assert list(got) == list(expected)
    for key in expected:
        np.testing.assert_allclose(got[key], expected[key], rtol=0, atol=atol, err_msg=key)


def error(estimate, clean):
    return float(np.mean((estimate - clean) ** 2))


def audio_dir(folder, count=4):
    """A Kaldi data directory of noisy one-second recordings, two to a speaker."""
    folder.mkdir(parents=True)
    keys = [f"s{i // 2}-u{i:02}" for i in range(count)]
    for i, key in enumerate(keys):
        samples = (speech() + noise(seed=i))[1000 * i : 1000 * i + 16000]
        soundfile.write(folder / f"{key}.wav", samples.astype(np.int16), 16000)
    (folder / "wav.scp").write_text("".join(f"{k} {folder}/{k}.wav\n" for k in keys))
    (folder / "text").write_text("".join(f"{k} SIX CELLS\n" for k in keys))
    (folder / "utt2spk").write_text("".join(f"{k} {k[:-4]}\n" for k in keys))
    pairs = zip(keys[::2], keys[1::2], strict=True)
    (folder / "spk2utt").write_text("".join(f"{a[:-4]} {a} {b}\n" for a, b in pairs))
    return keys


def shell(command, check=True, **variables):
    """Run a command line with the program and the steps on the path, and by default no Kaldi."""
    path = f"{Path(sys.executable).parent}:{ROOT}/local:{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "KALDI_ROOT": ""} | variables
    done = subprocess.run(["bash", "-ec", command], capture_output=True, text=True, env=environment)
    assert "Traceback" not in done.stderr, done.stderr
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
