"""One utterance, with all that a mask or a method may ask about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.options import Options, option
from kaldi_mf.base.part import Part
from kaldi_mf.features.layout import Layout
from kaldi_mf.models.model import Model
from kaldi_mf.network.per_filterbank import Network, NetworkOutput
from kaldi_mf.noise import NOISES, estimate_noise

P = TypeVar("P", bound=Part)
T = TypeVar("T")
NATS_PER_DB = math.log(10) / 10
ODDS_PER_NAT = 2.0  # how steeply a soft criterion rises with log power
ODDS_PER_DB = 0.3  # how a threshold moves a classifier that learnt 0 dB


@dataclass(frozen=True, kw_only=True)
class NoiseOptions(Options):
    noise: str | None = option(None, "Noise estimator; edges if none is named", choices=NOISES)


@dataclass(frozen=True, kw_only=True)
class MaskSettings(NoiseOptions):
    threshold_db: float = option(0.0, "Local SNR above which a cell is reliable", within=(-60, 60))
    soft_mask: bool | None = option(None, "Probabilities; by default for neural and sro only")


@dataclass(frozen=True, kw_only=True)
class Settings(MaskSettings):
    bounded: bool = option(True, "Speech is at most what was observed. False for filters and gaps")
    beam: float = option(8.0, "Pruning of mixture components; inf is exact", within=(0, math.inf))
    max_active: int | None = option(
        None,
        "Most components kept by a finite beam; by default fewer for more bins",
        within=(1, 4096),
    )


@dataclass(frozen=True, eq=False)
class Utterance:
    """`noisy` is (T, D) float32 log power, with T > 0. The model is found only if it is needed."""

    noisy: Array
    layout: Layout
    settings: Settings
    model: Callable[[], Model]
    audio: Array | None = None
    _results: dict[object, Any] = field(default_factory=dict, init=False)

    def once(self, compute: Callable[["Utterance"], T]) -> T:
        """For shared work. Before Python 3.12, a `cached_property` lets in one thread at a time."""
        if compute not in self._results:
            self._results[compute] = compute(self)
        return self._results[compute]

    def part(self, kind: type[P]) -> P:
        return self.model().part(kind)

    @property
    def noise(self) -> Array:
        return self.once(_noise)

    @property
    def network_output(self) -> NetworkOutput:
        return self.once(_network_output)

    def excess_odds(self, magnitude_ratio: float) -> Array:
        """Log odds that the observed magnitude is over this many times the noise's."""
        return ODDS_PER_NAT * (self.noisy - self.noise - 2 * math.log(magnitude_ratio))

    def at_threshold(self, log_odds: Array) -> Array:
        """Move a classifier's odds from 0 dB to the threshold that was asked for, roughly."""
        return log_odds - ODDS_PER_DB * self.settings.threshold_db


def _noise(utterance: Utterance) -> Array:
    return estimate_noise(utterance.settings.noise or "edges", utterance.noisy)


def _network_output(utterance: Utterance) -> NetworkOutput:
    return utterance.part(Network).output_for(utterance.noisy)
