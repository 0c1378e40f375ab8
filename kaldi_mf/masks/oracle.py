"""Masks from known parts. They show what a method could do, and train the estimators."""

from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32, sigmoid
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.base.options import Options, option
from kaldi_mf.masks.utterance import NATS_PER_DB, ODDS_PER_NAT


@dataclass(frozen=True, kw_only=True)
class OracleOptions(Options):
    """The options of `kaldi-mf compute-oracle-mask`."""

    threshold_db: float = option(0.0, "Local SNR above which a cell is reliable", within=(-60, 60))
    from_noisy: bool = option(False, "The second input is the noisy speech, not the noise")
    within_db: float | None = option(
        None,
        "A-priori mask: reliable if the noisy cell is this near the clean one (Cooke 3, Vizinho 1)",
        within=(0, 60),
    )
    soft_mask: bool = option(False, "A sigmoid in place of the threshold")


def true_mask(speech: Array, second: Array, options: OracleOptions) -> Array:
    """(T, D) mask from the log power of the speech, and that of the noise or the noisy speech."""
    if speech.shape != second.shape and (speech.size or second.size):
        raise UtteranceError(
            f"the speech has shape {speech.shape}, the second input {second.shape}"
        )
    if not speech.size:
        return as_float32(speech).copy()
    margin = _margin(as_float32(second - speech), options)
    return as_float32(sigmoid(ODDS_PER_NAT * margin) if options.soft_mask else margin >= 0)


def _margin(excess: Array, options: OracleOptions) -> Array:
    """By how many nats each cell is reliable, where the second input exceeds the speech so far."""
    if options.within_db is not None:
        # An a-priori mask asks how far the noise has moved the cell. Powers add.
        moved = np.abs(excess) if options.from_noisy else np.logaddexp(0, excess)
        return NATS_PER_DB * options.within_db - moved
    threshold = NATS_PER_DB * options.threshold_db
    if options.from_noisy:
        excess_at_threshold = float(np.logaddexp(0, -threshold))
        return excess_at_threshold - excess
    return -excess - threshold
