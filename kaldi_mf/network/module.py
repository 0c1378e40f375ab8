"""Both networks in torch: what training, `kaldi_mf.torch` and the ONNX export all run.

The functions take the weights by name, so that training can fold them for each batch's filterbank.
Nothing here branches on a tensor's size or values, so a trace holds for any length.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_mf.features.level import LOUD_SHARE
from kaldi_mf.network import offline, online
from kaldi_mf.network.output import (
    CELL_OUTPUTS,
    GREATEST_LOG_VARIANCE,
    INPUT_SCALE,
    LEAST_RELATIVE_NATS,
    LEAST_VARIANCE,
    NORM_FLOOR,
    SPEECH_SCALE_NATS,
    STEP_FRAMES,
    USUAL_RELATIVE_NATS,
)

Weights = Mapping[str, Tensor]
BEYOND_ALL_NATS = 1e6  # sorts padding behind every real value


class Output(NamedTuple):
    """The fields of `NetworkOutput`, as (batch, frames, bins) tensors."""

    log_odds: Tensor
    gain: Tensor
    variance: Tensor


def rows_at(values: Tensor, places: Tensor) -> Tensor:
    """(batch, n, k) rows of (batch, rows, k) values, at (batch, n) places."""
    return values.gather(1, places[:, :, None].expand(-1, -1, values.shape[2]))


def frame_energy(log_power: Tensor) -> Tensor:
    """The logarithm of the mean power along the last axis."""
    peak = log_power.amax(-1, keepdim=True)
    return torch.exp(log_power - peak).mean(-1).log() + peak[..., 0]


def offline_output(
    weights: Weights,
    noisy: Tensor,
    lengths: Tensor,
    precision: torch.dtype | None = None,
    shifts: list[Tensor] | None = None,
) -> Output:
    """Judge (batch, frames, bins) log power, each item as one window of its own length.

    `shifts` receives what each block adds inside: its bias, and its share of the window's mean.
    """
    padded = _in_whole_steps(noisy, lengths)
    places = torch.arange(padded.shape[1], device=noisy.device)
    is_real = places < lengths[:, None]

    def ranks(share: float) -> Tensor:
        # float32 would round 0.9 * 10 to another rank than NumPy's float64 does.
        return (lengths * round(100 * share) // 100)[:, None]

    energies = torch.where(is_real, frame_energy(padded), BEYOND_ALL_NATS).sort(1).values
    is_loud = is_real & (places >= ranks(1 - LOUD_SHARE))
    level = torch.where(is_loud, energies, 0).sum(1) / is_loud.sum(1)
    relative = (padded - level[:, None, None]).clamp(min=LEAST_RELATIVE_NATS)
    ordered = torch.where(is_real[:, :, None], relative, BEYOND_ALL_NATS).sort(1).values
    floor, median, peak = (rows_at(ordered, ranks(share)) for share in offline.QUANTILES)

    groups = [relative - floor - offline.USUAL_CELL_NATS, relative - USUAL_RELATIVE_NATS]
    steps = torch.cat(groups, 2).reshape(noisy.shape[0], -1, weights["steps"].shape[1])
    summary = [
        floor - USUAL_RELATIVE_NATS,
        median - floor - offline.USUAL_CELL_NATS,
        peak - floor - offline.USUAL_PEAK_NATS,
    ]
    shared = INPUT_SCALE * torch.cat(summary, 2) @ weights["summary"].T + weights["input_bias"]
    hidden = INPUT_SCALE * steps @ weights["steps"].T + shared
    dilations = online.dilations(len(weights["taps"]))
    hidden = _blocks(weights, hidden, is_real[:, ::STEP_FRAMES], dilations, precision, shifts)
    return _outputs(weights, hidden, relative[:, : noisy.shape[1]])


def online_output(
    weights: Weights, noisy: Tensor, lengths: Tensor, precision: torch.dtype | None = None
) -> Output:
    """Judge (batch, frames, bins) log power as the live state does, from a cold start."""
    padded = _in_whole_steps(noisy, lengths)
    first, second = padded[:, 0::2], padded[:, 1::2]
    energy = torch.maximum(frame_energy(first), frame_energy(second))[:, :, None]
    recent = torch.cat([energy, (first + second) / 2], 2)
    recent = torch.cat([recent[:, :1].expand(-1, online.PAST_STEPS, -1), recent], 1)

    def latest(combine: Any, values: Tensor, length: int) -> Tensor:
        return online.running(combine, values[:, online.PAST_STEPS + 1 - length :], length)

    peak = latest(torch.maximum, recent[:, :, :1], online.MEMORY_STEPS)
    level = peak - online.LEVEL_BELOW_PEAK_NATS
    sums = online.running(torch.add, recent[:, :, 1:], online.SMOOTHING_STEPS)
    floor = online.running(torch.minimum, sums / online.SMOOTHING_STEPS, online.MEMORY_STEPS)
    mean = latest(torch.add, recent[:, :, 1:], online.MEAN_STEPS) / online.MEAN_STEPS
    first, second, floor, mean = (
        (cells - level).clamp(min=LEAST_RELATIVE_NATS) for cells in (first, second, floor, mean)
    )
    usual = floor + online.USUAL_CELL_NATS
    groups = [
        first - usual,
        first - USUAL_RELATIVE_NATS,
        second - usual,
        second - USUAL_RELATIVE_NATS,
        mean - usual,
    ]
    hidden = INPUT_SCALE * torch.cat(groups, 2) @ weights["steps"].T + weights["input_bias"]
    is_real = STEP_FRAMES * torch.arange(hidden.shape[1], device=noisy.device) < lengths[:, None]
    hidden = _blocks(weights, hidden, is_real, online.look_aheads(len(weights["taps"])), precision)
    relative = torch.cat([first, second], 2).reshape(padded.shape)
    return _outputs(weights, hidden, relative[:, : noisy.shape[1]])


def _in_whole_steps(noisy: Tensor, lengths: Tensor) -> Tensor:
    """An even number of frames, with each item's last frame repeated in place of its padding."""
    frames = (noisy.shape[1] + 1) // STEP_FRAMES * STEP_FRAMES
    places = torch.arange(frames, device=noisy.device)
    return rows_at(noisy, torch.minimum(places, lengths[:, None] - 1))


