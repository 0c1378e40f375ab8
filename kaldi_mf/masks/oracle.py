"""Masks from known parts. They show what a method could do, and train the estimators."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaldi_mf.base.arrays import Array, as_float32, sigmoid
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.base.options import Options, option
from kaldi_mf.features.columns import Columns, as_matrix
from kaldi_mf.masks.utterance import NATS_PER_DB, ODDS_PER_NAT


@dataclass(frozen=True, kw_only=True)
class OracleOptions(Options):
    threshold_db: float = option(0.0, "Local SNR above which a cell is reliable", within=(-60, 60))
    from_noisy: bool = option(False, "The second input is the noisy speech, not the noise")
    within_db: float | None = option(
        None,
        "A-priori mask: reliable if the noisy cell is this near the clean one (Cooke 3, Vizinho 1)",
        within=(0, 60),
    )
    soft_mask: bool = option(False, "A sigmoid in place of the threshold")


def oracle_mask(
    clean: ArrayLike, second: ArrayLike, options: OracleOptions, columns: Columns
) -> Array:
    """`second` is the noise, or the noisy speech. An energy column is judged like a bin."""
    speech, other = as_matrix(clean, "the speech"), as_matrix(second, "the second input")
    if speech.shape != other.shape and (speech.size or other.size):
        raise UtteranceError(f"the speech has shape {speech.shape}, the second input {other.shape}")
    excess = as_float32(other - speech) if speech.size else as_float32(speech)
    excess[:, columns.bins] *= columns.exponent
    threshold = NATS_PER_DB * options.threshold_db
    if options.within_db is not None:
        change = np.abs(excess) if options.from_noisy else np.logaddexp(0, excess)
        margin = NATS_PER_DB * options.within_db - change
    elif options.from_noisy:
        margin = float(np.logaddexp(0, -threshold)) - excess  # powers add
    else:
        margin = -excess - threshold
    return as_float32(sigmoid(ODDS_PER_NAT * margin) if options.soft_mask else margin >= 0)
