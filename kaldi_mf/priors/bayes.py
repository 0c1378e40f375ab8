"""The Bayesian mask classifier (Raj et al. 2004, section 6) and its training."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.part import Part, array
from kaldi_mf.features.cues import Cues

POOLED_FRAMES = 20  # each class gets so many frames' worth of all the data, in case it has none
CUE_VARIANCE_FLOOR = 1e-3


def _extended(cues: Cues) -> Array:
    """(D, T, C + 1): the cues and a constant."""
    return np.pad(cues.values, ((0, 0), (0, 0), (0, 1)), constant_values=1).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Bayes(Part):
    """A Gaussian for each class, band and voicing, kept as the quadratic form of the log odds."""

    NAME = "bayes"

    unvoiced: Array = array("D 6 6")
    voiced: Array = array("D 6 6")

    def log_odds(self, cues: Cues) -> Array:
        """(T, D) log odds that a cell is reliable."""
        extended = _extended(cues)
        if_voiced = np.einsum("dtc,dtc->td", extended @ self.voiced, extended)
        if_unvoiced = np.einsum("dtc,dtc->td", extended @ self.unvoiced, extended)
        return np.where(cues.voiced[:, None], if_voiced, if_unvoiced)


@dataclass(frozen=True, eq=False)
class BayesWithAudio(Bayes):
    """The same with harmonicity and periodicity."""

    NAME = "bayes-audio"

    unvoiced: Array = array("D 8 8")
    voiced: Array = array("D 8 8")


def fit_classifier(examples: Iterable[tuple[Cues, Array]]) -> list[Array]:
    """The (D, C + 1, C + 1) forms for unvoiced and voiced frames, from cues and true masks."""
    # Sums of the extended cues' outer products, by voicing, class and band. The last entry of each
    # is its number of cells.
    sums: Array = np.zeros(())
    for cues, reliable in examples:
        extended = _extended(cues).astype(np.float64)
        membership = np.array(
            [
                [(cues.voiced == voicing) * (label == reliable.T) for label in (0, 1)]
                for voicing in (0, 1)
            ]
        )
        sums = sums + (extended * membership[..., None]).swapaxes(-1, -2) @ extended
    pooled = sums.sum(axis=(0, 1))
    sums = sums + POOLED_FRAMES * pooled / pooled[:, -1:, -1:]
    counts = sums[..., -1:, -1:]
    cue_count = sums.shape[-1] - 1
    moments = sums / counts + np.diag([CUE_VARIANCE_FLOOR] * cue_count + [0])
    # With the constant among the cues, x' M^-1 x is the Mahalanobis distance plus one.
    forms = -0.5 * np.linalg.inv(moments)
    forms[..., -1, -1] += np.log(counts[..., 0, 0]) - 0.5 * np.linalg.slogdet(moments)[1]
    return list(as_float32(forms[:, 1] - forms[:, 0]))