def _normalised(hidden: Tensor, scale: Tensor | float = 1.0) -> Tensor:
    power = torch.linalg.vector_norm(hidden, dim=-1, keepdim=True) ** 2 / hidden.shape[-1]
    return hidden * (scale * torch.rsqrt(power + NORM_FLOOR))


def _blocks(
    weights: Weights,
    hidden: Tensor,
    is_real: Tensor,
    look_aheads: list[int],
    precision: torch.dtype | None,
    shifts: list[Tensor] | None = None,
) -> Tensor:
    """(batch, steps, width) through the residual blocks. The large products use `precision`."""
    precision = precision or hidden.dtype
    real = is_real[:, :, None].to(hidden.dtype)
    taps = weights["taps"].to(precision).unbind()
    back = weights["back"].to(precision).unbind()
    bias = weights["bias"].unbind()
    context = weights["context"].unbind() if "context" in weights else None
    for block, dilation in enumerate(online.dilations(len(taps))):
        now = _normalised(hidden, real)
        shift = bias[block]
        if context is not None:
            mean = now.sum(1, keepdim=True) / real.sum(1, keepdim=True)
            shift = shift + mean @ context[block].T
        if shifts is not None:
            shifts.append(shift)
        splice = _QuickSplice.apply if now.requires_grad else _spliced
        spliced = splice(now.to(precision), dilation, look_aheads[block])
        inner = spliced @ taps[block].T + shift.to(precision)
        hidden = hidden + torch.relu_(inner) @ back[block].T
    return hidden


def _spliced(now: Tensor, dilation: int, ahead: int) -> Tensor:
    """Three steps side by side, the last of them `ahead` of the present. Zeros lie beyond."""
    padded = functional.pad(now, (0, 0, 2 * dilation - ahead, ahead))
    taps = padded[:, : -2 * dilation], padded[:, dilation:-dilation], padded[:, 2 * dilation :]
    return torch.cat(taps, 2)


class _QuickSplice(torch.autograd.Function):
    """`_spliced` with a gradient that fills one array, where autograd's would fill three."""

    @staticmethod
    def forward(context: Any, now: Tensor, dilation: int, ahead: int) -> Tensor:
        context.reach = dilation, ahead
        return _spliced(now, dilation, ahead)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        dilation, ahead = context.reach
        early, middle, late = gradients[0].chunk(3, 2)
        padded = functional.pad(early, (0, 0, 0, 2 * dilation))
        padded[:, dilation:-dilation] += middle
        padded[:, 2 * dilation :] += late
        return padded.narrow(1, 2 * dilation - ahead, early.shape[1]), None, None


def _outputs(weights: Weights, hidden: Tensor, relative: Tensor) -> Output:
    """As `output.read_outputs`."""
    outputs = _normalised(hidden) @ weights["output"].T + weights["output_bias"]
    bins = weights["output"].shape[0] // (STEP_FRAMES * CELL_OUTPUTS)
    cells = outputs.reshape(hidden.shape[0], -1, CELL_OUTPUTS, bins)[:, : relative.shape[1]]
    log_odds, gate, speech, log_variance = cells.permute(2, 0, 1, 3).contiguous().unbind()
    excess = relative - (SPEECH_SCALE_NATS * speech + USUAL_RELATIVE_NATS)
    variance = torch.exp(log_variance.clamp(max=GREATEST_LOG_VARIANCE)) + LEAST_VARIANCE
    return Output(log_odds, -torch.sigmoid(gate) * functional.softplus(excess), variance)
