"""Training of the mask network on speech and noise that are mixed on the fly."""

import dataclasses
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.options import Options, option
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.mixing import Mixer
from kaldi_mf.models.checkpoint import Checkpoint
from kaldi_mf.network.per_filterbank import OUTPUTS, Network

logger = logging.getLogger(__name__)

WINDOW_LENGTHS = (30, 100, 100, 150, 150, 150, 200, 200, 200, 240, 240, 240, 300, 300, 400, 600)
PIECE_FRAMES = 1200  # a batch goes through in pieces that fit the cache, one to a thread
HELD_OUT_SHARE, HELD_OUT_BATCHES = 0.02, 12
WARM_UP, COOL_DOWN = 0.02, 0.6
REPORT_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    """How long and how fast the network learns, and its size."""

    num_steps: int = option(5000, "Number of batches", within=(1, 1e9))
    max_minutes: float = option(1e6, "Time budget; the schedule shrinks to fit", within=(1e-3, 1e6))
    batch_pieces: int = option(4, "Size of a batch, in pieces of 1200 frames", within=(1, 1024))
    learning_rate: float = option(0.002, "Peak learning rate", within=(1e-6, 0.1))
    width: int = option(192, "Width of a network trained from scratch", within=(4, 2048))
    num_blocks: int = option(8, "Depth of a network trained from scratch", within=(1, 64))
    seed: int = option(0, "Seed of the first weights and of the mixtures", within=(0, 2**32))


def random_network(bins: int, options: NetworkOptions) -> Network:
    """First weights. Every block starts near the identity."""
    rng, width, blocks = np.random.default_rng(options.seed), options.width, options.num_blocks

    def draw(scale: float, *shape: int) -> Array:
        return as_float32(rng.normal(0, scale / np.sqrt(shape[-1]), shape))

    return Network(
        steps=draw(1, width, 4 * bins),
        summary=draw(0.5, width, 3 * bins),
        input_bias=draw(1, width),
        taps=draw(1, blocks, width, 3 * width),
        context=draw(0.3, blocks, width, width),
        bias=draw(0, blocks, width),
        back=draw(0.3, blocks, width, width),
        output=draw(0.1, 2 * OUTPUTS * bins, width),
        output_bias=draw(0, 2 * OUTPUTS * bins),
    )


def adapted(network: Network, old: Layout, new: Layout) -> Network:
    """Carry a network over to another filterbank, as a start for training there."""
    if old == new:
        return network
    writing = old.interpolation_to(new)
    # An old bin reads the mean of the new bins under it, or the nearest where there are none.
    reading = old.responses(new.centres()) + 0.1 * new.interpolation_to(old).T
    reading /= reading.sum(axis=1, keepdims=True)

    def through(weights: Array, bands: Array) -> Array:
        return (weights.reshape(len(weights), -1, old.bins) @ bands).reshape(len(weights), -1)

    return dataclasses.replace(
        network,
        steps=as_float32(through(network.steps, reading)),
        summary=as_float32(through(network.summary, reading)),
        output=as_float32(through(network.output.T, writing).T),
        output_bias=as_float32(through(network.output_bias[None], writing)[0]),
    )


def _split(utterances: Sequence[Array], what: str) -> tuple[Sequence[Array], Sequence[Array]]:
    """Training and held-out utterances. A single recording is cut in two."""
    if sum(map(len, utterances)) < 100:
        raise KaldiMfError(
            f"Training needs at least 100 frames of {what}, and minutes to be useful"
        )
    if len(utterances) == 1:
        cut = len(utterances[0]) * 9 // 10
        return [utterances[0][:cut]], [utterances[0][cut:]]
    held = max(1, int(HELD_OUT_SHARE * len(utterances)))
    shuffled = [utterances[i] for i in np.random.default_rng(0).permutation(len(utterances))]
    return shuffled[held:], shuffled[:held]


def train_network(
    speech: Sequence[Array],
    noises: Sequence[Array],
    layout: Layout,
    start: Network,
    options: NetworkOptions,
    threads: int = 1,
    resume: Checkpoint | None = None,
    keep: Callable[[Checkpoint], None] | None = None,
) -> Network:
    """Train on from `start`, or from `resume`. `keep` is handed a checkpoint every minute."""
    torch = require("torch", "train")
    from kaldi_mf.network.training.per_filterbank_learner import Learner, batch_of

    (speech, held_speech), (noises, held_noises) = _split(speech, "speech"), _split(noises, "noise")
    mixer, held_mixer = Mixer(speech, noises, layout), Mixer(held_speech, held_noises, layout)
    rng = np.random.default_rng(0)
    held_out = [
        batch_of(held_mixer.example(300, rng) for _ in range(8)) for _ in range(HELD_OUT_BATCHES)
    ]
    learner, step, spent = Learner(start, speech), 0, 0.0
    if resume:
        learner.restore(resume.arrays)
        step, spent = resume.step, resume.seconds
    began = reported = time.monotonic()

    def seconds() -> float:
        return spent + time.monotonic() - began

    def progress() -> float:
        # The clock takes over only when the steps fall behind it, so most runs repeat exactly.
        by_clock = (seconds() / (60 * options.max_minutes) - WARM_UP) / (1 - WARM_UP)
        return max((step + 0.5) / options.num_steps, by_clock)

    def report() -> None:
        status = min(100.0, 100 * progress()), step, seconds() / 60, learner.mean_loss(held_out)
        logger.info("%3.0f%%, step %d, %.1f minutes: held-out loss %.4f", *status)

    def gradients(piece: int) -> Any:
        rng = np.random.default_rng([options.seed, step, piece])
        length = rng.choice(WINDOW_LENGTHS)
        examples = (mixer.example(length, rng) for _ in range(PIECE_FRAMES // length))
        return learner.gradients(batch_of(examples))

    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        report()
        while (done := progress()) < 1:
            rate = options.learning_rate * min(done / WARM_UP, 1, (1 - done) / COOL_DOWN)
            learner.update(pool.map(gradients, range(options.batch_pieces)), rate, pool)
            step += 1
            if time.monotonic() - reported > REPORT_SECONDS:
                reported = time.monotonic()
                report()
                if keep:
                    keep(Checkpoint(step, seconds(), learner.state()))
        report()
    return learner.network()
