"""Ours: a network that is trained in noise and rooms, with the front end and behind it.

The front end is also adapted through the network that was trained without it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from embedded import Table
from experiments.bench import Bench
from experiments.report import Report
from recogniser.tdnn import Tdnn

import kaldi_mf
from egs.common.sources import RATE, fetch, read_audio
from kaldi_mf.evaluation.mixing import reverberated, scaled_to_snr, stretch_from
from kaldi_mf.evaluation.word_errors import word_errors
from kaldi_mf.tables.audio import audio_files
from kaldi_mf.training.rooms import simulated_rooms

FILTERBANK = {"num_mel_bins": 40, "high_freq": -400}  # that of Kaldi's chain recipes
ACOUSTIC_SCALE = 0.1
TRAINING_ROOMS = 200
TRAINING_SNR_DB = 0, 20
ADAPTATION_STEPS = 2000
# Whether a copy of the training part is in a room, and whether it is in noise.
COPIES = (False, False), (False, True), (True, False), (True, True)
FRONT_ENDS = {
    "none": {"strength": 0},
    "default": {},
    "in full": {"strength": 1},
}
# Each pair of them that is compared: the one in training, and the one in the test.
SYSTEMS = {
    "trained without us, none": ("none", "none"),
    "trained without us, default": ("none", "default"),
    "trained without us, in full": ("none", "in full"),
    "trained without us, adapted through it": ("none", "adapted"),
    "trained behind the default": ("default", "default"),
    "trained behind us in full": ("in full", "in full"),
}


class Example(NamedTuple):
    """An utterance of the training part, as one copy has it."""

    key: str
    samples: np.ndarray


def _training_noises(name: str, rng: np.random.Generator) -> list[np.ndarray]:
    """A folder's recordings, one recording, or white noise."""
    if name == "white":
        return [rng.standard_normal(60 * RATE, np.float32)]
    path = Path(name)
    return list(map(read_audio, audio_files(path) if path.is_dir() else [path]))


def _training_audio(bench: Bench) -> list[Example]:
    """Copies in simulated rooms and in noise, as Kaldi's recipes augment a corpus."""
    rng = np.random.default_rng(0)
    rooms = simulated_rooms(TRAINING_ROOMS, rng)
    noises = _training_noises(bench.training_noises, rng)
    examples = []
    for is_in_room, is_noisy in COPIES:
        for key, audio in bench.audio["train"].items():
            samples = audio.samples
            if is_in_room:
                samples = reverberated(samples, rooms[rng.integers(len(rooms))].response)
            if is_noisy:
                noise = _sounding_stretch(noises, len(samples), rng)
                samples = samples + scaled_to_snr(noise, samples, rng.uniform(*TRAINING_SNR_DB))
            examples.append(Example(key, samples))
    return examples


def _sounding_stretch(
    noises: Sequence[np.ndarray], length: int, rng: np.random.Generator
) -> np.ndarray:
    """Every second of noise is as likely as any other. Some clips are padded with silence."""
    lengths = np.array([len(noise) for noise in noises])
    while True:
        noise = noises[rng.choice(len(noises), p=lengths / lengths.sum())]
        if (stretch := stretch_from(rng.integers(len(noise)), noise, length)).any():
            return stretch


def _test_audio(bench: Bench) -> dict[str, Table]:
    """By condition. The utterances take the measured rooms in turn."""
    responses = list(map(read_audio, sorted(fetch("test-rooms").glob("*.flac"))))
    at_10_db = bench.in_all_noises(10)
    in_rooms = {
        key: reverberated(parts.clean, responses[number % len(responses)])
        for number, (key, parts) in enumerate(at_10_db.items())
    }
    return {
        "clean": {key: parts.clean for key, parts in at_10_db.items()},
        "noise at 10 dB": {key: parts.mixture for key, parts in at_10_db.items()},
        "noise at 0 dB": {key: parts.mixture for key, parts in bench.in_all_noises(0).items()},
        "rooms": in_rooms,
        "rooms with noise": {key: in_rooms[key] + parts.noise for key, parts in at_10_db.items()},
    }


def _features(bench: Bench, audio: Table, front_end: dict) -> Table:
    options = front_end | {"fbank_config": FILTERBANK}
    return bench.each(lambda key: kaldi_mf.extract(audio[key], RATE, **options), audio)


def _adapted_through(network: Tdnn, bench: Bench) -> dict:
    """The options of a front end that has learnt on the clean training part. Its model is kept."""
    model = bench.out / "through-network.mfm"
    if not model.exists():
        kaldi_mf.adapt(
            bench.data / "train",
            model,
            recogniser=network.module,
            fbank_config=FILTERBANK,
            num_steps=ADAPTATION_STEPS,
            max_minutes=600,
            num_threads=bench.threads,
        )
    return {"model": model}


def run(bench: Bench) -> Report:
    torch.set_num_threads(bench.threads)
    decoder = bench.clean_decoder(ACOUSTIC_SCALE)
    state_count = len(decoder.scorer.model.starts) - 1
    alignments = bench.alignments()
    examples = [example for example in _training_audio(bench) if example.key in alignments]
    audio = {str(number): example.samples for number, example in enumerate(examples)}
    states = [alignments[example.key] for example in examples]
    networks = {
        name: Tdnn(list(_features(bench, audio, options).values()), states, state_count)
        for name, options in FRONT_ENDS.items()
    }
    front_ends = FRONT_ENDS | {"adapted": _adapted_through(networks["none"], bench)}

    report = Report(bench.scoring)
    for condition, test in _test_audio(bench).items():
        features = {name: _features(bench, test, options) for name, options in front_ends.items()}
        for system, (in_training, in_test) in SYSTEMS.items():
            heard = {
                key: " ".join(decoder.words(networks[in_training].likelihoods(matrix)))
                for key, matrix in features[in_test].items()
            }
            report.add(system, condition, word_errors(bench.text, heard))

    none, default, in_full, adapted, behind, behind_in_full = SYSTEMS
    report.claim("The default helps a network that is trained already", default, none)
    report.claim("Adapting through the network adds to that", adapted, default)
    report.claim("Adapting also beats full reconstruction", adapted, in_full)
    report.claim("Training behind the default adds to it", behind, default)
    report.claim("Behind us, full reconstruction is better", behind_in_full, behind)
    return report
