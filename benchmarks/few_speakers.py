"""What adapting to five speakers does for other speakers, for docs/adaptation.md.

    pip install '.[recipes,train]'
    python benchmarks/few_speakers.py

The five read about 18 minutes of Common Voice, each through a microphone of their own. The network
for --trained-on=clean has heard none of it. A cell is the squared log-Mel error that is left in a
further speaker's sentences, in five noises at 5 dB, as a share of the shipped model's.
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

ADAPTING_SPEAKERS = 5
JUDGING_SPEAKERS = 3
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


def main() -> None:
    parser.add_argument("--threads", type=int, default=2, help="fewer get more minutes")
    options = setting(__doc__, RUNS)
    everyone = speakers()
    adapting, judging = everyone[:ADAPTING_SPEAKERS], everyone[ADAPTING_SPEAKERS:]
    table = f"ark:{options.work}/five-speakers.ark"
    features = ((r.key, kaldi_mf.compute_fbank(r.samples)) for own in adapting for r in own)
    kaldi_mf.write_table(table, features)

    shipped = np.array([squared_error(own, None) for own in judging])
    head("Run", *(f"Speaker {ADAPTING_SPEAKERS + n + 1}" for n in range(JUDGING_SPEAKERS)), "Mean")
    for name in options.names:
        model = options.work / f"five-speakers-{name}.mfm"
        adapted(table, model, RUNS[name], options.threads)
        shares = [squared_error(own, model) for own in judging] / shipped
        row(name, *(f"{share:.2f}" for share in (*shares, shares.mean())))


if __name__ == "__main__":
    main()
