"""Fitting a model to the clean speech of one corpus, within a given time."""

import dataclasses
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kaldi_mf.base import blas
from kaldi_mf.base.arrays import Array, as_float32, as_matrix
from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.part import Part
from kaldi_mf.features.mixing import Mixer
from kaldi_mf.features.sampling import sample_pieces
from kaldi_mf.models import checkpoint
from kaldi_mf.models.model import Model
from kaldi_mf.network.offline import Network
from kaldi_mf.network.online import OnlineNetwork
from kaldi_mf.network.training.from_features import FeatureMixtures, held_apart
from kaldi_mf.network.training.schedule import Schedule
from kaldi_mf.pipeline import adaptation_data
from kaldi_mf.pipeline.adaptation_options import AdaptOptions
from kaldi_mf.pipeline.choices import Plan
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.priors.training import PriorOptions, PriorTrainer

logger = logging.getLogger(__name__)
P = TypeVar("P", bound=Part)

NETWORKS: dict[str, type[Part]] = {"network": Network, "online": OnlineNetwork}
CHANNEL_NATS = 0.5  # the speech is coloured less than in general training: its channel is known
BATCHES_A_STEP = 4
# Shares of the whole time.
READING_SHARE = 0.25
NOISE_READING_SHARE = 0.08
PRIORS_SHARE = 0.2
# The preparation shrinks for a budget below this.
FULL_PREPARATION_SECONDS = 180
HELD_OUT_BATCHES = 32
SAMPLE_BATCHES = 96
CLOSING_SECONDS = 2.0  # for the last step, writing the model and leaving
MAX_NOISE_FRAMES = 300_000
LEAST_PRIOR_FRAMES_A_BIN = 1000  # priors from fewer are worse than the shipped ones
PRIOR_SECONDS_A_CELL = 1.2e-5  # a cautious guess at the priors' cost for each frame and bin


class Errors(NamedTuple):
    """The cepstral error that a network leaves on held-out speech, as a share of that in noise."""

    before: float
    after: float
    """Never above `before`: a network that got worse is not kept."""


class Inputs(NamedTuple):
    """The features of each utterance, as they are stored."""

    clean: Iterable[Array]
    noise: Iterable[Array] | None = None
    noisy: Iterable[Array] | None = None


