"""The stages that train the shipped networks. `train_models.py` runs them all."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from training_data import TrainingData

from kaldi_mf.models.catalogue import SHIPPED
from kaldi_mf.network.per_filterbank import Network
from kaldi_mf.network.training.per_filterbank import (
    NetworkOptions,
    adapted,
    random_network,
    train_network,
)

ALL_SPEECH = "librispeech", "an4", "an4-dev"
ALL_NOISE = "synthetic", "noise", "noise-dev"


@dataclass(frozen=True)
class Stage:
    start: str | None
    filterbank: str
    speech: tuple[str, ...]
    noise: tuple[str, ...]
    steps: int
    learning_rate: float


STAGES = {
    "no-an4": Stage(None, "16k-23", ALL_SPEECH[:1], ALL_NOISE[:2], 9000, 0.002),
    "dev": Stage("no-an4", "16k-23", ALL_SPEECH[:2], ALL_NOISE[:2], 4500, 0.002),
    "16k-23": Stage("dev", "16k-23", ALL_SPEECH, ALL_NOISE, 5000, 0.0015),
    "16k-40": Stage("dev", "16k-40", ALL_SPEECH, ALL_NOISE, 1500, 0.001),
    "16k-80": Stage("dev", "16k-80", ALL_SPEECH, ALL_NOISE, 1500, 0.001),
    "8k-23": Stage("dev", "8k-23", ALL_SPEECH, ALL_NOISE, 1500, 0.001),
}


def network_of(name: str, data: TrainingData, work: Path) -> Network:
    """Train a stage and those before it, unless `work` already holds them."""
    stage, path = STAGES[name], work / f"network-{name}.npz"
    if not path.exists():
        fbank = SHIPPED[stage.filterbank]
        options = NetworkOptions(
            num_steps=stage.steps, learning_rate=stage.learning_rate, seed=list(STAGES).index(name)
        )
        if stage.start:
            old = SHIPPED[STAGES[stage.start].filterbank].layout
            start = adapted(network_of(stage.start, data, work), old, fbank.layout)
        else:
            start = random_network(fbank.layout.bins, options)
        speech, noises = data.augmented(fbank, *stage.speech), data.augmented(fbank, *stage.noise)
        network = train_network(speech, noises, fbank.layout, start, options, os.cpu_count() or 1)
        np.savez(path, **network.arrays())
    return Network(**np.load(path))
