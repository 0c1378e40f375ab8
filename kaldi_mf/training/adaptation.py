"""Fitting a model to the clean speech of one corpus, within a given time."""

import dataclasses
import itertools
import logging
import os
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from kaldi_mf.base import blas
from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.part import Part
from kaldi_mf.models import catalogue
from kaldi_mf.models.model import AnyPart, Model
from kaldi_mf.network.stored import OFFLINE, ONLINE, Network
from kaldi_mf.pipeline import audience
from kaldi_mf.pipeline.choices import Plan
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.priors.parts import Prior
from kaldi_mf.training import adaptation_data, adaptation_priors, checkpoint, excerpts, pairs
from kaldi_mf.training.adaptation_mixtures import Mixtures
from kaldi_mf.training.adaptation_options import RECOGNISERS_RATE_SHARE, AdaptOptions
from kaldi_mf.training.excerpts import Excerpt, Limit, Limited, Spoken
from kaldi_mf.training.mixer import Batch, Source
from kaldi_mf.training.rooms import Room
from kaldi_mf.training.schedule import Schedule
from kaldi_mf.training.teacher import Teacher

if TYPE_CHECKING:
    from kaldi_mf.training.fitting import Fitted
    from kaldi_mf.training.trainer import Trainer

logger = logging.getLogger(__name__)
T = TypeVar("T")

NETWORKS = {"network": OFFLINE, "online": ONLINE}
BATCHES_A_STEP = 4
# Shares of the whole time.
READING_SHARE = 0.25
NOISE_READING_SHARE = 0.08
PAIRS_READING_SHARE = 0.2
PRIORS_SHARE = 0.2
PRIORS_ALONE_SHARE = 0.6
# The preparation shrinks for a budget below this.
FULL_PREPARATION_SECONDS = 180
HELD_OUT_BATCHES = 32
LEAST_HELD_OUT_BATCHES = 4
SHARE_FOR_ONE_JUDGING = 0.005  # of the time. There are about twenty
SAMPLE_BATCHES = 96
CLOSING_SECONDS = 2.5  # for the last step, writing the model, and starting and leaving Python
MAX_NOISE_FRAMES = 300_000


class Inputs(NamedTuple):
    """What a user has given."""

    clean: Iterable[Spoken]
    noise: Iterable[Spoken] | None = None
    noisy: Iterable[Spoken] | None = None
    paired: Iterable[Spoken] | None = None
    rooms: Sequence[Room] | None = None
    teacher: Teacher | None = None


class Errors(NamedTuple):
    """The error that a part leaves on held-out speech, as a share of that in untouched features.

    It is the recogniser's divergence if there is one, and else the error of the cepstra.
    """

    before: float
    after: float
    """Never above `before`: a part that got worse is not kept."""


