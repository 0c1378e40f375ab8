"""What adapting to AN4's training part gains in noise, for docs/adaptation.md.

    pip install '.[recipes,train]'
    python benchmarks/adaptation.py --yardstick

Every run starts from a network that has not heard AN4, and has two threads. The runs follow the
clock, so they need an idle machine, for 45 minutes in all. Their models are kept in --work.
Without --yardstick, the AN4 recipe's embedded recogniser judges.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from common import NO_AN4, frames_in, measure, setting

# isort: split
import mixtures
import numpy as np
from judges import Judge

import kaldi_mf

FRAMES_A_MINUTE = 6000


class Run(NamedTuple):
    """The minutes of computing, and those of speech, or None for all of it."""

    minutes: int
    speech_minutes: int | None = None


RUNS = {
    "five-minutes": Run(5),
    "thirty-minutes": Run(30),
    "fifteen-of-speech": Run(5, speech_minutes=15),
    "five-of-speech": Run(5, speech_minutes=5),
}


def some_speech(work: Path, minutes: int | None) -> str:
    """The rspecifier of about so many minutes of the training part, spread over its speakers."""
    whole = mixtures.training_table(work)
    if minutes is None:
        return whole
    utterances = list(kaldi_mf.read_table(whole))
    share = minutes * FRAMES_A_MINUTE / frames_in(features for _, features in utterances)
    places = np.linspace(0, len(utterances) - 1, round(share * len(utterances)), dtype=int)
    part = f"ark:{work}/train-{minutes}-minutes.ark"
    kaldi_mf.write_table(part, (utterances[place] for place in places))
    return part


def adapted(name: str, work: Path) -> Path:
    """The model of a run, which is trained unless it is there."""
    model = work / f"adapted-{name}.mfm"
    if not model.exists():
        run = RUNS[name]
        flags = f"--model={NO_AN4}", f"--max-minutes={run.minutes}", "--num-threads=2"
        measure("adapt", *flags, some_speech(work, run.speech_minutes), model)
    return model


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--yardstick", action="store_true", help="judge with the frozen yardstick")
    options = setting(__doc__, parser, RUNS)
    judge = Judge(options)
    models = {name: adapted(name, judge.work) for name in options.names}
    for name, model in {"not adapted": NO_AN4, **models}.items():
        judge.reconstruction(name, f"--model={model}")


if __name__ == "__main__":
    main()
