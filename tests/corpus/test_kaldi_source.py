"""Data directories and folders of audio as people have them."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import assert_same, audio_dir, error, noise, read, speech, triple

import kaldi_mf
from kaldi_mf.audio.resampling import resample
from kaldi_mf.corpus.folder_listing import list_folder
from kaldi_mf.corpus.reading import read_features
from kaldi_mf.tables.streams import Files
from kaldi_mf.tables.text import read_map


def test_log_mel_bins_for_a_directory_that_has_had_mfcc_get_a_warning(mf):
    audio_dir(Path("data"))
    os.mkdir("data/conf")
    Path("data/conf/mfcc.conf").touch()
    fix = "--mfcc-config=data/conf/mfcc.conf"
    assert fix.replace("data/", f"{Path.cwd()}/data/") in mf("convert", "data", "bins").log
    assert "has had MFCC" not in mf("convert", fix, "data", "cepstra").log
    assert {matrix.shape[1] for matrix in read("scp:cepstra/feats.scp").values()} == {13}


def test_a_folder_of_mixed_formats_and_rates(mf):
    os.mkdir("in")
    samples = (speech() + noise())[:24000] / 32768
    for name, rate in (("a.wav", 16000), ("a.AIF", 48000), ("b.mp3", 44100), ("c.au", 8000)):
        container = "AIFF" if name == "a.AIF" else None
        soundfile.write(f"in/{name}", resample(samples, 16000, rate), rate, format=container)
    Path("in/notes.txt").write_text("no audio")
    log = mf("convert", "in", "out").log
    found = read("scp:out/feats.scp")
    assert list(found) == ["a.AIF", "a.wav", "b", "c"]
    assert {matrix.shape for matrix in found.values()} == {(148, 23)}
    assert error(found["a.AIF"], found["a.wav"]) < 0.1
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["resampled_from"] == {"48000": 1, "44100": 1, "8000": 1}
    assert list(summary["passed_over"]) == ["notes.txt"]
    assert "notes.txt" in log and "upper bins are empty" in log


def test_a_segment_too_short_for_a_frame_is_listed_and_left_out(mf):
    key, *_ = audio_dir(Path("in"), 2)
    Path("in/segments").write_text(f"long {key} 0 0.6\nshort {key} 0.6 0.62\n")
    Path("in/utt2spk").write_text("long a\nshort b\n")
    assert "Skipped short: its 20 ms" in mf("convert", "in", "out").log
    for name in ("feats.scp", "segments", "utt2spk", "utt2num_frames"):
        assert list(read_map(f"out/{name}")) == ["long"]
    assert read_map("out/spk2utt") == {"a": "long"}


@pytest.mark.parametrize("pitch_config", [None, "pitch.conf", "online_pitch.conf"])
def test_stored_mfcc_come_back_as_mfcc_and_stay_described(mf, pitch_config):
    pitch_columns = 3 if pitch_config else 0
    noisy, clean, _ = (kaldi_mf.fbank_to_mfcc(x) for x in triple(use_energy=True))
    pitch = np.random.default_rng(0).standard_normal((len(noisy), pitch_columns), np.float32)
    os.makedirs("in/conf")
    Path("in/conf/mfcc.conf").write_text("# the defaults\n")
    if pitch_columns:
        Path("in/conf", pitch_config).touch()
    kaldi_mf.write_table("ark,scp:raw.ark,in/feats.scp", {"a": np.hstack([noisy, pitch])})
    mf("convert", "in", "out")
    found = read("scp:out/feats.scp")["a"]
    assert error(found[:, :13], clean) < 0.6 * error(noisy, clean)
    np.testing.assert_array_equal(found[:, 13:], pitch)
    os.mkdir("copy")  # as Kaldi's copy_data_dir.sh leaves it, without conf/
    shutil.copy("out/feats.scp", "copy")
    description = read_features("copy", Files())[1]
    assert (description.num_ceps, description.extra_columns) == (13, pitch_columns)


def test_mfcc_from_audio_are_those_of_compute_mfcc(mf):
    audio_dir(Path("in"), 2)
    Path("mfcc.conf").write_text("--num-ceps=12\n--channel=0\n")
    mf("convert", "--mfcc-config=mfcc.conf", "--store-masks", "--store-variances", "in", "out")
    mf("compute-mfcc", "--config=mfcc.conf", "scp:in/wav.scp", "ark:expected")
    assert_same(read("scp:out/feats.scp"), read("ark:expected"), atol=1e-3)
    assert read("scp:out/masks.scp")["s0-u00"].shape == (98, 23)
    assert read("scp:out/variances.scp")["s0-u00"].shape == (98, 12)
    assert "--num-ceps=12" in Path("out/conf/mfcc.conf").read_text()


def test_reading_is_lazy(mf):
    keys = audio_dir(Path("in"), 2)
    mf("compute-fbank", "scp:in/wav.scp", "ark:expected")
    entries, description = read_features("in", Files())
    key, load = next(entries)
    np.testing.assert_array_equal(load(), read("ark:expected")[key])
    assert description.columns == 23
    os.remove(f"in/{keys[1]}.wav")
    with pytest.raises(kaldi_mf.KaldiMfError, match="No such file"):
        next(entries)[1]()


def listed(*names, joins_arrays=False):
    os.mkdir("in")
    for name in names:
        Path("in", name).touch()
    recordings, passed_over = list_folder(Path("in"), joins_arrays)
    names = {key: [path.name for path in paths] for key, paths in recordings.items()}
    return names, {path.name for path in passed_over}


def test_every_file_name_gets_a_key_or_a_reason():
    unfit = {"two\nlines.wav", os.fsdecode(b"caf\xe9.wav")}
    keys, passed_over = listed("a b.wav", "a_b.wav", "a\tb.wav", "no\xa0break.wav", *unfit)
    assert passed_over == unfit
    assert keys == {
        "a_b.wav": ["a_b.wav"],
        "a_b.wav-2": ["a\tb.wav"],
        "a_b.wav-3": ["a b.wav"],
        "no_break": ["no\xa0break.wav"],
    }


def test_chimes_close_talking_microphone_is_not_joined():
    chime, from_zero = ["a.CH1.wav", "a.CH2.wav"], ["b_ch0.wav", "b_ch1.wav"]
    keys, passed_over = listed("a.CH0.wav", *chime, *from_zero, "c.CH0.wav", joins_arrays=True)
    assert keys == {"a": chime, "b": from_zero, "c.CH0": ["c.CH0.wav"]}
    assert passed_over == {"a.CH0.wav"}


def test_segments_are_kept_where_kaldi_keeps_them(mf):
    key, *_ = audio_dir(Path("in"), 2)
    times = {"a": "0 0.101", "b": "0.2 0.3", "c": "0.5 0.55", "d": "0.95 1.2", "e": "0.95 -1"}
    Path("segments").write_text("".join(f"{k} {key} {span}\n" for k, span in times.items()))
    words = "compute-fbank", "--segments=segments", "scp:in/wav.scp", "ark:out"
    assert "--min-segment-length=0" in mf(*words).log and list(read("ark:out")) == ["a"]
    mf(*words, "--min-segment-length=0")
    assert list(read("ark:out")) == list(times)


def test_configs_are_copied_so_that_kaldi_reads_them(mf):
    audio_dir(Path("in"), 2)
    os.mkdir("in/conf")
    Path("in/conf/fbank.conf").write_text("--num-mel-bins=24 # é\r\n", "utf-8-sig")
    Path("in/conf/vad.conf").write_text("--vad-frames-context=2\r\n", "utf-16")
    mf("convert", "in", "out")
    assert Path("out/conf/fbank.conf").read_bytes() == "--num-mel-bins=24 # é\n".encode()
    assert Path("out/conf/vad.conf").read_bytes() == b"--vad-frames-context=2\n"
