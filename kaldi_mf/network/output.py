"""What a network says of each cell, and the constants that its inputs and outputs share."""

from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32, sigmoid

STEP_FRAMES = 2  # a network takes two frames at a time, which halves its cost
DILATIONS = (1, 2, 4, 8, 1, 2, 4, 1)  # steps between a block's three taps; they repeat
NORM_FLOOR = 1e-5
LEAST_RELATIVE_NATS = -22.0  # cells further below the level are read as lying here
INPUT_SCALE = 0.3
# Each cell has four outputs: mask logit, gate logit, hidden speech and log variance.
CELL_OUTPUTS = 4
SPEECH_OUTPUT = 2
SPEECH_SCALE_NATS = 3.0
USUAL_RELATIVE_NATS = -5.0  # about where a cell lies below the level
GREATEST_LOG_VARIANCE = 5.0
LEAST_VARIANCE = 1e-3


class NetworkOutput(NamedTuple):
    """What the network says of each cell. All are (frames, bins)."""

    log_odds: Array
    """That the speech is stronger than the noise."""
    gain: Array
    """Expected clean log power minus the observed one, in nats; never positive."""
    variance: Array
    """Expected squared error of that."""


def read_outputs(outputs: Array, relative: Array) -> NetworkOutput:
    """From the last layer's (steps, 8 * bins) values and the (frames, bins) cells less the level.

    The network guesses the speech that the noise hides. A gate says how far the cell comes down
    towards that guess, and a cell that is already below it stays.
    """
    frames, bins = relative.shape
    cells = outputs.reshape(-1, CELL_OUTPUTS, bins)[:frames]
    log_odds, gate, speech, log_variance = as_float32(cells.transpose(1, 0, 2))
    excess = relative - (SPEECH_SCALE_NATS * speech + USUAL_RELATIVE_NATS)
    softened_excess = np.maximum(excess, 0) + np.log(1 + np.exp(-np.abs(excess)))
    variance = np.exp(np.minimum(log_variance, GREATEST_LOG_VARIANCE)) + LEAST_VARIANCE
    return NetworkOutput(log_odds, -sigmoid(gate) * softened_excess, variance)
