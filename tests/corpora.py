"""Small corpora, for the tests of conversion and of lhotse."""

import os
from pathlib import Path

import soundfile
from support import noise, speech, utterances

import kaldi_mf

SMALL = "--shard-minutes=0.15"  # two utterances of unknown length
LHOTSES_FILTERBANK = {"num_mel_bins": 80, "high_freq": -400, "snip_edges": False}


def feature_dir(count=40):
    """Writes the data directory `src`, and gives its features."""
    os.mkdir("src")
    table = utterances(count)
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


def cut_of(name, samples, supervised=True, rate=16000):
    from lhotse import Recording, SupervisionSegment

    soundfile.write(f"{name}.flac", samples / 32768, rate)
    cut = Recording.from_file(Path(f"{name}.flac").resolve()).to_cut().with_id(name)
    if supervised:
        cut.supervisions = [SupervisionSegment(name, name, 0, cut.duration, text="café")]
    return cut


def noisy_cuts(count=3):
    from lhotse import CutSet

    samples = speech() + noise()
    return CutSet.from_cuts(cut_of(f"1-c{i}", samples[: 16000 + 4321 * i]) for i in range(count))


def expected(cut, **options):
    """From the cut's features alone."""
    from lhotse import Fbank

    return kaldi_mf.reconstruct(cut.compute_features(Fbank()), **options)


def expected_from_audio(cut):
    from lhotse import Fbank

    front_end = kaldi_mf.FrontEnd(fbank_config=LHOTSES_FILTERBANK)
    return front_end.run(cut.compute_features(Fbank()), audio=cut.load_audio()[0]).features
