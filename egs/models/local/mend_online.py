"""Teach the shipped online network to keep telephone-band speech and held vowels.

Its aim is its own earlier output, but for the examples from which that takes the speech itself.
There the aim is the truth. So it learns those cases, and stays as it was in the others.
"""

import argparse
import logging
from pathlib import Path

import mixers
import numpy as np
import torch
from scipy.special import logsumexp
from sounds import RATE, Sounds
from train_networks import SAMPLE_BATCHES, write_network

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import NATS_PER_DB
from kaldi_mf.models import catalogue
from kaldi_mf.network.stored import ONLINE, Network
from kaldi_mf.training.audio_sounds import NARROW_SHARE, AudioSounds
from kaldi_mf.training.checkpoint import CheckpointFile
from kaldi_mf.training.loss import CepstralLoss
from kaldi_mf.training.mixer import Batch, Mixer, Source
from kaldi_mf.training.schedule import Schedule
from kaldi_mf.training.trainer import Trainer

SCHEDULE = Schedule(steps=1000, learning_rate=0.0004)
SEED = 17
HELD_OUT_BATCHES = 20
SPEECH_SHARES = mixers.SPEECH_SHARES | {"held-vowels": 0.15, "paused-speech": 0.4}
NARROW_SHARES = NARROW_SHARE | {RATE: 0.3}
CLEAN_SHARE = 0.25
LOUD_QUANTILE = 0.6  # of the frames' power
OPENING_FRAMES = 50  # in which it does well to take a steady sound for noise
ONSET_DB = 15.0  # a sound that rises so far in the opening is no steady one
MOST_LOSS_DB = 1.0
MOST_NOISE_DB = 3.0  # by which it may raise the loud frames, if their speech is to be plain


def loses_speech(batch: Batch, estimate: Array) -> Array:
    """(examples,) whether the loud frames hold mostly speech, and come out well below it."""
    count, frames, _ = estimate.shape
    if frames < 2 * OPENING_FRAMES:
        return np.zeros(count, bool)
    noisy, clean, estimated = (
        logsumexp(x[:, OPENING_FRAMES:], axis=2) for x in (batch.noisy, batch.clean, estimate)
    )
    is_loud = clean >= np.quantile(clean, LOUD_QUANTILE, axis=1, keepdims=True)
    noise_db = (noisy - clean).mean(axis=1, where=is_loud) / NATS_PER_DB
    loss_db = (clean - estimated).mean(axis=1, where=is_loud) / NATS_PER_DB
    return (noise_db < MOST_NOISE_DB) & (loss_db > MOST_LOSS_DB)


def is_past_opening(batch: Batch) -> Array:
    """(examples, frames) whether the opening is over, or a sound has set in within it."""
    level = logsumexp(batch.noisy, axis=2)
    rise_db = (level - np.minimum.accumulate(level, axis=1)) / NATS_PER_DB
    has_set_in = np.logical_or.accumulate(rise_db > ONSET_DB, axis=1)
    return has_set_in | (np.arange(level.shape[1]) >= OPENING_FRAMES)


def mending(start: Network, batches: Source) -> Source:
    """The batches with their aim."""
    module = start.module().eval()

    @torch.no_grad()
    def with_aim(number: int) -> Batch:
        batch = batches(number)._replace(spectrum=None)
        count, frames, _ = batch.noisy.shape
        noisy = torch.from_numpy(batch.noisy).float()
        gain = module(noisy, torch.full((count,), frames), batch.layout).gain
        earlier = batch.noisy + gain.numpy()
        needs_truth = loses_speech(batch, earlier)[:, None] & is_past_opening(batch)
        return batch._replace(aim=np.where(needs_truth[:, :, None], batch.clean, earlier))

    return with_aim


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="the folder for sounds, checkpoints and results")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sounds = Sounds(arguments.work / "sounds")
    audio = AudioSounds(mixers.scenes(sounds, SPEECH_SHARES), narrow_shares=NARROW_SHARES)
    mixer = Mixer(audio, SEED, mixers.SNR_DB, CLEAN_SHARE)
    held_out = mixers.mixer(mixers.held_out_sounds(sounds), 0).first(HELD_OUT_BATCHES)
    loss = CepstralLoss(map(mixer, range(SAMPLE_BATCHES)))

    start = catalogue.network_for(ONLINE, None)
    batches = mending(start, mixer)
    device = torch.device("cpu")
    trainer = Trainer(batches, held_out, loss, device, arguments.threads, keeps_best=False)
    checkpoints = CheckpointFile(str(arguments.work / "mended-online.checkpoint"), {"seed": SEED})
    network = trainer.train(start, SCHEDULE, checkpoints).network
    write_network(arguments.work / "mended-online.mfm", network, "mended-online")
    checkpoints.remove()


if __name__ == "__main__":
    main()
