"""The steps in local/, and a small run of the AN4 recipe."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import ROOT, assert_same, audio_dir, needs_kaldi, read, shell

import kaldi_mf
from kaldi_mf.tables.text import read_map

STEPS = [
    "make_mfcc_mf.sh",
    "reconstruct.sh",
    "train_priors.sh",
    "corrupt_data_dir.sh",
    "decode_mf.sh",
]
KALDI = {"KALDI_ROOT": os.environ.get("KALDI_ROOT", "")}
PHONES = {"A": (300, 2300), "I": (750, 1200), "U": (450, 3600), "O": (1700, 5000)}
WORDS = {"YES": "A I", "NO": "U O", "GO": "I U A"}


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


def toy_corpus(folder):
    """AN4's layout, with buzzes for phones."""
    rng, seconds = np.random.default_rng(0), np.arange(1920) / 16000
    (folder / "etc").mkdir(parents=True)
    (folder / "wav").mkdir()
    (folder / "etc/an4.dic").write_text("".join(f"{w} {p}\n" for w, p in WORDS.items()))
    for part, count in (("train", 40), ("test", 8)):
        names, lines = [f"u{i}-{part}{i % 2}-b" for i in range(count)], []
        for name in names:
            words, pitch = (
                rng.choice(list(WORDS), 3),
                np.arange(1, 55)[:, None] * rng.uniform(110, 140),
            )
            sounds = [np.zeros(3000)]
            for phone in " ".join(WORDS[word] for word in words).split():
                heights = sum(1 / (1 + ((pitch - peak) / 150) ** 2) for peak in PHONES[phone])
                sounds.append(900 * (heights * np.sin(2 * np.pi * pitch * seconds)).sum(axis=0))
            samples = np.concatenate([*sounds, sounds[0]])
            soundfile.write(folder / f"wav/{name}.wav", rng.normal(samples, 10) / 32768, 16000)
            lines.append(f"<s> {' '.join(words)} </s> ({name})")
        (folder / f"etc/an4_{part}.fileids").write_text("\n".join(names))
        (folder / f"etc/an4_{part}.transcription").write_text("\n".join(lines))


def rates(output):
    rows = (line.split("|") for line in output.splitlines() if line.startswith("| "))
    return {row[1].strip(): row[2:-2] for row in rows}


def test_the_embedded_recipe():
    toy_corpus(Path("corpus"))
    command = f"{ROOT}/egs/an4/run.sh --corpus corpus --dir work --nj 1 --snrs 0"
    table = rates(shell(command).stdout)
    assert [name.strip() for name in table["WER"]] == ["clean", "babble_0", "white_0"]
    none, oracle = (np.array(table[name], float) for name in ("none", "oracle"))
    assert none[0] < 10 and oracle[1:].sum() < none[1:].sum() and "default" in table
    again = shell(command + " --stage 5").stdout
    assert rates(again) == table and "make_feats" not in again


@needs_kaldi
def test_decoding_with_missing_data_in_kaldi():
    toy_corpus(Path("corpus"))
    shell(
        f"{ROOT}/egs/an4/run.sh --corpus corpus --dir work --nj 1 --snrs 0 --systems none", **KALDI
    )
    shell(
        """cd work; . ./path.sh; touch fbank.conf
        for set in train white_0; do
            steps/make_fbank.sh --nj 1 --fbank-config fbank.conf data/$set; done
        local/kaldi.sh --nj 1 --cmvn-opts --norm-means=false train data/train exp/fbank
        decode_mf.sh --nj 2 --masks data/white_0/masks.scp \
            exp/fbank/graph data/white_0 exp/fbank/mf""",
        **KALDI,
    )
    heard, spoken = (
        read_map(f"work/{name}", transcripts=True)
        for name in ("exp/fbank/mf/hyp.txt", "data/clean/text")
    )
    assert sum(heard[key] == words for key, words in spoken.items()) >= 6


def test_the_corpus_is_fetched_if_none_is_given(monkeypatch):
    toy_corpus(Path("an4"))
    shell("tar czf an4.tar.gz an4")
    download = runpy.run_path(f"{ROOT}/egs/an4/local/prepare_data.py")["download"]
    monkeypatch.setitem(download.__globals__, "HOME", Path("an4.tar.gz").resolve().as_uri())
    assert (download(Path("download")) / "etc/an4.dic").is_file()
