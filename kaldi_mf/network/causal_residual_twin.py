"""The config of `causal_residual.py`, its twin in NumPy and Numba, and its live state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.layout import Layout
from kaldi_mf.network.contract import NetworkOutput, NetworkTwin, Reach
from kaldi_mf.network.grid import INPUT_SCALE
from kaldi_mf.network.residual_parts import (
    LEAST_RELATIVE_NATS,
    NORM_FLOOR,
    STEP_FRAMES,
    USUAL_RELATIVE_NATS,
    ResidualConfig,
    read_outputs,
)

STEPS_AHEAD = {0: 1, 1: 2, 4: 1}  # of the blocks whose last tap lies in the future
# These three are powers of two, which `running` needs.
MEMORY_STEPS = 64  # the level is the greatest energy of so many steps, and the floor their least
SMOOTHING_STEPS = 4  # the floor is found in means of so many steps
MEAN_STEPS = 32
PAST_STEPS = MEMORY_STEPS + SMOOTHING_STEPS - 2  # before a step, that its inputs depend on
LEVEL_BELOW_PEAK_NATS = 0.5  # brings the level near that of the offline network
USUAL_CELL_NATS = 1.3  # a cell's typical height above the floor
CHUNK_STEPS = 48  # the kernels take no more at once, so that their arrays stay in the cache


def running(combine: Callable[[Any, Any], Any], values: Any, length: int) -> Any:
    """Combine each run of `length` rows, by doubling: (..., n, k) to (..., n - length + 1, k).

    It takes arrays and tensors, and its rounding does not depend on where the rows start.
    """
    span = 1
    while span < length:
        values = combine(values[..., span:, :], values[..., :-span, :])
        span *= 2
    return values


@dataclass(frozen=True, kw_only=True)
class Config(ResidualConfig):
    """It reads two frames above the floor and below the level, and the recent mean."""

    DESIGN = "causal-residual"
    INPUT_GROUPS: ClassVar = {"steps": (0, 1, 0, 1, 0)}

    def look_aheads(self) -> list[int]:
        return [STEPS_AHEAD.get(block, 0) for block in range(self.blocks)]

    @property
    def reach(self) -> Reach:
        behind = PAST_STEPS + 2 * sum(self.dilations())
        return Reach(STEP_FRAMES * behind, STEP_FRAMES * sum(self.look_aheads()), STEP_FRAMES)


class Twin(NetworkTwin):
    """Its layers run in `kernels/live.py`. They hold no state, so all recordings share them."""

    def __init__(self, config: Config, weights: Mapping[str, Array], layout: Layout) -> None:
        from kaldi_mf.kernels import live, live_levels  # Numba is slow to import

        super().__init__(config, weights, layout)
        settings = live_levels.Settings(
            SMOOTHING_STEPS, MEAN_STEPS, LEVEL_BELOW_PEAK_NATS, LEAST_RELATIVE_NATS,
            USUAL_CELL_NATS, USUAL_RELATIVE_NATS, INPUT_SCALE,
        )  # fmt: skip
        self.inputs = partial(live_levels.inputs, settings=settings)
        self.normalised = live.normalised
        self.first = live.Linear(weights["steps"], weights["input_bias"])
        layers = weights["taps"], weights["bias"][:, None], weights["back"]
        self.trunk = live.LiveBlocks(*layers, config.dilations(), config.look_aheads(), NORM_FLOOR)
        self.last = live.Linear(weights["output"], weights["output_bias"])

    def output_for(self, noisy: Array, spectrum: Array | None = None) -> NetworkOutput:
        state = self.start()
        return _joined([state.accept(noisy, spectrum), state.finish()], self.layout.bins)

    def start(self) -> "State":
        return State(self)


class Queue:
    """Rows that wait for the look-ahead."""

    def __init__(self, *row_shape: int) -> None:
        self._rows = np.zeros((0, *row_shape), np.float32)

    def __len__(self) -> int:
        return len(self._rows)

    def put(self, rows: Array) -> None:
        """Add rows at the end."""
        self._rows = np.concatenate([self._rows, rows])

    def take(self, count: int) -> Array:
        """Remove so many from the front."""
        taken, self._rows = self._rows[:count], self._rows[count:]
        return taken


class State:
    """One recording on its way through the network. Its size does not grow."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self._bins = twin.layout.bins
        self._levels = np.zeros((3, MEMORY_STEPS, self._bins), np.float32)
        self._history = twin.trunk.empty_history()
        self._steps_fed = 0
        self._odd_frame: list[Array] = []
        """A frame that waits for the other of its step, and its spectrum if it has one."""
        self._waiting = Queue(self._bins)
        """The frames that went in and have no output yet, less their level."""

    def accept(self, noisy: Array, spectrum: Array | None = None) -> NetworkOutput:
        """Take (frames, bins) log power, and judge the frames whose look-ahead is complete."""
        given = [noisy] if spectrum is None else [noisy, spectrum]
        if self._odd_frame:
            given = [np.concatenate(both) for both in zip(self._odd_frame, given, strict=True)]
        count = len(given[0])
        even = count - count % STEP_FRAMES
        self._odd_frame = [frames[even:].copy() for frames in given] if even < count else []
        size = CHUNK_STEPS * STEP_FRAMES
        chunks = (slice(start, min(start + size, even)) for start in range(0, even, size))
        parts = [self._feed(*(frames[chunk] for frames in given)) for chunk in chunks]
        return _joined(parts, self._bins)

    def finish(self) -> NetworkOutput:
        """Judge the frames that still wait."""
        left = len(self._waiting) + bool(self._odd_frame)
        parts = []
        if self._odd_frame:
            parts.append(self._feed(*(frame.repeat(STEP_FRAMES, 0) for frame in self._odd_frame)))
        nothing = np.zeros((self._twin.trunk.delay, self._twin.config.width), np.float32)
        parts.append(self._through_trunk(nothing, has_ended=True))
        return NetworkOutput(*(values[:left] for values in _joined(parts, self._bins)))

    def _feed(self, noisy: Array, spectrum: Array | None = None) -> NetworkOutput:
        """Take whole steps."""
        relative, groups = self._twin.inputs(as_float32(noisy), self._steps_fed, self._levels)
        self._waiting.put(relative)
        return self._through_trunk(self._before_trunk(groups, relative, spectrum), has_ended=False)

    def _through_trunk(self, hidden: Array, has_ended: bool) -> NetworkOutput:
        twin = self._twin
        hidden = twin.trunk.run(hidden, self._history, self._steps_fed, has_ended)
        before_start = max(0, twin.trunk.delay - self._steps_fed)
        self._steps_fed += len(hidden)
        hidden = twin.normalised(hidden[before_start:], NORM_FLOOR)
        if not len(hidden):
            return _joined([], self._bins)
        return self._after_trunk(hidden, self._waiting.take(STEP_FRAMES * len(hidden)))

    def _before_trunk(self, groups: Array, relative: Array, spectrum: Array | None) -> Array:
        """The trunk's (steps, width) input, from the (steps, 5, bins) groups of `Config`."""
        return self._twin.first(groups.reshape(len(groups), -1))

    def _after_trunk(self, hidden: Array, relative: Array) -> NetworkOutput:
        """From its normalised (steps, width) result, and those steps' (frames, bins) cells."""
        return read_outputs(self._twin.last(hidden), relative)


def _joined(parts: list[NetworkOutput], bins: int) -> NetworkOutput:
    if len(parts) == 1:
        return parts[0]
    none = NetworkOutput(*np.zeros((3, 0, bins), np.float32))
    return NetworkOutput(*map(np.concatenate, zip(none, *parts, strict=True)))
