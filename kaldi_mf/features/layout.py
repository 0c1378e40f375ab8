"""The filterbank behind a feature matrix, which an archive does not record."""

from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array


def _mel(hertz: float) -> float:
    return 1127 * float(np.log1p(hertz / 700))


def _erb_rate(hertz: float) -> float:
    return 21.4 * float(np.log10(1 + 0.00437 * hertz))


@dataclass(frozen=True)
class Layout:
    """Bands and frame rate of log power features. Frequencies are in Hz, the shift in ms."""

    bins: int = 23
    sample_frequency: float = 16000.0
    low_freq: float = 20.0
    high_freq: float = 8000.0
    frame_shift: float = 10.0
    rate_map: bool = False

    def __str__(self) -> str:
        return (
            f"{self.bins} {'gammatone' if self.rate_map else 'Mel'} bins, "
            f"{self.low_freq:g}-{self.high_freq:g} Hz, sampled at {self.sample_frequency:g} Hz, "
            f"a frame every {self.frame_shift:g} ms"
        )

    @property
    def shift_samples(self) -> int:
        return int(self.sample_frequency * 0.001 * self.frame_shift)

    def _mel_edges(self) -> Array:
        mels = np.linspace(_mel(self.low_freq), _mel(self.high_freq), self.bins + 2)
        return 700 * np.expm1(mels / 1127)

    def centres(self) -> Array:
        """Centre frequency of each bin."""
        if not self.rate_map:
            return self._mel_edges()[1:-1]
        rates = np.linspace(_erb_rate(self.low_freq), _erb_rate(self.high_freq), self.bins)
        return (10 ** (rates / 21.4) - 1) / 0.00437

    def bandwidths(self) -> Array:
        """Equivalent rectangular bandwidth of each bin."""
        if self.rate_map:
            return 24.7 * (1 + 0.00437 * self.centres())
        edges = self._mel_edges()
        return (edges[2:] - edges[:-2]) / 2

    def emphasis(self, coefficient: float = 0.97) -> Array:
        """Power gain of pre-emphasis at each bin's centre."""
        angle = 2 * np.pi * self.centres() / self.sample_frequency
        return np.abs(1 - coefficient * np.exp(-1j * angle)) ** 2

    def resembles(self, other: "Layout") -> bool:
        """Whether a model of one serves the other: their bands and frame rates are close."""
        if (self.bins, self.rate_map) != (other.bins, other.rate_map):
            return False
        near = np.maximum(self.bandwidths(), 0.08 * self.centres() + 50)
        similar_shift = abs(self.frame_shift / other.frame_shift - 1) <= 0.3
        return similar_shift and bool((np.abs(self.centres() - other.centres()) <= near).all())

    def responses(self, hertz: Array) -> Array:
        """(bins, frequencies) power response, as triangles of each bin's bandwidth."""
        distance = np.abs(hertz - self.centres()[:, None])
        return np.maximum(0, 1 - distance / self.bandwidths()[:, None])

    def interpolation_to(self, other: "Layout") -> Array:
        """(bins, other.bins) matrix that carries a smooth curve over to other bands."""
        centres, targets = self.centres(), other.centres()
        return np.stack([np.interp(targets, centres, row) for row in np.eye(self.bins)])