class Adaptation:
    """One run. `checkpoints` is the stem of the files from which a stopped run goes on."""

    def __init__(
        self, options: AdaptOptions, threads: int, checkpoints: str | None, began: float
    ) -> None:
        """`began` is the `time.monotonic()` from which the minutes count."""
        require("torch", "train")
        self._options = options
        self._threads = threads
        self._began = began
        self._seconds = 60 * options.max_minutes
        self._names = [name for name in NETWORKS if name in options.parts.split(",")]
        self._paths = {
            name: f"{checkpoints}.{name}.checkpoint" for name in self._names if checkpoints
        }
        self._settings: dict[str, Any] = dataclasses.asdict(options)
        del self._settings["max_minutes"]  # more time may be granted on resuming
        self._earlier = checkpoint.settings_of(next(iter(self._paths.values()), None))

    def run(self, front_end: FrontEnd, inputs: Inputs) -> tuple[Model, dict[str, Errors]]:
        """The front end's model, adapted, and the errors of each network that was fitted."""
        plan, clean = _plan_for(front_end, inputs.clean)
        start = plan.model()
        layout = plan.description.layout
        speech = self._read("clean", clean, plan, self._options.max_frames, READING_SHARE)
        kept, held = held_apart(speech, "speech")
        with blas.one_thread():
            adaptation_data.warn_about_speech(speech, layout, start.part(Network))
            fitted: list[Part] = []
            errors: dict[str, Errors] = {}
            if "priors" in self._options.parts.split(","):
                fitted += self._fit_priors(kept, plan)
            if self._names:
                own_noise = self._own_noise(inputs, plan)
                fitted += self._fit_networks(kept, held, own_noise, plan, errors)
        minutes = sum(map(len, kept)) * layout.frame_shift / 60_000
        note = f"{self._options.parts}, on {minutes:.1f} minutes of speech, from {start.name}"
        return dataclasses.replace(start, layout=layout).with_parts(
            *fitted, adaptation=note
        ), errors

    def remove_checkpoints(self) -> None:
        """Call this once the model is in place."""
        for path in self._paths.values():
            checkpoint.remove(path)

    def _seconds_left(self) -> float:
        return self._began + self._seconds - time.monotonic()

    def _read(
        self, what: str, utterances: Iterable[Array], plan: Plan, max_frames: int, share: float
    ) -> list[Array]:
        deadline = time.monotonic() + share * self._seconds
        key = f"{what} utterances"
        pieces, self._settings[key] = adaptation_data.read_sample(
            utterances,
            plan,
            max_frames,
            self._options.seed,
            deadline,
            self._earlier.get(key),
            is_speech=what != "noise",
        )
        self._settings[f"{what} features"] = checkpoint.checksum_of(pieces)
        return pieces

    def _own_noise(self, inputs: Inputs, plan: Plan) -> list[Array]:
        clips = []
        if inputs.noise is not None:
            clips += self._read("noise", inputs.noise, plan, MAX_NOISE_FRAMES, NOISE_READING_SHARE)
            if not clips:
                raise KaldiMfError("The noise's features are empty or digital silence")
        if inputs.noisy is not None:
            noisy = self._read("noisy", inputs.noisy, plan, MAX_NOISE_FRAMES, NOISE_READING_SHARE)
            clips += adaptation_data.pauses_of(noisy, plan.model().part(Network))
        return clips

    def _fit_priors(self, speech: Sequence[Array], plan: Plan) -> list[Part]:
        """New priors, from as many frames as their share of the time allows."""
        layout = plan.description.layout
        seconds = self._seconds * (PRIORS_SHARE if self._names else 0.6)
        affordable = seconds / (PRIOR_SECONDS_A_CELL * layout.bins * max(1, layout.bins / 40))
        options = PriorOptions(seed=self._options.seed)
        frames = int(np.clip(affordable, 1000, options.max_frames))
        sample = sample_pieces(speech, frames, options.seed).pieces
        if sum(map(len, sample)) < LEAST_PRIOR_FRAMES_A_BIN * layout.bins:
            logger.warning(
                "There is too little speech or time for the priors; they stay as they are"
            )
            return []
        return PriorTrainer(sample, layout, options, self._threads).train()

    def _fit_networks(
        self,
        kept: Sequence[Array],
        held: Sequence[Array],
        own_noise: Sequence[Array],
        plan: Plan,
        errors: dict[str, Errors],
    ) -> list[Part]:
        from kaldi_mf.network.training.trainer import Trainer  # torch is slow to import

        options, layout = self._options, plan.description.layout
        effort = self._earlier.get("effort", min(1, self._seconds / FULL_PREPARATION_SECONDS))
        self._settings["effort"] = effort
        rng = np.random.default_rng(options.seed)
        noises, held_noises = adaptation_data.training_noises(own_noise, layout, effort, rng)
        mixer = Mixer(adaptation_data.with_changed_copies(kept, rng), noises, layout, CHANNEL_NATS)
        cepstra = plan.description.num_ceps
        judging = FeatureMixtures(Mixer(held, held_noises, layout, 0), layout, cepstra, seed=0)
        trainer = Trainer(
            FeatureMixtures(mixer, layout, cepstra, options.seed),
            [judging(number) for number in range(max(4, int(effort * HELD_OUT_BATCHES)))],
            self._threads,
            sample_batches=max(4, int(effort * SAMPLE_BATCHES)),
        )
        in_noise = trainer.held_out_error(None)

        fitted = []
        for number, name in enumerate(self._names):
            start: Any = plan.model().part(NETWORKS[name])
            judging_began = time.monotonic()
            before = trainer.held_out_error(start) / in_noise
            closing = 1.5 * (time.monotonic() - judging_began) + CLOSING_SECONDS
            seconds = self._seconds_left() / (len(self._names) - number) - closing
            logger.info("Training the part '%s' for up to %.0f seconds", name, max(0, seconds))
            network = _as_stored(self._train(trainer.train, start, name, seconds))
            after = trainer.held_out_error(network) / in_noise
            logger.info(
                "Error left by the part '%s' on held-out speech: %.1f%% before, %.1f%% after",
                name,
                100 * before,
                100 * after,
            )
            if after < before:
                fitted.append(network)
            else:
                logger.warning("That is no gain, so the part '%s' stays as it was", name)
            errors[name] = Errors(before, after if after < before else before)
        return fitted

    def _train(self, train: Callable[..., P], start: P, name: str, seconds: float) -> P:
        path = self._paths.get(name)
        resume = checkpoint.read(path, self._settings) if path else None
        schedule = Schedule(
            steps=self._options.num_steps or 10**9,
            learning_rate=self._options.learning_rate,
            batches_a_step=BATCHES_A_STEP,
            max_seconds=max(seconds, 1e-3),
        )
        if path is None:
            return train(start, schedule)
        return train(
            start, schedule, resume, lambda state: checkpoint.write(path, self._settings, state)
        )


def _plan_for(front_end: FrontEnd, clean: Iterable[Array]) -> tuple[Plan, Iterable[Array]]:
    """The plan for the first matrix that is not empty, and the utterances from there on."""
    utterances = iter(clean)
    for utterance in utterances:
        if (features := as_matrix(utterance)).size:
            return front_end.plan(features.shape[1]), itertools.chain([features], utterances)
    raise KaldiMfError("The clean features are empty. Adaptation needs minutes of speech")


def usable_cores() -> int:
    """The default number of threads. Each takes one of a step's batches."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, BATCHES_A_STEP)


def _as_stored(part: P) -> P:
    """With the rounding of the model file, so that what is judged is what is written."""
    arrays = part.arrays()
    return type(part)(**{name: as_float32(arrays[name].astype(part.STORED_AS)) for name in arrays})
