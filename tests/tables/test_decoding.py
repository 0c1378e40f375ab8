"""Audio in the containers that people have: whole, truncated, and written to a pipe."""

import importlib.util
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import speech

from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.tables.decoding import decode_audio

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
LOSSLESS = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "FLAC", "VOC", "SVX"]
LOSSLESS += ["AVR", "MPC2K"]


def samples():
    return speech()[8000:40000].astype(np.int16)


def saved(container, values=None, **options):
    file = io.BytesIO()
    soundfile.write(
        file, samples() if values is None else values, 16000, format=container, **options
    )
    return file.getvalue()


def by_ffmpeg(*words):
    command = ["ffmpeg", "-v", "error", "-f", "wav", "-i", "-", *words]
    return subprocess.run(command, input=saved("WAV"), capture_output=True, check=True).stdout


def hide_pyav(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "av" else find(n))


@pytest.fixture(params=["pyav", "ffmpeg"])
def decoder(request, monkeypatch):
    if request.param == "pyav":
        pytest.importorskip("av")
    else:
        hide_pyav(monkeypatch)


def assert_truncation_is_noticed(data):
    for share in (0.5, 0.95):
        with pytest.raises(UtteranceError, match="truncated"):
            decode_audio(data[: int(share * len(data))])


@pytest.mark.parametrize("container", LOSSLESS)
def test_lossless_containers(container):
    decoded, rate = decode_audio(saved(container))
    np.testing.assert_array_equal(decoded[:, 0], samples())
    assert rate == 16000
    assert_truncation_is_noticed(saved(container))


@pytest.mark.parametrize(
    ("container", "options"),
    [
        ("MP3", {}),
        ("OGG", {}),
        ("OGG", {"subtype": "OPUS"}),
        ("WAV", {"endian": "BIG"}),
        ("WAV", {"subtype": "GSM610"}),
        ("AU", {"endian": "LITTLE"}),
        ("NIST", {"subtype": "ULAW"}),
        ("MAT5", {}),
    ],
)
def test_other_codings(container, options):
    data = saved(container, **options)
    assert len(decode_audio(data)[0]) == len(samples())
    assert_truncation_is_noticed(data)


def test_two_channels_of_sphere():
    data = saved("NIST", np.stack([samples(), samples() // 2], axis=1))
    assert decode_audio(data)[0].shape == (32000, 2)
    assert_truncation_is_noticed(data)


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.m4a", "a.webm", "a.wv", "a.avi"])
def test_formats_that_libsndfile_lacks(name, decoder):
    by_ffmpeg(*(["-codec:a", "copy"] if name == "a.avi" else []), name)
    data = Path(name).read_bytes()
    decoded, rate = decode_audio(data)
    assert len(decoded) / rate == pytest.approx(2, abs=0.07)
    assert decoded.std() == pytest.approx(samples().std(), rel=0.1)
    assert_truncation_is_noticed(data)


@needs_ffmpeg
@pytest.mark.parametrize("container", ["wav", "aiff", "au", "caf", "flac"])
def test_a_stream_of_unknown_length_is_not_truncated(container):
    decoded, _ = decode_audio(by_ffmpeg("-f", container, "-"))
    np.testing.assert_array_equal(decoded[:, 0], samples())


@needs_ffmpeg
def test_a_playlist_is_not_followed(decoder):
    Path("other.wav").write_bytes(saved("WAV"))
    with pytest.raises(UtteranceError, match="not audio"):
        decode_audio(b"ffconcat version 1.0\nfile other.wav\n")


def test_without_a_decoder_the_message_names_both(monkeypatch):
    hide_pyav(monkeypatch)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UtteranceError, match=r"pip install av.*ffmpeg"):
        decode_audio(b"\0\0\0\x10ftypM4A \0\0\0\0")
