"""The loss of a stage: the package's own, and the terms that only some stages have."""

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


class StageLoss(CepstralLoss):
    """Adds two terms.

    The estimate with the least error hedges: it leaves pauses too loud and makes vowels too quiet.
    Against that, `contrast` weighs the squared logarithm of the ratio of the two contrasts.
    `squared` weighs the squared log-Mel error, which minds a wrong level more than cepstra do.
    """

    def __init__(
        self, sample: Iterable[Batch], sparing: float, contrast: float, squared: float
    ) -> None:
        super().__init__(sample, sparing=sparing)
        self._contrast = contrast
        self._squared = squared

    def forward(self, output: Output, batch: Batch) -> Tensor:
        estimate = batch.noisy + output.gain
        ratio = contrast_of(estimate) / contrast_of(batch.target)
        return (
            super().forward(output, batch)
            + self._contrast * ratio.log().square().mean()
            + self._squared * (estimate - batch.target).square().mean()
        )
