import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import FIXTURES, PROGRAM, assert_same, audio_dir, read, utterances, wait_for

import kaldi_mf
from kaldi_mf.corpus import state
from kaldi_mf.models import catalogue
from kaldi_mf.tables.text import read_map

SMALL = "--shard-minutes=0.15"  # two utterances of unknown length


@pytest.fixture
def corpus():
    os.mkdir("src")
    table = utterances(40)
    kaldi_mf.write_table("ark,scp:src/raw_fbank.1.ark,src/feats.scp", table)
    Path("src/utt2spk").write_text("".join(f"{key} {key[:-1]}\n" for key in table))
    return table


def rebuilt(table):
    return {key: kaldi_mf.reconstruct(x) for key, x in table.items()}


def snapshot(folder):
    return {
        p: (p.read_bytes(), p.stat().st_mtime_ns) for p in Path(folder).rglob("*") if p.is_file()
    }


def shards_done():
    return list(Path("dst/mf-shards").glob("shard.*.json"))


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
    mf("convert", "my data", "a")
    assert_same(read("scp:a/feats.scp"), expected := rebuilt(read("ark:fbank")))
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
    shutil.copy("src/raw_fbank.1.ark", "late_fbank.1.ark")
    assert "2 are to do" in mf("convert", SMALL, "--retry-failed", "src", "b").log
    assert_same(read("scp:b/feats.scp"), rebuilt(corpus))


def test_refusals(mf, corpus, monkeypatch):
    mf("convert", "src", "dst")
    done = snapshot("dst")
    for option in ("--method=tgi", "--compress", "--model=8k-23", SMALL):
        assert "another run" in mf("convert", option, "src", "dst", status=255).log
    with state.locked(Path("dst/mf-shards")):
        assert "Another conversion" in mf("convert", "src", "dst", status=255).log
    with monkeypatch.context() as patch:
        patch.setattr(catalogue, "checksum", lambda name: 0)
        assert "16k-23 has changed" in mf("convert", "src", "dst", status=255).log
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


def test_kills_at_random_points(mf, corpus):
    rng, kept = np.random.default_rng(0), {}
    for nj, number in (
        (1, signal.SIGKILL),
        (2, signal.SIGKILL),
        (2, signal.SIGTERM),
        (1, signal.SIGKILL),
    ):
        goal = len(shards_done()) + rng.integers(1, 3)
        words = [*PROGRAM, "convert", f"--nj={nj}", SMALL, "src", "dst"]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda goal=goal: len(shards_done()) >= goal or process.poll() is not None)
            children = psutil.Process(process.pid).children() if process.poll() is None else []
            process.send_signal(number)
            assert (
                "Traceback" not in process.communicate(timeout=60)[1]
            )  # the workers hold the pipe too
        wait_for(
            lambda them=children: not any(c.is_running() and c.status() != "zombie" for c in them)
        )
        kept = {path: path.stat().st_mtime_ns for path in shards_done()} | kept
    mf("convert", SMALL, "src", "dst")
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))
    assert kept and all(path.stat().st_mtime_ns == time for path, time in kept.items())
    assert not list(Path("dst").rglob("*.partial"))


def test_a_dask_cluster_that_loses_a_worker(corpus):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())
        words = [
            *PROGRAM,
            "convert",
            f"--scheduler={cluster.scheduler_address}",
            "--shard-minutes=0.01",
            "src",
            "dst",
        ]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda: shards_done() or process.poll() is not None)
            os.kill(pids[0], signal.SIGKILL)
            assert len(shards_done()) < 40
            log = process.communicate(timeout=120)[1]
    assert process.returncode == 0, log
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))


def test_a_version_1_conversion_goes_on(mf):
    shutil.copytree(FIXTURES / "conversion-v1", ".", dirs_exist_ok=True)
    os.utime("in.ark", (0, 0))
    options = "--method=spectral-subtraction", "--shard-minutes=0.01"
    assert "1 are to do" in mf("convert", *options, "src", "dst").log
    mf("convert", *options, "src", "anew")
    assert_same(read("scp:dst/feats.scp"), read("scp:anew/feats.scp"), atol=1e-4)
