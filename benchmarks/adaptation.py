"""What adapting to AN4's training part gains, for docs/adaptation.md.

    pip install '.[recipes,train]'
    python benchmarks/adaptation.py
    python benchmarks/adaptation.py --training-noise

Every run starts from a network that has not heard AN4, and its model is kept in --work. The runs
follow the clock on two threads, so they need an idle machine, for 45 minutes in all. The AN4
recipe's embedded recogniser judges.

--training-noise compares the sources of noise instead, in runs of about four minutes of one core.
It trains on the noises that it measures in, so it keeps to the tuning speakers and the tuning
noises. The first half of each noise is the user's own, and the second half is for judging.
"""

from pathlib import Path
from unittest import mock

from common import NO_AN4, frames_in, measure, parser, setting

# isort: split
import mixtures
import numpy as np
import speech
from judges import Judge

import kaldi_mf
from kaldi_mf.evaluation.mixing import scaled_to_snr, stretch_from
from kaldi_mf.models import catalogue

FRAMES_A_MINUTE = 6000
RUNS = {  # the minutes of computing, and those of speech, or None for all of it
    "five-minutes": (5, None),
    "thirty-minutes": (30, None),
    "fifteen-of-speech": (5, 15),
    "five-of-speech": (5, 5),
}
NOISE_SOURCES = "without-bank", "default", "noisy-feats", "noise-feats"
SEEDS = 0, 1
STEPS = 400
CLIPS_A_NOISE = 10
NOISY_SPEECH_SNR_DB = 0, 10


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


def adapted(table: str, model: Path, minutes: float, threads: int, *flags: str) -> None:
    """Write the model if it is not there, in the processor time of so many minutes on two cores."""
    if not model.exists():
        budget = f"--max-minutes={minutes * 2 / threads}", f"--num-threads={threads}"
        measure("adapt", *budget, *flags, table, model)


def compare_runs(judge: Judge, names: list[str], threads: int) -> None:
    judge.untouched()
    judge.reconstruction("not adapted", f"--model={NO_AN4}")
    for name in names:
        model = judge.work / f"adapted-{name}.mfm"
        minutes, speech_minutes = RUNS[name]
        table = some_speech(judge.work, speech_minutes)
        adapted(table, model, minutes, threads, f"--model={NO_AN4}")
        judge.reconstruction(name, f"--model={model}")


def own_noise(noises: list[np.ndarray]) -> dict[str, list[np.ndarray]]:
    """Features of the noises, alone and with every other training utterance, by keyword."""
    clips = [clip for noise in noises for clip in np.array_split(noise, CLIPS_A_NOISE)]
    rng = np.random.default_rng(0)
    noisy = []
    for number, recording in enumerate(sorted(speech.an4("train"))[::2]):
        samples = recording.samples
        noise = noises[number % len(noises)]
        stretch = stretch_from(rng.integers(len(noise)), noise, len(samples))
        noisy.append(samples + scaled_to_snr(stretch, samples, rng.uniform(*NOISY_SPEECH_SNR_DB)))
    sounds = {"noise_feats": clips, "noisy_feats": noisy}
    return {key: [kaldi_mf.compute_fbank(x, dither=0) for x in sounds[key]] for key in sounds}


def compare_noise_sources(work: Path) -> None:
    recorded = {name: noise for name, noise in speech.noises("tune").items() if name != "white"}
    judge = Judge(work, "tune", noises={n: x[len(x) // 2 :] for n, x in recorded.items()})
    own = own_noise([noise[: len(noise) // 2] for noise in recorded.values()])
    for source in NOISE_SOURCES:
        bank = [] if source == "without-bank" else catalogue.noise_bank()
        options = {"model": NO_AN4, "num_steps": STEPS, "max_minutes": 60, "num_threads": 1}
        options |= {key: own[key] for key in own if key == source.replace("-", "_")}
        for seed in SEEDS:
            if not (model := work / f"{source}-{seed}.mfm").exists():
                with mock.patch.object(catalogue, "noise_bank", return_value=bank):
                    kaldi_mf.adapt(mixtures.training_table(work), model, seed=seed, **options)
            judge.reconstruction(f"{source}, seed {seed}", f"--model={model}")


def main() -> None:
    parser.add_argument("--training-noise", action="store_true", help="compare sources of noise")
    parser.add_argument("--threads", type=int, default=2, help="fewer get more minutes")
    options = setting(__doc__, RUNS)
    if options.training_noise:
        compare_noise_sources(options.work / "adaptation-noise")
    else:
        compare_runs(Judge(options.work, has_rooms=True), options.names, options.threads)


if __name__ == "__main__":
    main()
