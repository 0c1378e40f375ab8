"""What adapting to five speakers does for other speakers, for docs/adaptation.md.

    pip install '.[recipes,train]'
    python benchmarks/few_speakers.py

The five read about 18 minutes of Common Voice, each through a microphone of their own. The network
for --trained-on=clean has heard none of it. A cell is the squared log-Mel error that is left in a
further speaker's sentences, in five noises at 5 dB, as a share of the shipped model's. The error
is against the recording as it is, so a speaker's own background noise counts as speech. How far the
pauses lie below the speech shows who has much of that.
"""

from pathlib import Path

from common import head, parser, row, setting

# isort: split
import numpy as np
import speech
from adaptation import adapted

import kaldi_mf
from egs.common.sources import read_audio
from egs.models.local.corpora import english_speakers
from kaldi_mf.masks.utterance import NATS_PER_DB

ADAPTING_SPEAKERS = 5
JUDGING_SPEAKERS = 20
CLIPS_A_SPEAKER = 38
SNR_DB = 5
RUNS = {"two-minutes": 2, "five-minutes": 5, "fifteen-minutes": 15}


def speakers() -> list[list[speech.Recording]]:
    """The recordings of each: first those to adapt to, and then those to judge on."""
    chosen = english_speakers()[: ADAPTING_SPEAKERS + JUDGING_SPEAKERS]
    return [
        [
            speech.Recording(f"s{number}-{path.stem}", f"s{number}", read_audio(path), None)
            for path in paths[:CLIPS_A_SPEAKER]
        ]
        for number, paths in enumerate(chosen)
    ]


def squared_error(recordings: list[speech.Recording], model: Path | None) -> float:
    """The mean over all cells, in squared nats."""
    front_end = kaldi_mf.FrontEnd(model=model)
    errors = [
        front_end.reconstruct(kaldi_mf.compute_fbank(mixture.samples))
        - kaldi_mf.compute_fbank(mixture.speech)
        for mixture in speech.in_noise(recordings, "report", SNR_DB)
    ]
    return float(np.square(np.concatenate(errors)).mean())


def pause_depth_db(recordings: list[speech.Recording]) -> float:
    """How far the quietest tenth of a recording's frames lies below the loudest, on average."""
    levels = (kaldi_mf.compute_fbank(r.samples).mean(axis=1) for r in recordings)
    nats = np.mean([np.diff(np.quantile(level, [0.1, 0.9])) for level in levels])
    return float(nats / NATS_PER_DB)


def main() -> None:
    parser.add_argument("--threads", type=int, default=2, help="fewer get more minutes")
    options = setting(__doc__, RUNS)
    everyone = speakers()
    adapting, judging = everyone[:ADAPTING_SPEAKERS], everyone[ADAPTING_SPEAKERS:]
    table = f"ark:{options.work}/five-speakers.ark"
    features = ((r.key, kaldi_mf.compute_fbank(r.samples)) for own in adapting for r in own)
    kaldi_mf.write_table(table, features)

    models = [options.work / f"five-speakers-{name}.mfm" for name in options.names]
    for name, model in zip(options.names, models, strict=True):
        adapted(table, model, RUNS[name], options.threads)

    head("Speaker", "Pauses, dB down", *options.names)
    shares = []
    for own in sorted(judging, key=pause_depth_db):
        shipped = squared_error(own, None)
        shares.append([squared_error(own, model) / shipped for model in models])
        row(own[0].speaker, f"{pause_depth_db(own):.0f}", *(f"{x:.2f}" for x in shares[-1]))
    row("mean", "", *(f"{mean:.2f}" for mean in np.mean(shares, axis=0)))


if __name__ == "__main__":
    main()
