"""The command choose, with a decoder whose errors follow the level of what it is given."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import PROGRAM, audio_dir, read, wait_for

import kaldi_mf
from kaldi_mf.cli import choose
from kaldi_mf.corpus import trials
from kaldi_mf.recognisers.transcribing import Transcriber
from kaldi_mf.tables.streams import Files

DECODER = """
import sys, kaldi_mf
least, most, folder = *map(float, sys.argv[1:3]), sys.argv[3]
open("calls", "a").write("x")
print("steps/decode.sh: some progress")
noisy = dict(kaldi_mf.read_table("ark:noisy.ark"))
for key, features in kaldi_mf.read_table(f"scp:{folder}/feats.scp"):
    print(key, "SIX CELLS" if least <= (noisy[key] - features).mean() <= most else "SIX")
"""


@pytest.fixture
def data(mf):
    keys = audio_dir(Path("data"), 6)
    mf("compute-fbank", "scp:data/wav.scp", "ark,scp:noisy.ark,data/feats.scp")
    Path("decoder.py").write_text(DECODER)
    return keys


def decoder(least, most):
    return f"--decode={sys.executable} decoder.py {least} {most}"


def test_it_takes_the_gentlest_good_setting_and_resumes(mf, data):
    words = "choose", decoder(0.9, 99), "data", "mf.conf"
    assert "Use strength-0.5" in mf(*words, "--strengths=0.1,0.5").out
    assert Path("calls").read_text() == "xxx"
    assert "Use strength-0.5" in mf(*words, "--strengths=0.1,0.5,1").out
    assert Path("calls").read_text() == "xxxx"
    os.utime("noisy.ark", (0, 0))  # other features under the same name
    mf(*words, "--strengths=0.5")
    assert Path("calls").read_text() == "xxxxxx"
    mf("reconstruct", "--config=mf.conf", "ark:noisy.ark", "ark:out.ark")
    expected = kaldi_mf.reconstruct(read("ark:noisy.ark")[data[0]], strength=0.5)
    np.testing.assert_array_equal(read("ark:out.ark")[data[0]], expected)


def test_a_signal_reaches_the_decoder_which_may_tidy_up(data):
    Path("decode.sh").write_text("trap 'touch tidied; exit' TERM; sleep 60 & touch began; wait")
    words = [*PROGRAM, "choose", "--decode=cd . && sh decode.sh; true", "data", "mf.conf"]
    with subprocess.Popen(words) as process:
        wait_for(Path("began").exists)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    wait_for(Path("tidied").exists)


def test_a_decoder_does_not_begin_before_it_can_be_told_to_tidy_up(tmp_path, monkeypatch):
    spawn = Files.spawn

    def interrupted_at_once(*arguments, **streams):
        spawn(*arguments, **streams)
        time.sleep(0.3)
        raise KeyboardInterrupt

    monkeypatch.setattr(Files, "spawn", interrupted_at_once)
    with pytest.raises(KeyboardInterrupt):
        trials.decoded(f"touch {tmp_path}/began", tmp_path)
    assert not (tmp_path / "began").exists()


def test_it_says_when_to_leave_the_features_alone(mf, data):
    out = mf("choose", decoder(0, 0), "--strengths=1", "--from-audio", "data", "mf.conf").out
    assert "Leave your features alone" in out and "dereverberated" in out
    mf("compute-fbank", "--reconstruct", "--config=mf.conf", "scp:data/wav.scp", "ark:out.ark")
    assert Path("out.ark").read_bytes() == Path("noisy.ark").read_bytes()


def test_a_recogniser_that_reads_audio(mf, data, monkeypatch):
    levels = []

    def words(samples):
        levels.append(np.abs(samples).min() + np.quantile(np.abs(samples), 0.2))
        return "Six cells." if levels[-1] < 0.6 * np.mean(levels[:6]) and len(levels) > 6 else ""

    monkeypatch.setattr(choose, "load_transcriber", lambda _: Transcriber(8000, words))
    assert "Use strength-1" in mf("choose", "--recogniser=hf:x", "--strengths=1", "data", "c").out
    assert "--trained-on=noise" in Path("c").read_text()
    mf("enhance-wav", "--config=c", "data/s0-u00.wav", "out.wav")
    command = "--decode=f() { test -f $1/wav/0.wav && cat $1/text; }; f"
    assert "alone" in mf("choose", command, "--reads=audio", "--strengths=1", "data", "c").out


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ([], 1, "either --recogniser or --decode"),
        (["--decode=false"], 255, "status 1"),
        (["--decode=true"], 255, "for 0 of 6"),
        (["--decode=head -n 2 data/text; true"], 255, "for 2 of 6"),
        (["--decode=cat data/text data/text; true"], 255, "on standard error"),
        (["--decode=true", "--strengths=2"], 1, "numbers up to 1"),
        (["--recogniser=data"], 1, "--decode"),
    ],
)
def test_bad_input(mf, data, words, status, message):
    assert message in mf("choose", *words, "data", "mf.conf", status=status).log
    assert not Path("mf.conf").exists()
