"""The Bayesian mask classifier (Raj et al. 2004, section 6) and its training."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.part import Part, array
from kaldi_mf.features.cues import Cues

PRIOR_FRAMES = 20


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
        """(T, D) that a cell is reliable."""
        x = _extended(cues)
        odds = [np.einsum("dtc,dtc->td", x @ form, x) for form in (self.voiced, self.unvoiced)]
        return np.where(cues.voiced[:, None], *odds)


@dataclass(frozen=True, eq=False)
class BayesWithAudio(Bayes):
    """The same with harmonicity and periodicity."""

    NAME = "bayes-audio"

    unvoiced: Array = array("D 8 8")
    voiced: Array = array("D 8 8")


def fit_classifier(examples: Iterable[tuple[Cues, Array]]) -> list[Array]:
    """The forms for unvoiced and voiced frames, from cues and their true masks."""
    moments: Array = np.zeros(())
    for cues, reliable in examples:
        x = _extended(cues).astype(np.float64)
        members = [[(cues.voiced == v) * (r == reliable.T) for r in (0, 1)] for v in (0, 1)]
        moments = moments + (x * np.array(members)[..., None]).swapaxes(-1, -2) @ x
    pooled = moments.sum(axis=(0, 1))  # a class that never came up falls back on all the data
    moments = moments + PRIOR_FRAMES * pooled / pooled[:, -1:, -1:]
    counts = moments[..., -1:, -1:]
    moments = moments / counts + np.diag([1e-3] * (moments.shape[-1] - 1) + [0])
    # With the constant among the cues, x' M^-1 x is the Mahalanobis distance plus one.
    forms = -0.5 * np.linalg.inv(moments)
    forms[..., -1, -1] += np.log(counts[..., 0, 0]) - 0.5 * np.linalg.slogdet(moments)[1]
    return list(as_float32(forms[:, 1] - forms[:, 0]))
