import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from corpora import SMALL, feature_dir, rebuilt, snapshot
from support import assert_same, audio_dir, read

import kaldi_mf
from kaldi_mf.corpus import state
from kaldi_mf.tables.text import read_map


@pytest.fixture
def corpus():
    return feature_dir()


@pytest.mark.parametrize("nj", [1, 2])
def test_a_data_directory_is_carried_over(mf, corpus, nj):
    os.makedirs("src/split2/1")
    os.mkdir("src/conf")
    extras = {
        "cmvn.scp": b"x y\n",
        "split2/1/x": b"",
        "conf/other": b"\xff\r\n",
        "text": b"utt00 caf\xe9\nutt01\n",
    }
    for name, content in extras.items():
        Path("src", name).write_bytes(content)
    before = snapshot("src")
    log = mf("convert", f"--nj={nj}", SMALL, "--store-masks", "--store-variances", "src", "dst").log
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))
    assert_same(
        read("scp:dst/masks.scp"), {key: kaldi_mf.compute_mask(x) for key, x in corpus.items()}
    )
    assert snapshot("src") == before and "times real time" in log
    for name in ("conf/other", "text"):
        assert Path("dst", name).read_bytes() == extras[name]
    assert not {"cmvn.scp", "split2", "raw_fbank.1.ark"} & set(os.listdir("dst"))
    assert read_map("dst/utt2num_frames")["utt03"] == "123" and len(read_map("dst/spk2utt")) == 4
    summary = json.loads(Path("dst/summary.json").read_text())
    assert (
        summary["done"] == 40
        and 0.3 < summary["share_masked"] < 1
        and len(summary["noisiest"]) == 10
    )


def test_audio_segments_and_folders(mf):
    keys = audio_dir(Path("my data"))
    mf("compute-fbank", "scp:my data/wav.scp", "ark:fbank")
    mf("reconstruct", "--read-audio=scp:my data/wav.scp", "ark:fbank", "ark:expected")
    mf("convert", "my data", "a")
    assert_same(read("scp:a/feats.scp"), expected := read("ark:expected"))
    Path("my data/segments").write_text(f"zé {keys[0]} 0 1\r\nhalf {keys[1]} 0.5 1\r\n", "utf-16")
    assert "zé comes before half" in mf("convert", "my data", "b").log
    assert [len(x) for x in read("scp:b/feats.scp").values()] == [48, 98]
    assert list(read_map("b/wav.scp")) == keys[:2]
    os.remove("my data/wav.scp")
    os.rename(f"my data/{keys[0]}.wav", "my data/a $(b).wav")
    mf("convert", "my data", "c")
    np.testing.assert_array_equal(read("scp:c/feats.scp")["a_$(b)"], expected[keys[0]])


def test_bad_utterances_are_listed_and_too_many_fail(mf, corpus):
    lines = Path("src/feats.scp").read_text().splitlines(keepends=True)
    Path("src/feats.scp").write_text("".join(["utt00 gone.ark:6\n", *lines[1:]]))
    assert "Done 39 utterances, 1 failed" in mf("convert", "src", "a").log
    assert "gone.ark" in json.loads(Path("a/summary.json").read_text())["failures"]["utt00"]
    assert "utt00" not in Path("a/spk2utt").read_text()
    Path("src/feats.scp").write_text(
        "".join([x.replace("src/raw", "late") for x in lines[:3]] + lines[3:])
    )
    assert "under 95%" in mf("convert", SMALL, "src", "b", status=255).log
    assert not Path("b/feats.scp").exists()
    assert "Done 37" in mf("convert", SMALL, "--min-share-done=0", "src", "b").log
    shutil.copy("src/raw_fbank.1.ark", "late_fbank.1.ark")
    assert "2 are to do" in mf("convert", SMALL, "--retry-failed", "src", "b").log
    assert_same(read("scp:b/feats.scp"), rebuilt(corpus))


def test_refusals(mf, corpus):
    mf("convert", "src", "dst")
    done = snapshot("dst")
    for option in ("--method=tgi", "--compress", "--model=8k-23", SMALL):
        assert "another run" in mf("convert", option, "src", "dst", status=255).log
    with state.locked(Path("dst/mf-shards")):
        assert "Another conversion" in mf("convert", "src", "dst", status=255).log
    os.utime("src/raw_fbank.1.ark", (0, 0))
    assert "has changed" in mf("convert", "src", "dst", status=255).log
    assert snapshot("dst") == done
    for destination in ("src", "src/inner"):
        assert "the source" in mf("convert", "src", destination, status=255).log
    assert "no conversion" in mf("convert", "dst", "src", status=255).log
    kaldi_mf.write_table("ark,scp:linear.ark,src/feats.scp", {"a": np.exp(corpus["utt00"])})
    assert "linear" in mf("convert", "src", "other", status=255).log
    Path("src/utt2spk").write_text("a b\na c\n")
    assert "line 2: duplicate key 'a'" in mf("convert", "src", "other", status=255).log


def test_the_entry_of_a_failed_utterance_may_be_mended(mf, corpus):
    lines = Path("src/feats.scp").read_text().splitlines(keepends=True)
    Path("src/feats.scp").write_text("".join(["utt00 gone.ark:6\n", *lines[1:]]))
    mf("convert", SMALL, "src", "dst")
    swapped = [lines[0], lines[2].replace("utt02", "utt01"), *lines[2:]]
    Path("src/feats.scp").write_text("".join(swapped))
    assert "another run" in mf("convert", SMALL, "--retry-failed", "src", "dst", status=255).log
    Path("src/feats.scp").write_text("".join(lines))
    assert "1 are to do" in mf("convert", SMALL, "--retry-failed", "src", "dst").log
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))
    assert "0 are to do" in mf("convert", SMALL, "src", "dst").log


@pytest.mark.parametrize("wrong_seconds", [0.1, 100])
def test_a_mended_length_may_move_the_ends_of_the_shards(mf, corpus, wrong_seconds):
    lines = Path("src/feats.scp").read_text().splitlines(keepends=True)
    Path("src/feats.scp").write_text("".join(["utt00 gone.ark:6\n", *lines[1:]]))
    Path("src/utt2dur").write_text(f"utt00 {wrong_seconds}\n")
    mf("convert", SMALL, "src", "dst")
    Path("src/feats.scp").write_text("".join(lines))
    os.remove("src/utt2dur")
    mf("convert", SMALL, "--retry-failed", "src", "dst")
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))
    assert len(list(Path("dst/mf-shards").glob("shard.*.json"))) == 20
