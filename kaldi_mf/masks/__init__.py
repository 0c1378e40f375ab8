"""Mask estimators, one a file.

To add one, write `my_name.py` with `log_odds(utterance)`, and add "my-name" to `MASKS`. The
function gives the (T, D) log odds that each cell of `utterance.noisy` is reliable, for T frames
and D bins. `snr.py` is a short example.
"""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32, sigmoid
from kaldi_mf.base.registry import Registry
from kaldi_mf.masks.utterance import Utterance

# Whether a mask holds probabilities, where --soft-mask does not say.
HARD = False
SOFT = True

MASKS = Registry(
    "mask",
    __name__,
    {
        "neural": SOFT,
        "snr": HARD,
        "negative-energy": HARD,
        "joint": HARD,
        "floor": HARD,
        "bayes": HARD,
        "sro": SOFT,
    },
)


def estimate_mask(name: str, utterance: Utterance) -> Array:
    """(T, D) mask by the estimator of that name: 1 for a reliable cell, 0 for a missing one."""
    log_odds = MASKS.module(name).log_odds(utterance)
    soft = utterance.settings.soft_mask
    if soft is None:
        soft = MASKS[name]
    return as_float32(sigmoid(log_odds) if soft else np.greater(log_odds, 0))
