"""Networks for any filterbank: stored for the bands of `grid.py`, and folded on loading."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.part import Part, array
from kaldi_mf.features.layout import Layout
from kaldi_mf.network.grid import CONDITIONS, GRID, Bridge, bridge
from kaldi_mf.network.offline import Network
from kaldi_mf.network.online import OnlineNetwork
from kaldi_mf.network.output import (
    CELL_OUTPUTS,
    INPUT_SCALE,
    SPEECH_OUTPUT,
    SPEECH_SCALE_NATS,
    STEP_FRAMES,
)

ROWS_A_BIN = STEP_FRAMES * CELL_OUTPUTS  # of the last layer
Kind = type[Network] | type[OnlineNetwork]


def folded(weights: Mapping[str, Any], kind: Kind, bands: Bridge) -> dict[str, Any]:
    """The weights of a `kind` for one filterbank. They and the bridge are arrays, or tensors."""
    result = {name: values for name, values in weights.items() if name != "conditions"}
    input_bias = weights["input_bias"] + weights["conditions"] @ bands.conditions
    width = len(input_bias)
    for name, groups in kind.INPUT_GROUPS.items():
        matrix = (weights[name].reshape(-1, GRID.bins) @ bands.to_grid.T).reshape(
            width, len(groups), -1
        )
        moving = [number for number, moves in enumerate(groups) if moves]
        input_bias = input_bias - INPUT_SCALE * (matrix @ bands.offset)[:, moving].sum(1)
        result[name] = matrix.reshape(width, -1)
    output = bands.from_grid.T @ weights["output"].reshape(ROWS_A_BIN, GRID.bins, width)
    output_bias = weights["output_bias"].reshape(ROWS_A_BIN, GRID.bins) @ bands.from_grid
    output_bias[SPEECH_OUTPUT::CELL_OUTPUTS] += bands.offset / SPEECH_SCALE_NATS
    return result | {
        "input_bias": input_bias,
        "output": output.reshape(-1, width),
        "output_bias": output_bias.reshape(-1),
    }


def unfolded(network: Network | OnlineNetwork, layout: Layout) -> dict[str, Array]:
    """The smallest weights on the grid that fold to this network, as nearly as any do."""
    bands = bridge(layout)
    weights = network.arrays()
    width = len(network.input_bias)
    reading = np.linalg.pinv(bands.to_grid.T, rcond=0.05)
    writing = np.linalg.pinv(bands.from_grid.T, rcond=0.05)
    for name in network.INPUT_GROUPS:
        weights[name] = (weights[name].reshape(-1, layout.bins) @ reading).reshape(width, -1)
    output = writing @ network.output.reshape(ROWS_A_BIN, layout.bins, width)
    output_bias = network.output_bias.reshape(ROWS_A_BIN, layout.bins).copy()
    output_bias[SPEECH_OUTPUT::CELL_OUTPUTS] -= bands.offset / SPEECH_SCALE_NATS
    weights["output"] = output.reshape(-1, width)
    weights["output_bias"] = (output_bias @ writing.T).reshape(-1)
    weights["conditions"] = np.zeros((width, CONDITIONS))
    offsets_share = folded(weights, type(network), bands)["input_bias"] - network.input_bias
    weights["input_bias"] = network.input_bias - offsets_share
    return {name: as_float32(values) for name, values in weights.items()}


@dataclass(frozen=True, eq=False)
class OnGrid(Part):
    """What the two networks for any filterbank share."""

    STORED_AS = "<f2"
    FOLDS_TO: ClassVar[Kind]

    steps: Array = array("W N")
    input_bias: Array = array("W")
    conditions: Array = array(f"W {CONDITIONS}")
    taps: Array = array("L W 3*W")
    bias: Array = array("L W")
    back: Array = array("L W W")
    output: Array = array(f"{ROWS_A_BIN * GRID.bins} W")
    output_bias: Array = array(f"{ROWS_A_BIN * GRID.bins}")

    def for_layout(self, layout: Layout) -> Network | OnlineNetwork:
        """The network for that filterbank."""
        return self.FOLDS_TO(**folded(self.arrays(), self.FOLDS_TO, bridge(layout)))


@dataclass(frozen=True, eq=False)
class GridNetwork(OnGrid):
    """The offline network for any filterbank."""

    NAME = "grid-network"
    FOLDS_TO = Network

    steps: Array = array(f"W {4 * GRID.bins}")
    summary: Array = array(f"W {3 * GRID.bins}")
    context: Array = array("L W W")


@dataclass(frozen=True, eq=False)
class GridOnlineNetwork(OnGrid):
    """The online network for any filterbank."""

    NAME = "grid-online-network"
    FOLDS_TO = OnlineNetwork

    steps: Array = array(f"W {5 * GRID.bins}")


ON_GRID: dict[type[Part], type[OnGrid]] = {Network: GridNetwork, OnlineNetwork: GridOnlineNetwork}
