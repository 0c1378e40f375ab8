"""The network that looks only four steps ahead, for one filterbank, and its live state.

It has the blocks of `offline.py`, without the window's mean. Three of them have a tap in the
future, and the others look only back. The level and the noise floor are those of the last 1.3 s,
and the taps reach back 0.8 s more, so nothing older has any effect.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.part import Part, array
from kaldi_mf.features.level import frame_energy
from kaldi_mf.network.output import (
    DILATIONS,
    INPUT_SCALE,
    LEAST_RELATIVE_NATS,
    NORM_FLOOR,
    STEP_FRAMES,
    USUAL_RELATIVE_NATS,
    NetworkOutput,
    read_outputs,
)

if TYPE_CHECKING:
    from kaldi_mf.kernels.live import LiveBlocks

STEPS_AHEAD = {0: 1, 1: 2, 4: 1}  # of the blocks whose last tap lies in the future
# These three are powers of two, which `running` needs.
MEMORY_STEPS = 64  # the level is the greatest energy of so many steps, and the floor their least
SMOOTHING_STEPS = 4  # the floor is found in means of so many steps
MEAN_STEPS = 32
PAST_STEPS = MEMORY_STEPS + SMOOTHING_STEPS - 2  # before a step, that its inputs depend on
LEVEL_BELOW_PEAK_NATS = 0.5  # brings the level near that of the offline network
USUAL_CELL_NATS = 1.3  # a cell's typical height above the floor
CHUNK_STEPS = 96  # the kernel takes no more at once, so that its arrays stay in the cache


def dilations(blocks: int) -> list[int]:
    """For each block, the steps between its taps."""
    return [DILATIONS[block % len(DILATIONS)] for block in range(blocks)]


def look_aheads(blocks: int) -> list[int]:
    """For each block, how many steps ahead its last tap lies."""
    return [STEPS_AHEAD.get(block, 0) for block in range(blocks)]


def running(combine: Callable[[Any, Any], Any], values: Any, length: int) -> Any:
    """Combine each run of `length` rows, by doubling: (..., n, k) to (..., n - length + 1, k).

    It takes arrays and tensors, and its rounding does not depend on where the rows start.
    """
    span = 1
    while span < length:
        values = combine(values[..., span:, :], values[..., :-span, :])
        span *= 2
    return values


@dataclass(frozen=True, eq=False)
class OnlineNetwork(Part):
    """Weights, as (outputs, inputs), for D bins and L blocks of width W."""

    NAME = "online-network"
    STORED_AS = "<f2"
    INPUT_GROUPS: ClassVar = {"steps": (0, 1, 0, 1, 0)}
    """Each of two frames above the floor and below the level; the recent mean above the floor."""

    steps: Array = array("W 5*D")
    input_bias: Array = array("W")
    taps: Array = array("L W 3*W")
    bias: Array = array("L W")
    back: Array = array("L W W")
    output: Array = array("8*D W")
    output_bias: Array = array("8*D")

    def output_for(self, noisy: Array) -> NetworkOutput:
        """Judge every cell of (frames, bins) log power, exactly as a live state would."""
        state = LiveState(self)
        parts = zip(state.accept(noisy), state.finish(), strict=True)
        return NetworkOutput(*map(np.concatenate, parts))

    @cached_property
    def blocks(self) -> "LiveBlocks":
        """The weights, laid out for the kernel."""
        from kaldi_mf.kernels.live import LiveBlocks  # Numba is slow to import

        count = len(self.taps)
        return LiveBlocks(self.arrays(), dilations(count), look_aheads(count), NORM_FLOOR)


class LiveState:
    """One recording on its way through the online network. Its size does not grow."""

    def __init__(self, network: OnlineNetwork) -> None:
        self._blocks = network.blocks
        self._bins = network.steps.shape[1] // len(network.INPUT_GROUPS["steps"])
        self._history = self._blocks.empty_history()
        self._steps_fed = 0
        self._odd_frame = np.zeros((0, self._bins), np.float32)
        self._waiting = np.zeros((0, self._bins), np.float32)
        """The frames that went in and have no output yet, less their level."""
        self._past: Array | None = None
        """(PAST_STEPS, 1 + bins) the latest steps' energies and mean cells."""

    def accept(self, noisy: Array) -> NetworkOutput:
        """Take (frames, bins) log power, and judge the frames whose look-ahead is complete."""
        frames = np.concatenate([self._odd_frame, noisy])
        even = len(frames) - len(frames) % STEP_FRAMES
        self._odd_frame = frames[even:].copy()
        size = CHUNK_STEPS * STEP_FRAMES
        parts = [
            self._feed(frames[start : min(start + size, even)]) for start in range(0, even, size)
        ]
        return self._joined(parts)

    def finish(self) -> NetworkOutput:
        """Judge the frames that still wait."""
        left = len(self._waiting) + len(self._odd_frame)
        parts = []
        if len(self._odd_frame):
            parts.append(self._feed(np.repeat(self._odd_frame, STEP_FRAMES, axis=0)))
        nothing = np.zeros((self._blocks.delay, self._blocks.inputs), np.float32)
        parts.append(self._run(nothing, last_step=self._steps_fed - 1))
        return NetworkOutput(*(values[:left] for values in self._joined(parts)))

    def _joined(self, parts: list[NetworkOutput]) -> NetworkOutput:
        if len(parts) == 1:
            return parts[0]
        none = NetworkOutput(*np.zeros((3, 0, self._bins), np.float32))
        return NetworkOutput(*map(np.concatenate, zip(none, *parts, strict=True)))

    def _feed(self, noisy: Array) -> NetworkOutput:
        relative, steps = self._inputs(noisy)
        self._waiting = np.concatenate([self._waiting, relative])
        return self._run(steps, last_step=self._steps_fed + len(steps) - 1)

    def _inputs(self, noisy: Array) -> tuple[Array, Array]:
        """The (frames, bins) cells less their level, and the network's (steps, 5 * bins) input."""
        pairs = noisy.reshape(-1, STEP_FRAMES, self._bins)
        energy = frame_energy(noisy).reshape(-1, STEP_FRAMES).max(axis=1, keepdims=True)
        recent = np.hstack([energy, (pairs[:, 0] + pairs[:, 1]) / 2])
        past = np.repeat(recent[:1], PAST_STEPS, axis=0) if self._past is None else self._past
        recent = np.concatenate([past, recent])
        self._past = recent[-PAST_STEPS:]

        count = len(pairs)
        level = running(np.maximum, recent[:, :1], MEMORY_STEPS)[-count:] - LEVEL_BELOW_PEAK_NATS
        smooth = running(np.add, recent[:, 1:], SMOOTHING_STEPS) / SMOOTHING_STEPS
        floor = running(np.minimum, smooth, MEMORY_STEPS)
        mean = running(np.add, recent[:, 1:], MEAN_STEPS)[-count:] / MEAN_STEPS
        cells = np.stack([pairs[:, 0], pairs[:, 1], floor, mean])
        first, second, floor, mean = np.maximum(cells - level, LEAST_RELATIVE_NATS)
        usual = floor + USUAL_CELL_NATS
        groups = [
            first - usual,
            first - USUAL_RELATIVE_NATS,
            second - usual,
            second - USUAL_RELATIVE_NATS,
            mean - usual,
        ]
        relative = np.hstack([first, second]).reshape(noisy.shape)
        return relative, INPUT_SCALE * np.hstack(groups)

    def _run(self, steps: Array, last_step: int) -> NetworkOutput:
        outputs = self._blocks.run(steps, self._history, self._steps_fed, last_step)
        before_start = max(0, self._blocks.delay - self._steps_fed)
        self._steps_fed += len(steps)
        outputs = outputs[before_start:]
        ready = STEP_FRAMES * len(outputs)
        relative, self._waiting = self._waiting[:ready], self._waiting[ready:]
        return read_outputs(outputs, relative)
