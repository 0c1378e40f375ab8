"""Train every shipped model.

    python egs/models/local/train_models.py ../shared/data exp/models

The data folder holds an4, librispeech/train and noise/train (see docs/models.md). All steps are
kept in the work folder, so the same command resumes. It also gets `no-an4.mfm`, which is not
shipped, and `dev-noises` for choosing settings. Allow three hours of one core.
"""

import argparse
import logging
import os
from pathlib import Path

from train_networks import network_of
from training_data import RATE, TrainingData, read, write_dev_noises

from kaldi_mf.base import blas
from kaldi_mf.features.fbank import resample
from kaldi_mf.features.sampling import sample_pieces
from kaldi_mf.models.catalogue import FOLDER, SHIPPED
from kaldi_mf.models.model import Model, read_model
from kaldi_mf.priors.training import PriorOptions, PriorTrainer, train_audio_classifier
from kaldi_mf.tables.streams import write_file

SPEECH = "an4", "an4-dev", "librispeech"
MAX_FRAMES = {23: 600_000, 40: 400_000, 80: 300_000}


def priors_of(name: str, data: TrainingData, work: Path) -> Model:
    path, fbank = work / f"priors-{name}.mfm", SHIPPED[name]
    if not path.exists():
        options = PriorOptions(max_frames=MAX_FRAMES[fbank.num_mel_bins])
        pieces, _ = sample_pieces(data.plain(fbank, *SPEECH), options.max_frames, options.seed)
        trainer = PriorTrainer(pieces, fbank.layout, options, os.cpu_count() or 1)
        paths = [path for group in SPEECH for path in data.files[group][::5]]
        audio = (resample(read(path), RATE, fbank.sample_frequency) for path in paths)
        parts = *trainer.train(), train_audio_classifier(audio, fbank, options.seed)
        note = f"{trainer.frames} frames of AN4's training part and of LibriSpeech"
        write_file(path, Model(fbank.layout, {}).with_parts(*parts, priors=note).to_bytes())
    return read_model(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", nargs="+", choices=SHIPPED, default=list(SHIPPED))
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    work = arguments.work
    data = TrainingData(arguments.data, work / "features")
    write_dev_noises(data, work / "dev-noises")
    with blas.one_thread():
        for name in arguments.only:
            note = "AN4's training part and LibriSpeech, in recorded and synthetic noise"
            model = priors_of(name, data, work).with_parts(
                network_of(name, data, work), network=note
            )
            write_file(FOLDER / f"{name}.mfm", model.to_bytes())
        alone = Model(SHIPPED["16k-23"].layout, {}).with_parts(network_of("no-an4", data, work))
        write_file(work / "no-an4.mfm", alone.to_bytes())


if __name__ == "__main__":
    main()
