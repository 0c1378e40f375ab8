"""A conversion goes on under a later release, and never mixes two kinds of output."""

import json
import os
import shutil
import zlib
from pathlib import Path

import pytest
from corpora import SMALL, feature_dir, rebuilt
from support import FIXTURES, ROOT, assert_same, read, triple, utterances

import kaldi_mf
from kaldi_mf.corpus import plan


def edit(path, change):
    content = json.loads(Path(path).read_text())
    change(content)
    Path(path).write_text(json.dumps(content))


def begun(name):
    shutil.copytree(FIXTURES / name, ".", dirs_exist_ok=True)
    os.utime("in.ark", (0, 0))


@pytest.mark.parametrize("version", range(1, plan.VERSION + 1))
def test_a_conversion_of_each_version_goes_on(mf, version):
    begun(f"conversion-v{version}")
    options = "--method=spectral-subtraction", "--shard-minutes=0.01"
    assert "strength was" in mf("convert", "--strength=0.5", *options, "src", "dst", status=255).log
    assert "1 are to do" in mf("convert", *options, "src", "dst").log
    mf("convert", *options, "src", "anew")
    assert_same(read("scp:dst/feats.scp"), read("scp:anew/feats.scp"), atol=1e-4)


@pytest.mark.parametrize("name", ["16k-23", "dropped"])
def test_shards_of_a_changed_model_are_made_again(mf, name):
    table = feature_dir(6)
    mf("convert", SMALL, "src", "dst")
    os.remove("dst/mf-shards/shard.2.json")
    edit("dst/mf-shards/shard.0.json", lambda record: record.update(shipped={name: 1}))
    kaldi_mf.write_table("ark:dst/mf-shards/feats.0.ark", utterances(2))
    log = mf("convert", SMALL, "src", "dst").log
    assert f"model {name} has changed" in log and "2 are to do" in log
    assert_same(read("scp:dst/feats.scp"), rebuilt(table))
    assert "0 are to do" in mf("convert", SMALL, "src", "dst").log


def test_a_shipped_model_that_was_named_may_change_too(mf):
    feature_dir(4)
    words = "convert", SMALL, "--model=16k-23", "src", "dst"
    mf(*words)
    edit("dst/mf-shards/plan.json", lambda stored: stored.update({plan.SHIPPED_MODEL: 1}))
    assert "0 are to do" in mf(*words).log  # 9d71e7e wrote that checksum, of all the model's parts
    edit("dst/mf-shards/shard.0.json", lambda record: record["shipped"].update(offline=1))
    log = mf(*words).log
    assert "model offline has changed" in log and "1 are to do" in log
    edit("dst/mf-shards/plan.json", lambda stored: stored.update(version=1, model=986779289))
    assert "model was 8k-23" in mf(*words, status=255).log
    edit("dst/mf-shards/plan.json", lambda stored: stored.update(model=4070034625))
    assert "Done 4" in mf(*words).log


@pytest.mark.parametrize(
    ("options", "files"),
    [
        ([], ["offline"]),
        (["--online"], ["online"]),
        (["--model=16k-23"], ["offline"]),
        (["--method=hmm-tgi"], ["16k-23", "offline"]),
        (["--method=tgi", "--mask=snr", "--model=16k-23"], ["16k-23"]),
        (["--method=spectral-subtraction"], []),
        ([f"--model={ROOT}/kaldi_mf/models/shipped/offline.mfm"], []),
        ([f"--model={ROOT}/kaldi_mf/models/shipped/offline.mfm", "--method=fused"], ["16k-23"]),
    ],
)
def test_a_shard_is_stamped_with_the_models_that_it_used(mf, options, files):
    feature_dir(2)
    mf("convert", *options, "src", "dst")
    assert list(json.loads(Path("dst/mf-shards/shard.0.json").read_text())["shipped"]) == files


@pytest.mark.parametrize(("bins", "due"), [(23, 0), (40, 2)])
def test_shards_of_another_default_strength_are_made_again(mf, bins, due):
    feature_dir(4)
    table = {key: triple(num_mel_bins=bins)[0][:120] for key in utterances(4)}
    kaldi_mf.write_table("ark,scp:wide.ark,src/feats.scp", table)
    mf("convert", SMALL, "src", "dst")
    assert "0 are to do" in mf("convert", SMALL, "src", "dst").log
    edit("dst/mf-shards/plan.json", lambda stored: stored.pop(plan.STRENGTH))  # as 9d71e7e wrote it
    log = mf("convert", SMALL, "src", "dst").log
    assert f"{due} are to do" in log and ("default strength has changed" in log) == bool(due)


@pytest.mark.parametrize(
    ("options", "due"),
    [([], 2), (["--trained-on=clean"], 0), (["--online=true"], 0), (["--method=sro"], 0)],
)
def test_shards_of_another_shipped_network_are_made_again(mf, options, due):
    feature_dir(4)
    table = {key: triple(num_mel_bins=40)[0][:120] for key in utterances(4)}
    kaldi_mf.write_table("ark,scp:wide.ark,src/feats.scp", table)
    command = "convert", SMALL, "--strength=0.5", *options, "src", "dst"
    mf(*command)
    assert "0 are to do" in mf(*command).log
    edit("dst/mf-shards/plan.json", lambda stored: stored.pop(plan.NETWORK, None))  # as of 9d71e7e
    assert f"{due} are to do" in mf(*command).log


def test_options_that_a_release_adds_or_drops_do_not_count(mf):
    feature_dir(2)
    mf("convert", "src", "dst")
    edit("dst/mf-shards/plan.json", lambda stored: stored.update(gone=stored.pop("online")))
    assert "0 are to do" in mf("convert", "src", "dst").log
    edit("dst/mf-shards/plan.json", lambda stored: stored.update(version=plan.VERSION + 1))
    assert "newer release" in mf("convert", "src", "dst", status=255).log


def test_a_model_file_is_known_by_its_bytes(mf):
    begun("conversion-v1")
    model = FIXTURES / "model-v1.mfm"
    checksum = zlib.crc32(model.read_bytes())  # as version 1 noted it
    edit("dst/mf-shards/plan.json", lambda stored: stored.update(model=checksum))
    options = "--method=spectral-subtraction", "--shard-minutes=0.01", f"--model={model}"
    assert "1 are to do" in mf("convert", *options, "src", "dst").log
