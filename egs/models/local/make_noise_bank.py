"""Make the bank of noise features that `kaldi-mf adapt` brings along."""

import argparse
import io
from pathlib import Path

import numpy as np
from sounds import RATE, Sounds

from kaldi_mf.features.fbank import FbankOptions, compute_fbank
from kaldi_mf.models.catalogue import NOISE_STEPS_A_NAT
from kaldi_mf.network.grid import GRID
from kaldi_mf.tables.streams import write_file

CLIP_FRAMES = 200
# The bank is in the package, so its sources may ask for no more than credit.
CLIPS = {"open-ambience": 60, "babble": 60, "open-events": 70}
LEAST_NATS = -20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    work = parser.parse_args().work
    sounds = Sounds(work / "sounds")
    rng = np.random.default_rng(0)
    length = (CLIP_FRAMES + 2) * RATE // 100
    clips = []
    for group, count in CLIPS.items():
        recordings = [samples for samples in sounds.recordings(group) if len(samples) > length]
        for number in np.linspace(0, len(recordings) - 1, count).astype(int):
            start = rng.integers(len(recordings[number]) - length)
            samples = recordings[number][start : start + length]
            features = compute_fbank(samples, FbankOptions(num_mel_bins=GRID.bins))[:CLIP_FRAMES]
            relative = np.maximum(features - features.max(), LEAST_NATS)
            clips.append(np.round(-NOISE_STEPS_A_NAT * relative))
    content = io.BytesIO()
    np.save(content, np.array(clips, np.uint8))
    write_file(work / "noise-bank.npy", content.getvalue())


if __name__ == "__main__":
    main()
