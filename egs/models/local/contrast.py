"""The loss of a stage that also asks for the dry speech's swing between pauses and vowels.

The estimate with the least error hedges: it leaves pauses too loud and makes vowels too quiet.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from kaldi_mf.network.module import Output
from kaldi_mf.training.loss import CepstralLoss
from kaldi_mf.training.mixer import Batch

LEAST_CONTRAST_NATS = 1.0


def contrast_of(log_power: Tensor) -> Tensor:
    """Each example's deviation of its level over time in nats, from (examples, frames, bins)."""
    return torch.sqrt(log_power.mean(2).var(1, correction=0) + LEAST_CONTRAST_NATS**2)


class ContrastLoss(CepstralLoss):
    """Adds the squared logarithm of the ratio of the two contrasts, times `weight`."""

    def __init__(self, sample: Iterable[Batch], sparing: float, weight: float) -> None:
        super().__init__(sample, sparing=sparing)
        self._weight = weight

    def forward(self, output: Output, batch: Batch) -> Tensor:
        ratio = contrast_of(batch.noisy + output.gain) / contrast_of(batch.target)
        return super().forward(output, batch) + self._weight * ratio.log().square().mean()
