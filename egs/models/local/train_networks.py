"""Train up to a stage of `stages.py`. A run that was stopped goes on from its checkpoint."""

import argparse
import logging
import os
import time
from dataclasses import replace
from pathlib import Path

import mixers
import numpy as np
import torch
from causal_start import causal_start
from imitation import imitating
from sounds import Sounds
from stage_loss import StageLoss
from stages import LAST_STAGES, NOISE_STRENGTHS, STAGES, Stage

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.layout import Layout
from kaldi_mf.models.model import Model, read_model
from kaldi_mf.network.fit import Fit
from kaldi_mf.network.stored import Network
from kaldi_mf.pipeline.audience import NOISE
from kaldi_mf.tables.streams import write_file
from kaldi_mf.training.checkpoint import CheckpointFile
from kaldi_mf.training.fitting import LEAST_TRAINING_STRENGTH
from kaldi_mf.training.mixer import by_turns
from kaldi_mf.training.trainer import Trainer, usable_device

logger = logging.getLogger(__name__)

PACKAGED_BITS = 8  # as in bfloat16. Half precision's 11 would take the wheel past 25 MB
HELD_OUT_BATCHES = 80
SAMPLE_BATCHES = 128  # from which the loss takes its scales and its classes of sound


def network_in(path: Path) -> Network:
    """The one network of a stage's file."""
    model = read_model(path)
    (part,) = model.parts
    return model.network(part)


def write_network(path: Path, network: Network, stage: str, use: str = "") -> None:
    """As a model file, whose note names the stage."""
    notes = {network.NAME + use: f"stage {stage} of egs/models"}
    model = Model(Layout(), {network.NAME: network}, notes)
    write_file(path, model.to_bytes())


def first_weights(stage: Stage, work: Path) -> Network:
    """The network from which a stage starts."""
    if isinstance(stage.start, str):
        network = network_in(work / f"{stage.start}.mfm")
        return causal_start(network) if stage.goes_live else network
    return Network.random(stage.start, stage.seed)


def trainer_for(
    stage: Stage, start: Network, sounds: Sounds, threads: int, device: torch.device
) -> Trainer:
    """With a stage's batches and its loss."""
    audio = mixers.training_sounds(
        sounds,
        speechless_share=stage.speechless_share,
        paused_share=stage.paused_share,
        white_share=stage.white_share,
    )
    batches = replace(mixers.mixer(audio, stage.seed), dithers_openings=not stage.white_share)
    held_out_audio = mixers.held_out_sounds(sounds, keeps_samples=stage.has_teacher)
    held_out = mixers.mixer(held_out_audio, 0).first(HELD_OUT_BATCHES)
    sample = map(mixers.mixer(mixers.training_sounds(sounds), 0), range(SAMPLE_BATCHES))
    cepstral = StageLoss(sample, stage.sparing, stage.contrast, stage.squared)
    cepstral = cepstral.for_online() if start.config.reach else cepstral
    if not stage.has_teacher:
        return Trainer(batches, held_out, cepstral, device, threads)

    from teaching import through_whisper  # only these stages need transformers

    # The dear half of a step's batches comes first, so that the threads end together.
    heard = mixers.mixer(mixers.training_sounds(sounds, keeps_samples=True), stage.seed)
    half = stage.schedule.batches_a_step // 2
    loss = through_whisper(cepstral, device)
    trainer = Trainer(by_turns(*half * [heard], *half * [batches]), held_out, loss, device, threads)
    (untouched,) = trainer.errors(start, [0.0])
    return replace(trainer, loss=loss.at(LEAST_TRAINING_STRENGTH, untouched))


def train(name: str, sounds: Sounds, work: Path, threads: int, device: str) -> None:
    """Write `<work>/<name>.mfm` if it is not there, after the stages that lead to it."""
    if (work / f"{name}.mfm").exists():
        return
    stage = STAGES[name]
    for earlier in (stage.start, stage.imitates):
        if isinstance(earlier, str):
            train(earlier, sounds, work, threads, device)
    logger.info("Stage %s", name)
    start = first_weights(stage, work)
    trainer = trainer_for(stage, start, sounds, threads, usable_device(device))
    trainer = replace(trainer, keeps_best=not (stage.contrast or stage.squared or stage.imitates))
    if stage.imitates:
        batches = imitating(network_in(work / f"{stage.imitates}.mfm"), trainer.batches)
        trainer = replace(trainer, batches=batches, also_without_spectrum=True)
    settings = {"stage": name, "seed": stage.seed}
    checkpoints = CheckpointFile(str(work / f"{name}.checkpoint"), settings)

    began = time.process_time()
    network, untouched, before, after = trainer.train(start, stage.schedule, checkpoints)
    logger.info("Held-out error: %.4f untouched, %.4f before, %.4f after", untouched, before, after)
    logger.info("This run took %.1f core-minutes", (time.process_time() - began) / 60)
    write_network(work / f"{name}.mfm", network, name)
    checkpoints.remove()


def coarse(weights: Array) -> Array:
    """Rounded to `PACKAGED_BITS` significant bits."""
    fractions, exponents = np.frexp(weights)
    return np.ldexp(np.round(fractions * 2**PACKAGED_BITS), exponents - PACKAGED_BITS)


def write_for_package(kind: str, work: Path) -> None:
    """Write `<work>/<kind>-noise.mfm`: the last stage, with the strength that suits it."""
    last = network_in(work / f"{LAST_STAGES[kind]}.mfm")
    weights = {name: coarse(values) for name, values in last.arrays().items()}
    network = Network(last.config, weights, Fit(strengths={NOISE: NOISE_STRENGTHS[kind]}))
    write_network(work / f"{kind}-noise.mfm", network, LAST_STAGES[kind], " for --trained-on=noise")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="the folder for sounds, checkpoints and results")
    parser.add_argument("stage", choices=[*STAGES, *LAST_STAGES])
    parser.add_argument("--threads", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--device", default="cpu")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for client in ("httpx", "httpx2"):  # they would list each request for Whisper
        logging.getLogger(client).setLevel(logging.WARNING)
    sounds = Sounds(arguments.work / "sounds")
    name = LAST_STAGES.get(arguments.stage, arguments.stage)
    train(name, sounds, arguments.work, arguments.threads, arguments.device)
    if arguments.stage in LAST_STAGES:
        write_for_package(arguments.stage, arguments.work)


if __name__ == "__main__":
    main()
