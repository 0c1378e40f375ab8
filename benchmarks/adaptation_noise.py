"""What each source of training noise adds to adaptation, for docs/adaptation.md.

    pip install '.[recipes,train]' kaldi-native-fbank kaldi-native-io
    python benchmarks/adaptation_noise.py

This trains on the noises that it measures in, so it keeps to the yardstick's development part and
the tuning noises. The first half of each noise is the user's own, and the second half is for
judging. A run has a fixed number of steps, and takes about four minutes of one core.
"""

import argparse
import sys
from pathlib import Path
from unittest import mock

from common import NO_AN4, PROGRAM, head, measure, row, setting

# isort: split
import numpy as np
import soundfile

import kaldi_mf
from egs.common.sources import fetch
from kaldi_mf.models import catalogue

RUNS = "without-bank", "default", "noisy-feats", "noise-feats"
STEPS = 400
CLIPS_A_NOISE = 10
NOISY_SPEECH_SNR_DB = 0, 10


def halve_noises(work: Path) -> None:
    """The folders `early` and `late`, with a half of each tuning noise."""
    for path in fetch("tuning-noises").glob("*.flac"):
        samples, rate = soundfile.read(path)
        middle = len(samples) // 2
        for folder, half in (("early", samples[:middle]), ("late", samples[middle:])):
            (work / folder).mkdir(parents=True, exist_ok=True)
            soundfile.write(work / folder / path.name, half, rate)


def own_noise(work: Path) -> dict[str, list[np.ndarray]]:
    """Features of the early noise, alone and with every other training utterance, by keyword."""
    import yardstick

    noises = [yardstick.read_audio(path) for path in sorted((work / "early").iterdir())]
    clips = [clip for noise in noises for clip in np.array_split(noise, CLIPS_A_NOISE)]
    judged = yardstick.read_an4("dev")
    paths = [path for key, (path, _) in yardstick.read_an4("train").items() if key not in judged]
    rng = np.random.default_rng(0)
    noisy = []
    for number, path in enumerate(paths[::2]):
        speech = yardstick.read_audio(path)
        noise = noises[number % len(noises)]
        noise = noise.take(rng.integers(len(noise)) + np.arange(len(speech)), mode="wrap")
        ratio = 10 ** (rng.uniform(*NOISY_SPEECH_SNR_DB) / 10)
        noisy.append(speech + noise * np.sqrt((speech**2).mean() / (noise**2).mean() / ratio))
    sounds = {"noise_feats": clips, "noisy_feats": noisy}
    return {keyword: list(map(yardstick.fbank, sounds[keyword])) for keyword in sounds}


def adapted(name: str, seed: int, work: Path) -> Path:
    """The model of a run, which is trained unless it is there."""
    model = work / f"{name}-{seed}.mfm"
    if model.exists():
        return model
    keyword = name.replace("-", "_")
    own = {key: features for key, features in own_noise(work).items() if key == keyword}
    bank = [] if name == "without-bank" else catalogue.noise_bank()
    with mock.patch.object(catalogue, "noise_bank", return_value=bank):
        kaldi_mf.adapt(
            f"ark:{work}/train.ark",
            model,
            model=NO_AN4,
            num_steps=STEPS,
            max_minutes=60,
            num_threads=1,
            seed=seed,
            **own,
        )
    return model


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    options = setting(__doc__, parser, RUNS)
    script = options.shared / "yardstick/yardstick.py"
    if not script.is_file():
        raise SystemExit(f"{script} is missing. Give --shared")
    sys.path.append(str(script.parent))
    import yardstick

    work = options.work / "adaptation-noise"
    if not (work / "utt2spk").exists():
        halve_noises(work)
        measure(script, "make", work, "--dev", "--noise-dir", work / "late", program=PROGRAM[:1])
    noisy = dict(kaldi_mf.read_table(f"ark:{work}/noisy.ark"))
    head("Training noise", "Seed", "Noisy mean", "By condition")
    for name in options.names:
        for seed in options.seeds:
            front_end = kaldi_mf.FrontEnd(model=adapted(name, seed, work))
            clean = {key: front_end.reconstruct(features) for key, features in noisy.items()}
            rates = yardstick.word_error_rates(clean)
            row(name, seed, rates.pop("noisy_mean"), rates)


if __name__ == "__main__":
    main()
