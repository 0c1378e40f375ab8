"""What a live network reads: the cells against the recording's recent level, floor and mean."""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel

GROUPS = 5


class Settings(NamedTuple):
    """The constants of the same names in `network/causal_residual_twin.py`."""

    smoothing_steps: int
    mean_steps: int
    level_below_peak_nats: float
    least_relative_nats: float
    usual_cell_nats: float
    usual_relative_nats: float
    input_scale: float


@kernel
def inputs(
    noisy: Array, first_step: int, history: Array, settings: Settings
) -> tuple[Array, Array]:
    """For (2 * steps, bins) log power: the same less its level, and the (steps, 5, bins) groups.

    They are those of `network/causal_residual.py`. `history` is (3, slots, bins), and has step s
    in slot s modulo their number: its mean cells, those smoothed, and its energy. The level and
    the floor are those of all the slots.
    """
    steps, bins = len(noisy) // 2, noisy.shape[1]
    relative = np.empty_like(noisy)
    groups = np.empty((steps, GROUPS, bins), np.float32)
    floor, mean = np.empty(bins, np.float32), np.empty(bins, np.float32)
    least, scale = settings.least_relative_nats, settings.input_scale
    for t in range(steps):
        step = first_step + t
        _remember(noisy[2 * t], noisy[2 * t + 1], step, settings.smoothing_steps, history)
        _mean_of_latest(history[0], step, settings.mean_steps, mean)
        _least(history[1], floor)
        level = history[2, :, 0].max() - settings.level_below_peak_nats
        for b in range(bins):
            usual = max(floor[b] - level, least) + settings.usual_cell_nats
            for frame in range(2):
                cell = max(noisy[2 * t + frame, b] - level, least)
                relative[2 * t + frame, b] = cell
                groups[t, 2 * frame, b] = scale * (cell - usual)
                groups[t, 2 * frame + 1, b] = scale * (cell - settings.usual_relative_nats)
            groups[t, 4, b] = scale * (max(mean[b] - level, least) - usual)
    return relative, groups


@kernel
def _remember(first: Array, second: Array, step: int, smoothing: int, history: Array) -> None:
    """Put a step's two frames into the history. The first step stands in for those before it."""
    means, smooth, energies = history[0], history[1], history[2, :, 0]
    slots = len(means)
    energy = max(_energy(first), _energy(second))
    for slot in range(step % slots, step % slots + 1 if step else slots):
        energies[slot] = energy
        for b in range(len(first)):
            means[slot, b] = smooth[slot, b] = (first[b] + second[b]) / 2
    _mean_of_latest(means, step, smoothing, smooth[step % slots])


@kernel
def _least(rows: Array, out: Array) -> None:
    for b in range(len(out)):
        out[b] = np.inf
    for row in range(len(rows)):
        for b in range(len(out)):
            out[b] = min(out[b], rows[row, b])


@kernel
def _energy(frame: Array) -> float:
    """The log of its mean power."""
    peak, summed = frame.max(), np.float32(0)
    for cell in frame:
        summed += np.exp(cell - peak)
    return float(peak + np.log(summed / len(frame)))


@kernel
def _mean_of_latest(means: Array, step: int, count: int, out: Array) -> None:
    for b in range(len(out)):
        out[b] = 0
    for back in range(count):
        row = means[(step - back) % len(means)]
        for b in range(len(out)):
            out[b] += row[b]
    for b in range(len(out)):
        out[b] /= count