class Adaptation:
    """One run. `checkpoints` is the stem of the files from which a stopped run goes on."""

    def __init__(
        self, options: AdaptOptions, threads: int, checkpoints: str | None, began: float
    ) -> None:
        """`began` is the `time.monotonic()` from which the minutes count."""
        require("torch", "train")
        from kaldi_mf.training.trainer import usable_device  # torch is slow to import

        self._device = usable_device(options.device)
        self._options = options
        self._threads = threads
        self._began = began
        self._seconds = 60 * options.max_minutes
        self._names = [name for name in NETWORKS if name in options.parts.split(",")]
        self._settings: dict[str, Any] = dataclasses.asdict(options)
        del self._settings["max_minutes"], self._settings["device"]  # both may change on resuming
        self._checkpoints = {
            name: checkpoint.CheckpointFile(f"{checkpoints}.{name}.checkpoint", self._settings)
            for name in (self._names if checkpoints else ())
        }
        first = next(iter(self._checkpoints.values()), None)
        self._earlier = checkpoint.settings_of(first.path) if first else {}
        self._effort = self._settled("effort", min(1, self._seconds / FULL_PREPARATION_SECONDS))
        self._wanted = self._settled("frames wanted", adaptation_data.frames_wanted(options))
        self._errors: dict[str, Errors] = {}

    def run(self, front_end: FrontEnd, inputs: Inputs) -> tuple[Model, dict[str, Errors]]:
        """The front end's model, adapted, and the errors of each part that was fitted."""
        self._settings["recogniser"] = inputs.teacher and inputs.teacher.name
        plan, clean = _plan_for(front_end, inputs.clean)
        start, layout = plan.model(), plan.description.layout
        if inputs.teacher:
            inputs.teacher.listen_to(plan.description)
        speech = self._read("clean", clean, plan, self._options.max_frames, READING_SHARE)
        kept, held = excerpts.by_speakers(speech)
        with blas.one_thread():
            log_powers = [excerpt.log_power for excerpt in speech]
            adaptation_data.warn_about_speech(log_powers, layout, _judge())
            mixtures = Mixtures(
                description=plan.description,
                kept=kept,
                held=held,
                own_noises=self._own_noise(inputs, plan),
                rooms=inputs.rooms,
                pairs=self._pairs(speech, inputs.paired, plan),
                seed=self._options.seed,
                effort=self._effort,
                wanted_frames=self._wanted,
            )
            fitted: list[AnyPart] = []
            if "priors" in self._options.parts.split(","):
                fitted += self._fit_priors(mixtures, plan)
            if self._names:
                fitted += self._fit_networks(mixtures, plan, inputs.teacher)
        minutes = sum(len(excerpt.frames) for excerpt in kept) * layout.frame_shift / 60_000
        note = f"{self._options.parts}, on {minutes:.1f} minutes of speech, from {start.name}"
        note += f", through {inputs.teacher.name}" if inputs.teacher else ""
        model = dataclasses.replace(start, layout=layout).with_parts(*fitted, adaptation=note)
        return model, self._errors

    def remove_checkpoints(self) -> None:
        """Call this once the model is in place."""
        for file in self._checkpoints.values():
            file.remove()

    def _settled(self, name: str, value: T) -> T:
        """Note a setting that follows from the time. A resumed run keeps that of its start."""
        value = self._earlier.get(name, value)
        self._settings[name] = value
        return value

    def _seconds_left(self) -> float:
        return self._began + self._seconds - time.monotonic()

    def _limited(self, what: str, utterances: Iterable[Spoken], share: float) -> Limited:
        deadline = time.monotonic() + share * self._seconds
        limit = Limit(deadline, self._earlier.get(f"{what} utterances"))
        return Limited(utterances, limit, is_speech=what != "noise")

    def _read(
        self, what: str, utterances: Iterable[Spoken], plan: Plan, max_frames: int, share: float
    ) -> list[Excerpt]:
        limited = self._limited(what, utterances, share)
        sample = excerpts.sample_of(limited, plan.description, max_frames, self._options.seed)
        self._settings[f"{what} utterances"] = limited.count
        self._settings[f"{what} features"] = checkpoint.checksum_of(x.log_power for x in sample)
        return sample

    def _pairs(
        self, speech: Sequence[Excerpt], far: Iterable[Spoken] | None, plan: Plan
    ) -> list[pairs.Pair]:
        if far is None:
            return []
        limited = self._limited("paired", far, PAIRS_READING_SHARE)
        found = pairs.aligned(speech, limited, plan.description)
        self._settings["paired utterances"] = limited.count
        self._settings["paired features"] = checkpoint.checksum_of(pair.far for pair in found)
        return found

    def _own_noise(self, inputs: Inputs, plan: Plan) -> list[Excerpt]:
        layout, network = plan.description.layout, _judge()
        clips = []
        if inputs.noise is not None:
            clips = self._read("noise", inputs.noise, plan, MAX_NOISE_FRAMES, NOISE_READING_SHARE)
            if not clips:
                raise KaldiMfError("The noise's features are empty or digital silence")
            adaptation_data.warn_about_noise([clip.log_power for clip in clips], layout, network)
        if inputs.noisy is not None:
            noisy = self._read("noisy", inputs.noisy, plan, MAX_NOISE_FRAMES, NOISE_READING_SHARE)
            pauses = adaptation_data.pauses_of([x.log_power for x in noisy], layout, network)
            clips += [Excerpt("", "", np.arange(len(pause)), pause, None) for pause in pauses]
        return clips

    def _fit_priors(self, mixtures: Mixtures, plan: Plan) -> list[Part]:
        """New priors, if there is time and speech for them, and they beat the start's."""
        layout, start = plan.description.layout, plan.model()
        seconds = self._seconds * (PRIORS_SHARE if self._names else PRIORS_ALONE_SHARE)
        speech = [excerpt.log_power for excerpt in mixtures.kept]
        priors = adaptation_priors.fit(speech, layout, seconds, self._options.seed, self._threads)
        if not priors or Prior.NAME not in start.parts:
            return priors
        judging = mixtures.for_priors()
        before, after = (
            adaptation_priors.error_left(model, judging, layout, plan.options)
            for model in (start, start.with_parts(*priors))
        )
        logger.info(
            "Error left by the part 'priors' on held-out speech: %.1f%% before, %.1f%% after",
            100 * before,
            100 * after,
        )
        self._note("priors", before, after)
        return priors if after < before else []

    def _fit_networks(
        self, mixtures: Mixtures, plan: Plan, teacher: Teacher | None
    ) -> list[AnyPart]:
        """Each with its strength. They share the time that is left."""
        from kaldi_mf.training.fitting import fit
        from kaldi_mf.training.loss import CepstralLoss
        from kaldi_mf.training.trainer import Trainer

        reads_audio = bool(teacher and teacher.reads_audio)
        training, judging = mixtures.for_networks(teacher is not None, reads_audio)
        sample = map(training, range(max(4, int(self._effort * SAMPLE_BATCHES))))
        cepstral = CepstralLoss(sample, self._threads)
        speech = [excerpt.log_power for excerpt in mixtures.kept]
        bandwidths = adaptation_data.usual_bandwidths(speech, plan.description.layout)

        rate_share = RECOGNISERS_RATE_SHARE if teacher else 1
        fitted: list[AnyPart] = []
        for number, name in enumerate(self._names):
            start = plan.model().network(NETWORKS[name])
            own = cepstral.for_online() if start.config.reach else cepstral
            loss = teacher.loss(own, self._device) if teacher else own
            trainer = Trainer(training, [judging(0)], loss, self._device, self._threads)
            trainer = dataclasses.replace(trainer, held_out=self._held_out(judging, trainer, start))
            seconds = self._seconds_left() / (len(self._names) - number) - CLOSING_SECONDS
            logger.info("Training the part '%s' for up to %.0f seconds", name, max(0, seconds))
            schedule = Schedule(
                steps=self._options.num_steps or 10**9,
                learning_rate=rate_share * self._options.learning_rate,
                batches_a_step=BATCHES_A_STEP,
                max_seconds=seconds,
            )
            result = fit(trainer, start, schedule, self._checkpoints.get(name))
            self._report(name, result, "recogniser's divergence" if teacher else "cepstral error")
            fitted.append(_with_fit(result, teacher is not None, bandwidths))
        return fitted

    def _held_out(self, judging: Source, trainer: "Trainer", start: Network) -> list[Batch]:
        """As many batches as there is time to judge on. `trainer` has one of them."""
        trainer.errors(start, [1.0])  # the first call is slow
        began = time.monotonic()
        trainer.errors(start, [1.0])
        affordable = SHARE_FOR_ONE_JUDGING * self._seconds / (time.monotonic() - began + 1e-6)
        count = min(self._threads * affordable, self._effort * HELD_OUT_BATCHES)
        count = self._settled("held-out batches", max(LEAST_HELD_OUT_BATCHES, int(count)))
        return [judging(number) for number in range(count)]

    def _report(self, name: str, result: "Fitted", measure: str) -> None:
        untouched, before, after = result
        logger.info(
            "The %s on held-out speech, with the part '%s': %.4f untouched, %.4f before (at the "
            "strength %g), %.4f after (at %g)",
            *(measure, name, untouched, before.error, before.strength, after.error, after.strength),
        )
        self._note(name, before.error / untouched, after.error / untouched)
        if after.strength:
            logger.info(
                "The model will use the strength %g for the part '%s'", after.strength, name
            )
        else:
            logger.warning(
                "Nothing beats the untouched features, so leave them alone. "
                "The model gets the strength 0"
            )

    def _note(self, name: str, before: float, after: float) -> None:
        """Keep the errors of what will be written."""
        if not after < before:
            logger.warning(
                "That is no gain, so the weights of the part '%s' stay as they were", name
            )
        self._errors[name] = Errors(before, min(before, after))


