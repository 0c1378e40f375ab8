"""The training loop. It is handed a network, batches, a loss and a device."""

import logging
import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from kaldi_mf.base.errors import UsageError
from kaldi_mf.network.module import NetworkModule, Output
from kaldi_mf.network.stored import Network
from kaldi_mf.training.checkpoint import Checkpoint, CheckpointFile
from kaldi_mf.training.mixer import Batch, Source
from kaldi_mf.training.optimiser import Optimiser, quickest_precision
from kaldi_mf.training.schedule import Schedule

logger = logging.getLogger(__name__)

REPORT_SECONDS = 30.0
TRAINED_FOR_EACH_VALIDATED = 16  # batches, so that validation takes about 2% of the time


class Loss(Protocol):
    """It gets batches whose arrays are tensors on the device."""

    def __call__(self, output: Output, batch: Batch) -> Tensor:
        """What training minimises."""

    def error(self, gain: Tensor, batch: Batch) -> Tensor:
        """What validation compares, for the (examples, frames, bins) gains that a network gives."""

    def to(self, device: torch.device) -> Any:
        """Move to a device, as a module does."""


class Trained(NamedTuple):
    """The best network, rounded as its file will be, and the errors on the held-out batches."""

    network: Network
    untouched: float
    before: float
    after: float
    """The start is one of the networks that are compared, so the best is never above `before`."""


def usable_device(name: str) -> torch.device:
    """The device of that name, if torch can run on it here."""
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0]
        raise UsageError(
            f"torch cannot use the device '{name}' ({cause:.200}). Say --device=cpu, or install a "
            "build of torch for your GPU and say --device=cuda"
        ) from None


def _prepare_thread() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the posteriors' tiny values would take ten times as long


@dataclass(frozen=True)
class Trainer:
    """Each of the `threads` makes a batch and takes its gradients."""

    batches: Source
    held_out: Sequence[Batch]
    loss: Loss
    device: torch.device
    threads: int = 1
    also_without_spectrum: bool = False
    """Whether a batch with a spectrum is also learnt from as stored features."""
    keeps_best: bool = True
    """If not, it keeps the last weights. That suits a loss which asks for more than its error."""

    def train(
        self, start: Network, schedule: Schedule, checkpoints: CheckpointFile | None = None
    ) -> Trained:
        """Train on from `start`, or from the checkpoint, which is renewed twice a minute."""
        self.loss.to(self.device)
        with ThreadPoolExecutor(self.threads, initializer=_prepare_thread) as pool:
            began = time.monotonic()
            untouched, before = self._errors(start, (0.0, 1.0), pool)
            best = Trained(start, untouched, before, before)
            spent = time.monotonic() - began
            # The last validation takes no longer than these did.
            seconds = max(schedule.max_seconds - 2 * spent, 1e-3)
            return self._run(best, replace(schedule, max_seconds=seconds), checkpoints, pool)

    def _run(
        self, best: Trained, schedule: Schedule, checkpoints: CheckpointFile | None, pool: Executor
    ) -> Trained:
        state = checkpoints.read() if checkpoints else None
        state = state or Checkpoint(step=0, seconds=0.0, network=best.network, memory={})
        module = self._module(state.network)
        optimiser = Optimiser(module, state.memory)
        if state.best:
            best = self._better(best, state.best, pool)

        def gradients(number: int) -> Sequence[Tensor]:
            batch = self._on_device(self.batches(number))
            loss = self.loss(_output(module, batch), batch)
            if self.also_without_spectrum and batch.spectrum is not None:
                stored = batch._replace(spectrum=None)
                loss = loss + self.loss(_output(module, stored), stored)
            return torch.autograd.grad(loss, optimiser.weights, materialize_grads=True)

        size = schedule.batches_a_step
        validation_steps = math.ceil(TRAINED_FOR_EACH_VALIDATED * len(self.held_out) / size)
        step, reported = state.step, time.monotonic()
        began = reported - state.seconds
        while (progress := schedule.progress(step, time.monotonic() - began)) < 1:
            numbers = range(step * size, (step + 1) * size)
            optimiser.update(pool.map(gradients, numbers), schedule.rate(progress), pool)
            step += 1
            if self.device.type == "meta":  # it has shapes and no values, so nothing can be kept
                continue
            if step % validation_steps == 0:
                best = self._better(best, Network.of(module), pool)
            if time.monotonic() - reported > REPORT_SECONDS:
                reported = time.monotonic()
                seconds = reported - began
                if checkpoints:
                    memory = optimiser.memory()
                    checkpoints.write(
                        Checkpoint(step, seconds, Network.of(module), memory, best.network)
                    )
                message = "%3.0f%%: step %d, %.1f minutes, held-out error %.4f"
                logger.info(message, 100 * progress, step, seconds / 60, best.after)
        return best if self.device.type == "meta" else self._better(best, Network.of(module), pool)

    def _better(self, best: Trained, network: Network, pool: Executor) -> Trained:
        network = network.rounded()
        (error,) = self._errors(network, [1.0], pool)
        if self.keeps_best and not error < best.after:
            return best
        return best._replace(network=network, after=error)

    def errors(self, network: Network, strengths: Sequence[float]) -> list[float]:
        """The mean held-out error that a network leaves at each strength."""
        self.loss.to(self.device)
        with ThreadPoolExecutor(self.threads, initializer=_prepare_thread) as pool:
            return self._errors(network, strengths, pool)

    def _errors(self, network: Network, strengths: Sequence[float], pool: Executor) -> list[float]:
        module = self._module(network).eval()

        @torch.no_grad()
        def errors(batch: Batch) -> list[float]:
            batch = self._on_device(batch)
            gain = _output(module, batch).gain
            values = (self.loss.error(strength * gain, batch) for strength in strengths)
            return [math.nan if value.is_meta else float(value) for value in values]

        return list(np.mean(list(pool.map(errors, self.held_out)), axis=0).tolist())

    def _module(self, network: Network) -> NetworkModule:
        module = network.module().to(self.device)
        module.precision = quickest_precision(self.device)
        return module

    def _on_device(self, batch: Batch) -> Batch:
        tensors = (
            None if values is None else torch.from_numpy(values).to(self.device, torch.float32)
            for values in batch[1:]
        )
        return Batch(batch.layout, *tensors)


def _output(module: NetworkModule, batch: Batch) -> Output:
    count, frames, _ = batch.noisy.shape
    lengths = torch.full((count,), frames, device=batch.noisy.device)
    heard = {"spectrum": batch.spectrum} if module.config.HEARS_SPECTRUM else {}
    output: Output = module(batch.noisy, lengths, batch.layout, **heard)
    return output
