"""The network that sees whole windows of an utterance, for one filterbank.

A step of two frames passes through residual blocks: normalise, convolve over time with three
dilated taps, add a projection of the window's mean, ReLU, project back. Every input is a difference
of log energies, so the level drops out. `module.py` holds the same network in torch.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.part import Part, array
from kaldi_mf.features.level import level
from kaldi_mf.features.windows import in_windows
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
    from kaldi_mf.kernels.residual import Blocks

WINDOW_FRAMES = 600
OVERLAP_FRAMES = 60
QUANTILES = (0.15, 0.5, 0.9)  # of each bin over the window: its noise floor, median and peak
# Typical heights above the floor, which are subtracted so that the inputs lie about zero.
USUAL_CELL_NATS = 1.0
USUAL_PEAK_NATS = 3.0


class Inputs(NamedTuple):
    """What the network reads of one window."""

    relative: Array
    """(frames, bins) features minus the level."""
    steps: Array
    """(steps, 4 * bins): each frame above the noise floor, and below the level."""
    summary: Array
    """(3 * bins,): the floor's shape, and each bin's median and peak above the floor."""


def inputs(noisy: Array) -> Inputs:
    """Describe one window of (frames, bins) log power without its level."""
    relative = np.maximum(noisy - level(noisy), LEAST_RELATIVE_NATS)
    ranks = [int(quantile * len(noisy)) for quantile in QUANTILES]
    floor, median, peak = np.sort(relative, axis=0)[ranks]
    even = np.vstack([relative, relative[-1:]]) if len(relative) % STEP_FRAMES else relative
    frames = np.hstack([even - floor - USUAL_CELL_NATS, even - USUAL_RELATIVE_NATS])
    steps = frames.reshape(len(frames) // STEP_FRAMES, -1)
    summary = np.concatenate(
        [
            floor - USUAL_RELATIVE_NATS,
            median - floor - USUAL_CELL_NATS,
            peak - floor - USUAL_PEAK_NATS,
        ]
    )
    return Inputs(relative, INPUT_SCALE * steps, INPUT_SCALE * summary)


@dataclass(frozen=True, eq=False)
class Network(Part):
    """Weights, as (outputs, inputs), for D bins and L blocks of width W."""

    NAME = "network"
    STORED_AS = "<f2"
    INPUT_GROUPS: ClassVar = {"steps": (0, 1, 0, 1), "summary": (1, 0, 0)}
    """For each input matrix, its groups of D inputs. 1 marks those that move with a bin's gain."""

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
        """Judge every cell of (frames, bins) log power. Each window has its own level and floor."""

        def window(frames: slice) -> NetworkOutput:
            relative, steps, summary = inputs(noisy[frames])
            outputs = self._blocks.run(steps, self.summary @ summary + self.input_bias)
            return read_outputs(outputs + self.output_bias, relative)

        return NetworkOutput(*in_windows(window, len(noisy), WINDOW_FRAMES, OVERLAP_FRAMES))

    @cached_property
    def _blocks(self) -> "Blocks":
        from kaldi_mf.kernels.residual import Blocks  # Numba is slow to import

        arrays = self.steps, self.taps, self.context, self.bias, self.back, self.output
        return Blocks(*arrays, np.resize(DILATIONS, len(self.taps)), NORM_FLOOR)
