"""Mask estimators. Each module has `log_odds(utterance)`: (T, D), that a cell is reliable."""

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32, sigmoid
from kaldi_mf.base.registry import Registry
from kaldi_mf.masks.utterance import Utterance

HARD, SOFT = False, True  # by default; --soft-mask overrides it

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
    log_odds = MASKS.module(name).log_odds(utterance)
    soft = MASKS[name] if utterance.settings.soft_mask is None else utterance.settings.soft_mask
    return as_float32(sigmoid(log_odds) if soft else np.greater(log_odds, 0))
