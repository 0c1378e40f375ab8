"""The steps in local/, and path.sh."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from real import at_array
from support import ROOT, assert_same, audio_dir, needs_kaldi, noise, read, shell, speech

import kaldi_mf
from kaldi_mf.description.stored_description import find
from kaldi_mf.tables.text import read_map

STEPS = [
    "make_mfcc_mf.sh",
    "make_fbank_mf.sh",
    "make_mfcc_pitch_mf.sh",
    "make_fbank_pitch_mf.sh",
    "adapt_mf.sh",
    "reconstruct.sh",
    "train_priors.sh",
    "corrupt_data_dir.sh",
    "decode_mf.sh",
]
KALDI = {"KALDI_ROOT": os.environ.get("KALDI_ROOT", "")}


@pytest.fixture
def data():
    os.mkdir("conf")
    Path("conf/mfcc.conf").write_text("--num-ceps=10 # with energy\n")
    return audio_dir(Path("data/a"))


@pytest.mark.parametrize("step", STEPS)
def test_usage(step):
    done = shell(step, check=False)
    assert done.returncode == 1 and f"Usage: {step}" in done.stderr
    assert "unknown option --nonsense" in shell(f"{step} --nonsense 1 a b c", check=False).stderr


def test_make_mfcc(mf, data):
    Path("data/a/cmvn.scp").write_text("stale\n")
    Path("data/a/segments").write_text("".join(f"{key} {key} 0.1 0.9\r\n" for key in data))
    Path("options").write_text("compress=false\r\n")
    shell("make_mfcc_mf.sh --config options --nj 3 data/a 'my $(logs)' 'my feats'")
    mf(
        "compute-mfcc",
        "--config=conf/mfcc.conf",
        "--segments=data/a/segments",
        "scp:data/a/wav.scp",
        "ark:x",
    )
    assert_same(read("scp:data/a/feats.scp"), read("ark:x"))
    assert read_map("data/a/utt2dur")[data[0]] == "0.8" and not Path("data/a/cmvn.scp").exists()
    assert Path("my $(logs)/make_mfcc_a.3.log").exists()


def test_a_step_fails_with_its_jobs(data):
    done = shell("make_mfcc_mf.sh --nj 1 --mf-opts --method=no data/a", check=False)
    assert done.returncode == 1 and "Unknown --method" in done.stderr
    os.remove(f"data/a/{data[0]}.wav")
    assert "under 95%" in shell("make_mfcc_mf.sh --nj 1 data/a", check=False).stderr
    assert "queue.pl is not" in shell("make_mfcc_mf.sh --cmd queue.pl data/a", check=False).stderr
    assert not Path("data/a/feats.scp").exists()


def test_corrupt_train_and_reconstruct(data):
    shell(
        """corrupt_data_dir.sh --nj 2 --snr 0 data/a data/b
        kaldi-mf compute-fbank scp:data/b/wav.scp ark,scp:b.ark,data/b/feats.scp
        echo stale > data/b/cmvn.scp
        train_priors.sh --nj 1 --mf-opts "--num-gauss=4 --parts=prior" data/b exp
        reconstruct.sh --nj 2 --compress false --masks data/b/masks.scp \
            --mf-opts --model=exp/final.mfm data/b data/c"""
    )
    masks = read("scp:data/b/masks.scp")
    expected = {
        k: kaldi_mf.reconstruct(x, masks[k], model="exp/final.mfm")
        for k, x in read("ark:b.ark").items()
    }
    assert_same(read("scp:data/c/feats.scp"), expected)
    assert (
        read_map("data/c/text") == read_map("data/a/text") and not Path("data/c/cmvn.scp").exists()
    )


def test_make_fbank(data):
    Path("conf/fbank.conf").write_text("--num-mel-bins=40\n")
    shell("make_fbank_mf.sh --nj 1 --compress false data/a")
    expected = {}
    for key in data:
        samples = soundfile.read(f"data/a/{key}.wav", dtype="int16")[0]
        noisy = kaldi_mf.compute_fbank(samples, num_mel_bins=40)
        front_end = kaldi_mf.FrontEnd(fbank_config="conf/fbank.conf")
        expected[key] = front_end.run(noisy, audio=samples).features
    assert_same(read("scp:data/a/feats.scp"), expected, atol=1e-4)
    assert read_map("data/a/utt2num_frames")[data[0]] == "98"


def test_stored_mfcc_are_reconstructed_by_their_own_config(data):
    Path("data/a/conf").mkdir()
    config = Path("conf/mfcc.conf").rename("data/a/conf/mfcc.conf")
    fbank = kaldi_mf.compute_fbank(speech() + noise(), use_energy=True)
    noisy = kaldi_mf.fbank_to_mfcc(fbank, num_ceps=10)
    kaldi_mf.write_table("ark,scp:mfcc.ark,data/a/feats.scp", {data[0]: noisy})
    shell("reconstruct.sh --compress false data/a data/b")
    expected = kaldi_mf.reconstruct(noisy, mfcc_config=config)
    assert_same(read("scp:data/b/feats.scp"), {data[0]: expected})
    assert find("scp:data/b/feats.scp").num_ceps == 10


def test_corruption_keeps_the_recordings_tables_or_says_why_not(data):
    channels = "".join(f"{key} call{key} A\n" for key in data)
    Path("data/a/reco2file_and_channel").write_text(channels)
    shell("corrupt_data_dir.sh --nj 1 data/a data/b")
    assert Path("data/b/reco2file_and_channel").read_text() == channels
    assert [soundfile.info(x).frames for x in read_map("data/b/wav.scp").values()] == [16000] * 4
    Path("data/a/segments").write_text("".join(f"{key} {key} 0.1 0.9\n" for key in data))
    done = shell("corrupt_data_dir.sh --nj 1 data/a data/b")
    assert "reco2file_and_channel is left out" in done.stderr
    assert not Path("data/b/reco2file_and_channel").exists()


@pytest.mark.parametrize("program", ["sh", "bash"])
def test_path_sh_finds_its_checkout(program):
    Path("path.sh").write_text(f". {ROOT}/path.sh\n")
    done = shell(f"{program} -c '. ./path.sh; echo $KALDI_MF_ROOT'", KALDI_MF_ROOT="")
    if sys.platform == "linux" or program == "bash":
        assert done.stdout.strip() == str(ROOT)
    else:
        assert "Set KALDI_MF_ROOT" in done.stderr


def test_extra_tables_change_no_feature_in_any_folder(mf):
    """Two jobs, an array, a short segment, `storage/`, and configs from Windows."""
    home = Path("données, l'été & [1]")
    (home / "data/data/storage/1").mkdir(parents=True)
    os.chdir(home)
    soundfile.write("a.wav", at_array(speech() + noise())[:2, :40000].T / 32768, 16000)
    Path("data/wav.scp").write_text("r a.wav\n")
    Path("data/segments").write_text("a r 0.2 1\nb r 1 1.8\nshort r 2 2.02\n")
    Path("data/utt2spk").write_text("a s\nb s\nshort t\n")
    Path("fbank.conf").write_text("--num-mel-bins=24\r\n", "utf-8-sig")
    Path("mf.conf").write_text("--channel=all\n--check-features=false\n", "utf-16")
    reading = "--config=fbank.conf", "--channel=all", "--segments=data/segments", "scp:data/wav.scp"
    mf("compute-fbank", "--reconstruct", "--write-masks=ark:masks", *reading, "ark:expected")
    done = shell(
        """make_fbank_mf.sh --nj 2 --compress false --fbank-config fbank.conf --mf-config mf.conf \
            --mf-opts --write-masks=ark:joined data"""
    )
    assert_same(read("scp:data/feats.scp"), read("ark:expected"))
    assert_same(read("ark:joined"), read("ark:masks"))
    assert "Skipping short: its 20 ms" in done.stderr
    assert list(read_map("data/segments")) == ["a", "b"]
    assert read_map("data/spk2utt") == {"s": "a b"}
    assert "short" in read_map(next(Path("data/.backup").glob("*/utt2spk")))
    assert Path("data/data/storage/1/raw_fbank_data.2.ark").is_file()
    assert Path("data/conf/fbank.conf").read_bytes() == b"--num-mel-bins=24\n"


def program(name, body):
    """A stand-in for one of Kaldi's, in the working folder."""
    Path(name).write_text(f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


def test_pitch_is_tracked_on_the_channel_of_the_features(data):
    Path("conf/pitch.conf").touch()
    Path("data/a/wav.scp").write_text(f"r data/a/{data[0]}.wav data/a/{data[1]}.wav\n")
    program("compute-kaldi-pitch-feats", "cat >heard; exit 1")
    program("process-kaldi-pitch-feats", "exit 1")
    shell("PATH=.:$PATH make_mfcc_pitch_mf.sh --mf-opts --channel=1 data/a", check=False)
    assert Path("heard").read_bytes() == b"r " + Path(f"data/a/{data[1]}.wav").read_bytes()


def test_the_queue_is_told_of_threads(data):
    program("queue.pl", 'echo "$@" >asked; exit 1')
    shell("adapt_mf.sh --nj 3 --cmd './queue.pl --mem 2G' data/a exp", check=False)
    assert Path("asked").read_text().startswith("--mem 2G --num-threads 3 JOB=1:1 exp/log/")


@needs_kaldi
@pytest.mark.parametrize("step", ["mfcc", "mfcc_pitch", "fbank_pitch"])
def test_at_no_strength_a_step_gives_what_kaldi_gives(data, step):
    """With segments and VTLN. The description must then survive Kaldi's copy of the directory."""
    Path("conf/mfcc.conf").write_text("--dither=0\n--num-ceps=10\n")
    Path("conf/fbank.conf").write_text("--dither=0\n--num-mel-bins=40\n")
    Path("conf/pitch.conf").write_text("--sample-frequency=16000\n")
    Path("data/a/segments").write_text("".join(f"{key} {key} 0.1 0.9\n" for key in data))
    if step.startswith("mfcc"):
        Path("data/a/spk2warp").write_text("s0 0.9\ns1 1.1\n")
    else:  # Kaldi's compute-fbank-feats refuses warps by speaker
        Path("data/a/utt2warp").write_text("".join(f"{key} 0.9\n" for key in data))
    shell(
        f"""ln -s $KALDI_ROOT/egs/wsj/s5/{{steps,utils}} {ROOT}/path.sh .; . ./path.sh
        cp -r data/a data/kaldi; steps/make_{step}.sh --nj 1 --compress false data/kaldi
        make_{step}_mf.sh --nj 1 --compress false --mf-opts --strength=0 data/a
        utils/validate_data_dir.sh data/a; utils/copy_data_dir.sh data/a data/copy
        reconstruct.sh --nj 1 --compress false data/copy data/b
        reconstruct.sh --nj 1 --compress false data/kaldi data/c""",
        **KALDI,
    )
    assert_same(read("scp:data/a/feats.scp"), read("scp:data/kaldi/feats.scp"), atol=0.02)
    assert_same(read("scp:data/b/feats.scp"), read("scp:data/c/feats.scp"), atol=0.1)


@needs_kaldi
def test_kaldi_accepts_what_the_steps_write(data):
    shell(
        f"""ln -s $KALDI_ROOT/egs/wsj/s5/{{steps,utils}} {ROOT}/path.sh .; . ./path.sh
        corrupt_data_dir.sh --nj 2 data/a data/b; utils/validate_data_dir.sh --no-feats data/b
        touch conf/fbank.conf; steps/make_fbank.sh --nj 2 data/b; steps/compute_cmvn_stats.sh data/b
        reconstruct.sh --nj 2 data/b data/c; kaldi-mf convert data/b data/d; make_mfcc_mf.sh data/a
        for d in a c d; do utils/validate_data_dir.sh data/$d
            steps/compute_cmvn_stats.sh data/$d; done""",
        **KALDI,
    )
    assert_same(read("scp:data/c/feats.scp"), read("scp:data/d/feats.scp"), atol=0.2)


def test_the_adapted_model_is_used_by_the_feature_step(data):
    pytest.importorskip("torch")
    Path("data/clean").mkdir()
    soundfile.write("clean.wav", speech().astype(np.int16), 16000)
    Path("data/clean/wav.scp").write_text("".join(f"u{i} clean.wav\n" for i in range(6)))
    shell(
        """adapt_mf.sh --nj 1 --max-minutes 20 --mf-opts --num-steps=1 data/clean exp
        make_mfcc_mf.sh --nj 1 --mf-opts --model=exp/final.mfm data/a"""
    )
    assert "--max-minutes=20" in Path("exp/log/adapt.1.log").read_text()
    assert read("scp:data/a/feats.scp")[data[0]].shape == (98, 10)


def test_enhance_data_dir_gives_online2_its_audio():
    keys = audio_dir(Path("data"))
    shell("enhance_data_dir.sh --nj 2 --online true --mf-opts --strength=0.5 data out")
    files = dict(map(str.split, Path("out/wav.scp").read_text().splitlines()))
    assert list(files) == keys and Path("out/text").read_text() == Path("data/text").read_text()
    noisy = soundfile.read(f"data/{keys[1]}.wav", dtype="int16")[0]
    expected = kaldi_mf.enhance(noisy, 16000, online=True, strength=0.5)
    np.testing.assert_array_equal(soundfile.read(files[keys[1]], dtype="int16")[0], expected)
    assert len(Path("out/utterances.tsv").read_text().splitlines()) == 1 + len(keys)
