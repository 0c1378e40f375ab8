"""The network that looks only four steps ahead.

It has the blocks of `residual.py`, without the window's mean. Three of them have a tap in the
future, and the others look only back. The level and the noise floor are those of the last 1.3 s,
and the taps reach back 0.8 s more, so nothing older has any effect.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_mf.base.tensors import frame_energy
from kaldi_mf.features.layout import Layout
from kaldi_mf.network import causal_residual_twin as twin
from kaldi_mf.network.grid import INPUT_SCALE
from kaldi_mf.network.module import Output
from kaldi_mf.network.residual_blocks import ResidualModule, in_whole_steps
from kaldi_mf.network.residual_parts import (
    LEAST_RELATIVE_NATS,
    NORM_FLOOR,
    STEP_FRAMES,
    USUAL_RELATIVE_NATS,
)


class Inputs(NamedTuple):
    """What the network reads, in whole steps."""

    relative: Tensor
    """(batch, frames, bins) cells less their level."""
    groups: Tensor
    """(batch, steps, 5 * bins), as the config lists them."""

    @staticmethod
    def of(noisy: Tensor, lengths: Tensor) -> "Inputs":
        """From (batch, frames, bins) log power, with a cold start."""
        padded = in_whole_steps(noisy, lengths)
        recent = _of_steps(padded)
        recent = torch.cat([recent[:, :1].expand(-1, twin.PAST_STEPS, -1), recent], 1)

        def latest(combine: Any, values: Tensor, length: int) -> Tensor:
            return twin.running(combine, values[:, twin.PAST_STEPS + 1 - length :], length)

        peak = latest(torch.maximum, recent[:, :, :1], twin.MEMORY_STEPS)
        sums = twin.running(torch.add, recent[:, :, 1:], twin.SMOOTHING_STEPS)
        floor = twin.running(torch.minimum, sums / twin.SMOOTHING_STEPS, twin.MEMORY_STEPS)
        mean = latest(torch.add, recent[:, :, 1:], twin.MEAN_STEPS) / twin.MEAN_STEPS
        return _inputs(padded, peak, floor, mean)


class Module(ResidualModule):
    """It judges each item as a live state does, from a cold start."""

    def forward(self, noisy: Tensor, lengths: Tensor, layout: Layout) -> Output:
        ends, inputs = self.outer_layers(layout), Inputs.of(noisy, lengths)
        hidden = self.through_causal_blocks(self.first_hidden(ends, inputs), lengths)
        return self.outputs(ends, hidden, inputs.relative[:, : noisy.shape[1]])

    def first_hidden(self, ends: dict[str, Tensor], inputs: Inputs) -> Tensor:
        """(batch, steps, width) values of the first layer."""
        return inputs.groups @ ends["steps"].T + ends["input_bias"]

    def through_causal_blocks(self, hidden: Tensor, lengths: Tensor) -> Tensor:
        """`through_blocks`, for items of so many frames."""
        starts = STEP_FRAMES * torch.arange(hidden.shape[1], device=hidden.device)
        return self.through_blocks(hidden, starts < lengths[:, None])

    def _state_shapes(self, layout: Layout) -> list[tuple[int, int]]:
        """The latest steps' cells, the frames that wait, and the blocks' latest inputs."""
        waiting = STEP_FRAMES * sum(self.config.look_aheads()), layout.bins
        histories = 2 * sum(self.config.dilations()), self.config.width
        return [(twin.PAST_STEPS, 1 + layout.bins), waiting, histories]

    def live_state_size(self, layout: Layout) -> int:
        return sum(rows * columns for rows, columns in self._state_shapes(layout))

    def live(
        self, noisy: Tensor, state: Tensor, steps: tuple[Tensor, Tensor], layout: Layout
    ) -> tuple[Tensor, Tensor]:
        """As `kernels/live.py` does it."""
        ends, shapes = self.outer_layers(layout), self._state_shapes(layout)
        parts = state.split([rows * columns for rows, columns in shapes])
        past, waiting, histories = (x.view(1, *s) for x, s in zip(parts, shapes, strict=True))

        recent = _of_steps(noisy)
        recent = torch.cat([torch.where(steps[0] == 0, recent[:, :1], past), recent], 1)
        first_inputs = _inputs(noisy, *_pooled(recent.transpose(1, 2)))
        hidden = self.first_hidden(ends, first_inputs)
        hidden, histories = self._live_blocks(hidden[0], histories[0], *steps)
        relative = torch.cat([waiting, first_inputs.relative], 1)
        gain = self.outputs(ends, hidden[None], relative[:, : noisy.shape[1]]).gain

        past = recent[:, -twin.PAST_STEPS - 1 : -1]
        waiting = relative[:, -shapes[1][0] - STEP_FRAMES : -STEP_FRAMES]
        return gain, torch.cat([values.reshape(-1) for values in (past, waiting, histories)])

    def _live_blocks(
        self, hidden: Tensor, histories: Tensor, first_step: Tensor, real_steps: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The (steps, width) result and the next histories.

        A short call's time in ONNX goes to the number of its operations, and matrices take fewest.
        For the same reason this does not call `normalised`, whose form suits training.
        """
        places = torch.arange(hidden.shape[0], device=hidden.device)[:, None]
        is_real = places < real_steps
        dilations, look_aheads = self.config.dilations(), self.config.look_aheads()
        kept = []
        for block, history in enumerate(histories.split([2 * steps for steps in dilations])):
            dilation, ahead = dilations[block], look_aheads[block]
            inputs = torch.cat([history, hidden * is_real])
            kept.append(inputs[-2 * dilation - 1 : -1])
            now = inputs / ((inputs * inputs).mean(1, keepdim=True) + NORM_FLOOR).sqrt()
            taps = now[: -2 * dilation], now[dilation:-dilation], now[2 * dilation :]
            inner = functional.linear(torch.cat(taps, 1), self.taps[block], self.bias[block])
            delayed = inputs[2 * dilation - ahead : -ahead or None]
            hidden = torch.addmm(delayed, torch.relu(inner), self.back[block].T)
            if ahead:
                places = places - ahead
                is_real = (places < real_steps) & (places >= -first_step)
        return hidden, torch.cat(kept)


