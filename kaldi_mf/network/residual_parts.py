"""What the two residual designs share without torch: their sizes, and their last layer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.layout import Layout
from kaldi_mf.network.contract import NetworkConfig, NetworkOutput, Shapes
from kaldi_mf.network.grid import CONDITIONS, GRID, INPUT_SCALE, Bridge, bridge

STEP_FRAMES = 2  # a network takes two frames at a time, which halves its cost
DILATIONS = (1, 2, 4, 8, 1, 2, 4, 1)  # steps between a block's three taps; they repeat
NORM_FLOOR = 1e-5
LEAST_RELATIVE_NATS = -22.0  # cells further below the level are read as lying here
# Each cell has four outputs: mask logit, gate logit, hidden speech and log variance.
CELL_OUTPUTS = 4
SPEECH_OUTPUT = 2
ROWS_A_BIN = STEP_FRAMES * CELL_OUTPUTS  # of the last layer
SPEECH_SCALE_NATS = 3.0
USUAL_RELATIVE_NATS = -5.0  # about where a cell lies below the level
GREATEST_LOG_VARIANCE = 5.0
LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, kw_only=True)
class ResidualConfig(NetworkConfig):
    """Weights for any filterbank are stored for the bands of `grid.py`, and folded for use."""

    INPUT_GROUPS: ClassVar[dict[str, tuple[int, ...]]]
    """For each input matrix, its groups of one input a bin. 1 marks those that a gain moves."""

    width: int = 192
    blocks: int = 8

    def shapes(self) -> Shapes:
        """Matrices are (outputs, inputs)."""
        width, blocks, bins = self.width, self.blocks, self.bins or GRID.bins
        inputs = {name: (width, len(groups) * bins) for name, groups in self.INPUT_GROUPS.items()}
        return {
            **inputs,
            "input_bias": (width,),
            **({} if self.bins else {"conditions": (width, CONDITIONS)}),
            "taps": (blocks, width, 3 * width),
            **({"context": (blocks, width, width)} if "summary" in inputs else {}),
            "bias": (blocks, width),
            "back": (blocks, width, width),
            "output": (ROWS_A_BIN * bins, width),
            "output_bias": (ROWS_A_BIN * bins,),
        }

    def dilations(self) -> list[int]:
        """For each block, the steps between its taps."""
        return [DILATIONS[block % len(DILATIONS)] for block in range(self.blocks)]

    def look_aheads(self) -> list[int]:
        """For each block, how many steps ahead its last tap lies."""
        return self.dilations()

    def folded(self, weights: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
        return self.through_bridge(weights, bridge(layout))

    def through_bridge(self, weights: Mapping[str, Any], bands: Bridge) -> dict[str, Any]:
        """The weights for the bridge's filterbank. They and the bridge are arrays, or tensors."""
        result = {name: values for name, values in weights.items() if name != "conditions"}
        input_bias = weights["input_bias"] + weights["conditions"] @ bands.conditions
        for name, groups in self.INPUT_GROUPS.items():
            matrix = weights[name].reshape(-1, GRID.bins) @ bands.to_grid.T
            matrix = matrix.reshape(self.width, len(groups), -1)
            moving = [number for number, moves in enumerate(groups) if moves]
            input_bias = input_bias - INPUT_SCALE * (matrix @ bands.offset)[:, moving].sum(1)
            result[name] = matrix.reshape(self.width, -1)
        output = bands.from_grid.T @ weights["output"].reshape(ROWS_A_BIN, GRID.bins, self.width)
        output_bias = weights["output_bias"].reshape(ROWS_A_BIN, GRID.bins) @ bands.from_grid
        output_bias[SPEECH_OUTPUT::CELL_OUTPUTS] += bands.offset / SPEECH_SCALE_NATS
        return result | {
            "input_bias": input_bias,
            "output": output.reshape(-1, self.width),
            "output_bias": output_bias.reshape(-1),
        }


def read_outputs(outputs: Array, relative: Array) -> NetworkOutput:
    """From the last layer's (steps, 8 * bins) values and the (frames, bins) cells less the level.

    The network guesses the speech that the noise hides. A gate says how far the cell comes down
    towards that guess, and a cell that is already below it stays.
    """
    from kaldi_mf.kernels import gains  # Numba is slow to import

    cells = as_float32(outputs).reshape(-1, CELL_OUTPUTS, relative.shape[1])
    constants = SPEECH_SCALE_NATS, USUAL_RELATIVE_NATS, GREATEST_LOG_VARIANCE, LEAST_VARIANCE
    judged = gains.judged(cells, as_float32(relative), constants)
    return NetworkOutput(log_odds=judged[0], gain=judged[1], variance=judged[2])
