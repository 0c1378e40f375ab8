import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
from corpora import expected_from_audio, noisy_cuts
from lhotse import CutSet, Fbank, NumpyFilesWriter

from kaldi_mf.lhotse import attach_arrays


@pytest.fixture
def cuts():
    """Four cuts with audio, a custom array and a tag. They are in the Shar folder `in` too."""
    with NumpyFilesWriter("arrays") as writer:
        cuts = CutSet.from_cuts(
            attach_arrays(c, writer, ones=np.ones((9, 2))) for c in noisy_cuts(4)
        )
    for cut in cuts:
        cut.tag = cut.id.upper()
    os.mkdir("in")
    cuts.to_shar("in", {"recording": "flac", "ones": "numpy", "tag": "jsonl"}, shard_size=3)
    return cuts


def assert_converted(found, cuts, audio=True, atol=1e-3):
    for new, old in zip(found, cuts, strict=True):
        assert (new.id, new.tag, new.supervisions) == (old.id, old.tag, old.supervisions)
        np.testing.assert_allclose(new.load_features(), expected_from_audio(old), atol=atol)
        np.testing.assert_array_equal(new.load_ones(), old.load_ones())
        if audio:
            np.testing.assert_array_equal(new.load_audio(), old.load_audio())


def members(path):
    with tarfile.open(path) as tar:
        return {member.name: tar.extractfile(member).read() for member in tar}


def test_shar_to_shar_keeps_the_shards_and_the_audios_bytes(mf, cuts):
    mf("convert", "--store-masks", "in", "out")
    assert_converted(CutSet.from_shar(in_dir="out"), cuts)
    assert next(iter(CutSet.from_shar(in_dir="out"))).load_mask().shape == (100, 80)
    assert members("out/recording.000001.tar") == members("in/recording.000001.tar")
    assert "0 are to do" in mf("convert", "--store-masks", "in", "out").log
    mf("convert", "--strength=0", "--shard-minutes=0.01", "out", "again")  # from stored features
    assert_converted(CutSet.from_shar(in_dir="again"), cuts)


def test_manifest_to_shar_and_shar_to_manifest(mf, cuts):
    cuts.to_file("in.jsonl")
    mf("convert", "--shar", "--compress", "in.jsonl", "out")
    assert_converted(CutSet.from_shar(in_dir="out"), cuts, atol=0.02)
    assert "audio in them is left behind" in mf("convert", "in", "out.jsonl").log
    assert_converted(CutSet.from_file("out.jsonl"), cuts, audio=False)


def test_parts_of_recordings_with_stored_features(mf):
    stored = noisy_cuts().compute_and_store_features(Fbank(), "feats")
    cuts = CutSet.from_cuts(cut.truncate(offset=0.3, duration=0.5) for cut in stored)
    cuts.to_file("in.jsonl")
    mf("convert", "--shar", "--strength=0", "--store-masks", "in.jsonl", "out")
    for new, old in zip(CutSet.from_shar(in_dir="out"), cuts, strict=True):
        np.testing.assert_array_equal(new.load_features(), old.load_features())
        np.testing.assert_array_equal(new.load_audio(), old.load_audio())
        assert new.load_mask().shape == (50, 80)


def test_a_truncated_tar_file_loses_only_its_last_cuts(mf, cuts):
    path = Path("in/recording.000000.tar")
    path.write_bytes(path.read_bytes()[: int(0.75 * path.stat().st_size)])
    log = mf("convert", "--min-share-done=0", "in", "out").log
    assert "Skipped 1-c2" in log and "truncated" in log
    assert_converted(CutSet.from_shar(in_dir="out"), [cuts[0], cuts[1], cuts[3]])
    os.remove("in/recording.000001.tar")
    assert "no file of the field 'recording'" in mf("convert", "in", "other", status=255).log
