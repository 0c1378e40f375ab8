"""The models of clean speech. All describe log power minus the utterance's level.

In shapes, K counts components and D bins. `^D` is the lower triangle of a D by D matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.part import Part, array

if TYPE_CHECKING:
    from kaldi_mf.kernels.mixture import Mixture

PATCH_FRAMES = 5


def packed(covariances: Array) -> Array:
    """The lower triangles of the Cholesky factors: half the size, and never indefinite."""
    return np.linalg.cholesky(covariances)[(..., *np.tril_indices(covariances.shape[-1]))]


def unpacked(factors: Array, size: int) -> Array:
    """(..., size, size) covariances, from what `packed` gave."""
    lower = np.zeros((*factors.shape[:-1], size, size), np.float32)
    lower[(..., *np.tril_indices(size))] = factors
    return lower @ lower.swapaxes(-1, -2) + np.float32(1e-5) * np.eye(size, dtype=np.float32)


def _mixture(weights: Array, means: Array, covariances: Array) -> "Mixture":
    from kaldi_mf.kernels.mixture import Mixture  # Numba is slow to import

    return Mixture(weights, means, covariances)


@dataclass(frozen=True, eq=False)
class Prior(Part):
    """A full-covariance mixture of frames, whose components are the states of an ergodic HMM."""

    NAME = "prior"

    weights: Array = array("K", positive=True)
    means: Array = array("K D")
    factors: Array = array("K ^D")
    transitions: Array = array("K K", positive=True)

    @cached_property
    def mixture(self) -> "Mixture":
        """The components, laid out for the kernels."""
        return _mixture(self.weights, self.means, unpacked(self.factors, self.means.shape[1]))

    @cached_property
    def transition_table(self) -> Array:
        """The transitions, laid out for the kernels."""
        from kaldi_mf.kernels.posteriors import transition_table

        return transition_table(self.transitions, self.mixture.size)


@dataclass(frozen=True, eq=False)
class Clusters(Prior):
    """Trained with diagonal covariances, and given full ones in a last pass (Raj, section 5).

    Methods that score the bins as independent need components that were fitted so.
    """

    NAME = "clusters"


@dataclass(frozen=True, eq=False)
class Patches(Part):
    """A diagonal mixture on the principal components of five frames (González, 30 to 34).

    `basis` holds the P components, and `residual` the covariance of all that they leave out.
    """

    NAME = "patches"

    centre: Array = array("5*D")
    basis: Array = array("P 5*D")
    residual: Array = array("5*D 5*D")
    weights: Array = array("K", positive=True)
    means: Array = array("K P")
    variances: Array = array("K P", positive=True)

    @cached_property
    def mixture(self) -> "Mixture":
        """The same as a full-covariance mixture of whole patches."""
        covariances = (self.basis.T * self.variances[:, None]) @ self.basis
        covariances += self.residual
        return _mixture(self.weights, self.means @ self.basis + self.centre, covariances)


@dataclass(frozen=True, eq=False)
class Trajectories(Part):
    """For each bin, a full-covariance mixture of its values in W consecutive frames."""

    NAME = "trajectories"

    weights: Array = array("D K", positive=True)
    means: Array = array("D K W")
    factors: Array = array("D K ^W")

    @cached_property
    def mixtures(self) -> list["Mixture"]:
        """One for each bin, laid out for the kernels."""
        covariances = unpacked(self.factors, self.means.shape[2])
        return list(map(_mixture, self.weights, self.means, covariances))


@dataclass(frozen=True, eq=False)
class Process(Part):
    """A stationary Gaussian process. `covariances[l, i, j]` is of bin i with bin j, l frames on."""

    NAME = "process"

    mean: Array = array("D")
    covariances: Array = array("L D D")