def _judge() -> Network:
    """The network on whose output the limits in `adaptation_data.py` were set."""
    return catalogue.network_for(OFFLINE, None)


def _with_fit(result: "Fitted", has_teacher: bool, bandwidths: tuple[float, float]) -> Network:
    """The cepstral error speaks only for a recogniser that was trained on clean speech.

    For the other kind, the start's strength then stays.
    """
    network, strength, _ = result.after
    start = result.before.network.fit
    kinds = audience.STRENGTHS if has_teacher else [audience.CLEAN]
    strengths = {**start.strengths, **dict.fromkeys(kinds, strength)}
    is_unchanged = result.after is result.before
    fit = start._replace(strengths=strengths)
    fit = fit if is_unchanged else fit._replace(bandwidths_hertz=bandwidths)
    return Network(network.config, network.arrays(), fit)


def _plan_for(front_end: FrontEnd, clean: Iterable[Spoken]) -> tuple[Plan, Iterable[Spoken]]:
    """The plan for the first matrix that is not empty, and the utterances from there on."""
    utterances = iter(clean)
    for spoken in utterances:
        if spoken.features.size:
            return front_end.plan(spoken.features.shape[1]), itertools.chain([spoken], utterances)
    raise KaldiMfError("The clean features are empty. Adaptation needs minutes of speech")


def usable_cores() -> int:
    """The default number of threads. Each takes one of a step's batches."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, BATCHES_A_STEP)
