"""The mask network and its inference. `torch_network.py` holds its torch twin.

The network takes two frames a step, which halves its cost. A step passes through residual blocks:
normalise, convolve over time with three dilated taps, add a projection of the window's mean, ReLU,
project back. Every input is a difference of log energies, so the level drops out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32, sigmoid
from kaldi_mf.base.part import Part, array
from kaldi_mf.features.level import level
from kaldi_mf.features.windows import in_windows

if TYPE_CHECKING:
    from kaldi_mf.kernels.residual import Blocks

WINDOW_FRAMES = 600
DEEPEST = -22.0
INPUT_SCALE = 0.3
DILATIONS = (1, 2, 4, 8, 1, 2, 4, 1)
QUANTILES = np.array([0.15, 0.5, 0.9])
NORM_FLOOR = 1e-5
# Each cell has four outputs: mask logit, gate logit, hidden speech and log variance.
OUTPUTS = 4
SPEECH_SCALE, SPEECH_OFFSET = 3.0, -5.0
VARIANCE_FLOOR = 1e-3


class NetworkOutput(NamedTuple):
    """What the network says of each cell. All are (frames, bins)."""

    log_odds: Array
    """That the speech is stronger than the noise."""
    gain: Array
    """Expected clean value minus the observed one; never positive."""
    variance: Array
    """Expected squared error of that."""


class Inputs(NamedTuple):
    """What the network reads of one window. The frames are padded to an even number."""

    relative: Array
    """(frames, bins) features minus the level."""
    steps: Array
    """(frames / 2, 4 * bins): each frame above the noise floor, and below the level."""
    summary: Array
    """(3 * bins,): the floor's shape, and each bin's median and peak above the floor."""


def inputs(noisy: Array) -> Inputs:
    """Describe one window without its level."""
    relative = np.maximum(noisy - level(noisy), DEEPEST)
    floor, median, peak = np.sort(relative, axis=0)[(QUANTILES * len(noisy)).astype(int)]
    if len(relative) % 2:
        relative = np.vstack([relative, relative[-1:]])
    frames = np.hstack([relative - floor - 1, relative - SPEECH_OFFSET])
    summary = np.concatenate([floor - SPEECH_OFFSET, median - floor - 1, peak - floor - 3])
    steps = frames.reshape(len(frames) // 2, -1)
    return Inputs(relative, INPUT_SCALE * steps, INPUT_SCALE * summary)


@dataclass(frozen=True, eq=False)
class Network(Part):
    """Weights, as (outputs, inputs), for L blocks of width W."""

    NAME = "network"
    STORED_AS = "<f2"

    steps: Array = array("W 4*D")
    summary: Array = array("W 3*D")
    input_bias: Array = array("W")
    taps: Array = array("L W 3*W")
    context: Array = array("L W W")
    bias: Array = array("L W")
    back: Array = array("L W W")
    output: Array = array("8*D W")
    output_bias: Array = array("8*D")

    def output_for(self, noisy: Array) -> NetworkOutput:
        """Judge every cell. Each window has its own level and noise floor."""
        parts = in_windows(lambda frames: self._run(noisy[frames]), len(noisy), WINDOW_FRAMES)
        return NetworkOutput(*parts)

    @cached_property
    def _blocks(self) -> "Blocks":
        from kaldi_mf.kernels.residual import Blocks  # Numba is slow to import

        arrays = self.steps, self.taps, self.context, self.bias, self.back, self.output
        return Blocks(*arrays, np.resize(DILATIONS, len(self.taps)), NORM_FLOOR)

    def _run(self, noisy: Array) -> NetworkOutput:
        relative, steps, summary = inputs(noisy)
        outputs = self._blocks.run(steps, self.summary @ summary + self.input_bias)
        cells = (outputs + self.output_bias).reshape(len(relative), OUTPUTS, -1)[: len(noisy)]
        mask, gate, speech, log_variance = as_float32(cells.transpose(1, 0, 2))
        excess = relative[: len(noisy)] - (SPEECH_SCALE * speech + SPEECH_OFFSET)
        depth = np.maximum(excess, 0) + np.log(1 + np.exp(-np.abs(excess)))
        variance = np.exp(np.minimum(log_variance, 5)) + VARIANCE_FLOOR
        return NetworkOutput(mask, -sigmoid(gate) * depth, variance)