def _of_steps(noisy: Tensor) -> Tensor:
    """(batch, steps, 1 + bins): each step's greater energy, and its mean cells."""
    first, second = noisy[:, 0::2], noisy[:, 1::2]
    energy = torch.maximum(frame_energy(first), frame_energy(second))[:, :, None]
    return torch.cat([energy, (first + second) / 2], 2)


def _pooled(recent: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The peak, the floor and the mean from (1, 1 + bins, steps), in few operations of ONNX."""
    cells = recent[:, 1:]
    peak = functional.max_pool1d(recent[:, :1, twin.SMOOTHING_STEPS - 1 :], twin.MEMORY_STEPS, 1)
    smooth = functional.avg_pool1d(cells, twin.SMOOTHING_STEPS, 1)
    floor = -functional.max_pool1d(-smooth, twin.MEMORY_STEPS, 1)
    mean = functional.avg_pool1d(
        cells[:, :, twin.PAST_STEPS + 1 - twin.MEAN_STEPS :], twin.MEAN_STEPS, 1
    )
    return peak.transpose(1, 2), floor.transpose(1, 2), mean.transpose(1, 2)


def _inputs(noisy: Tensor, peak: Tensor, floor: Tensor, mean: Tensor) -> Inputs:
    level = peak - twin.LEVEL_BELOW_PEAK_NATS
    first, second, floor, mean = (
        (cells - level).clamp(min=LEAST_RELATIVE_NATS)
        for cells in (noisy[:, 0::2], noisy[:, 1::2], floor, mean)
    )
    usual = floor + twin.USUAL_CELL_NATS
    groups = [
        first - usual,
        first - USUAL_RELATIVE_NATS,
        second - usual,
        second - USUAL_RELATIVE_NATS,
        mean - usual,
    ]
    relative = torch.cat([first, second], 2).reshape(noisy.shape)
    return Inputs(relative, INPUT_SCALE * torch.cat(groups, 2))
