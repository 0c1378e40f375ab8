"""What a matrix's columns mean: from Kaldi's fbank to log power bins, and back."""

from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32, as_matrix
from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.level import frame_energy

__all__ = ["Columns", "as_matrix"]


@dataclass(frozen=True)
class Columns:
    """With no `fbank` options, every column is taken for a log power bin."""

    fbank: FbankOptions | None = None

    def __post_init__(self) -> None:
        if self.fbank and (self.fbank.subtract_mean or not self.fbank.use_log_fbank):
            raise UsageError(
                "Reconstruction needs plain log-Mel features. Make them with --use-log-fbank=true "
                "and --subtract-mean=false, and normalise afterwards"
            )

    @property
    def energy(self) -> int | None:
        """The energy column, if there is one."""
        if not (self.fbank and self.fbank.use_energy):
            return None
        return self.fbank.num_mel_bins if self.fbank.htk_compat else 0

    @property
    def bins(self) -> slice:
        return slice(1, None) if self.energy == 0 else slice(self.energy)

    @property
    def exponent(self) -> int:
        """Log power is this many times the features."""
        return 2 if self.fbank and not self.fbank.use_power else 1

    def _offsets(self) -> Array | float:
        # A sum of n magnitudes, squared, is about n times the sum of their powers.
        if not self.fbank or self.exponent == 1 or self.fbank.rate_map:
            return 0.0
        return as_float32(np.log(self.fbank.layout.bandwidths() / 40))

    def log_power(self, features: Array) -> Array:
        """(frames, bins) float32."""
        if self.fbank and features.shape[1] != self.fbank.num_mel_bins + self.fbank.use_energy:
            raise KaldiMfError(
                f"The features have {features.shape[1]} columns, but --fbank-config describes "
                f"{self.fbank.num_mel_bins} bins {'with' if self.fbank.use_energy else 'and no'} "
                "energy. Give the config that made them"
            )
        bins = features[:, self.bins]
        return as_float32(bins if self.exponent == 1 else self.exponent * bins - self._offsets())

    def from_log_power(self, log_power: Array) -> Array:
        """Features of a sound with these bins. Its energy column is only roughly scaled."""
        energy = frame_energy(log_power, self._energy_weights()) + np.log(log_power.shape[1] / 256)
        return self._with_energy((log_power + self._offsets()) / self.exponent, energy)

    def _energy_weights(self) -> Array | float:
        """What a bin adds to the energy column, which by default is taken before pre-emphasis."""
        if not (self.fbank and self.fbank.raw_energy):
            return 1.0
        return 1 / self.fbank.layout.emphasis(self.fbank.preemphasis_coefficient)

    def _with_energy(self, bins: Array, energy: Array) -> Array:
        return as_float32(bins if self.energy is None else np.insert(bins, self.energy, energy, 1))

    def lowered(self, features: Array, log_power: Array, depth: Array) -> Array:
        """The features with each bin's log power lowered by `depth`, and the energy in step."""
        if self.energy is None:
            return features - (depth if self.exponent == 1 else depth / self.exponent)
        weights = self._energy_weights()
        loss = frame_energy(log_power, weights) - frame_energy(log_power - depth, weights)
        return features - self._with_energy(depth / self.exponent, loss)

    def widened(self, cells: Array, log_power: Array) -> Array:
        """Masks or variances in the features' shape. The energy gets the bins' mean, by power."""
        if self.energy is None:
            return cells
        shares = np.exp(log_power - log_power.max(axis=1, keepdims=True)) * self._energy_weights()
        return self._with_energy(cells, (cells * shares).sum(axis=1) / shares.sum(axis=1))
