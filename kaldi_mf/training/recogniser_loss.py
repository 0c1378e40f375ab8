"""What training through a frozen recogniser minimises. It needs no transcripts.

The recogniser hears the reconstruction and the dry, clean speech, and the loss is how far apart it
finds them. So an error counts as much as this recogniser minds it.
"""

import copy
import functools
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

from kaldi_mf.base.arrays import as_float32
from kaldi_mf.description.description import Description
from kaldi_mf.description.torch_description import TorchDescription
from kaldi_mf.features.layout import Layout
from kaldi_mf.masks.utterance import NATS_PER_DB
from kaldi_mf.network.module import Output
from kaldi_mf.pipeline.options import EnhanceOptions
from kaldi_mf.recognisers.contract import Recogniser
from kaldi_mf.training.loss import CepstralLoss
from kaldi_mf.training.mixer import Batch

CEPSTRAL_WEIGHT = 0.1  # keeps the masks and variances true, and the gains near the speech
WINDOW_SHIFTS = 4


class Ear(Protocol):
    """Makes what a recogniser reads."""

    def __call__(self, gain: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """Of the mixtures with these (examples, frames, bins) gains, and of their speech."""


class FeatureEar(nn.Module):
    """For a recogniser that reads features."""

    def __init__(self, description: Description, shift_nats: float = 0.0) -> None:
        """`shift_nats` brings the batches' log power to the level that the recogniser expects."""
        super().__init__()
        self._form = TorchDescription(description)
        self._shift_nats = shift_nats

    def forward(self, gain: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """Both are (examples, frames, columns)."""
        estimate = self._form.from_log_power(batch.noisy + gain + self._shift_nats)
        return estimate, self._form.from_log_power(batch.clean + self._shift_nats)


class WaveformEar(nn.Module):
    """For a recogniser that reads audio. It filters the mixture as `enhance-wav` does."""

    def forward(self, gain: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """Both are (examples, samples)."""
        shift = batch.layout.shift_samples
        window = torch.hann_window(WINDOW_SHIFTS * shift, device=gain.device)
        samples = batch.samples.flatten(1)
        spectra = torch.stft(
            samples, len(window), shift, window=window, pad_mode="constant", return_complex=True
        )
        least = -NATS_PER_DB * EnhanceOptions().max_attenuation_db
        amplitudes = torch.exp(torch.cat([gain, gain[:, -1:]], 1).clamp(min=least) / 2)
        spectra = spectra * (amplitudes @ _spreading(batch.layout).to(gain.device)).mT
        filtered = torch.istft(spectra, len(window), shift, window=window, length=samples.shape[1])
        return filtered, batch.dry_samples.flatten(1)


@functools.cache
def _spreading(layout: Layout) -> Tensor:
    """(bins, frequencies) interpolates."""
    hertz = np.fft.rfftfreq(WINDOW_SHIFTS * layout.shift_samples, 1 / layout.sample_frequency)
    rows = [np.interp(hertz, layout.centres(), row) for row in np.eye(layout.bins)]
    return torch.from_numpy(as_float32(rows))


class RecogniserLoss(nn.Module):
    """The divergence, as a share of that in the untouched mixtures, and some cepstral loss."""

    def __init__(
        self,
        recogniser: Recogniser,
        ear: Ear,
        cepstral: CepstralLoss,
        cepstral_weight: float = CEPSTRAL_WEIGHT,
    ) -> None:
        super().__init__()
        self._recogniser = recogniser
        self._ear = ear
        self._cepstral = cepstral
        self._cepstral_weight = cepstral_weight
        self._strength = 1.0
        self._untouched = 1.0

    def at(self, strength: float, untouched: float) -> "RecogniserLoss":
        """For a network that is used at that strength, where no gain has the error `untouched`."""
        loss = copy.copy(self)
        loss._strength = strength
        loss._untouched = untouched
        return loss

    def forward(self, output: Output, batch: Batch) -> Tensor:
        """The loss of a network's output for a batch."""
        share = self.error(output.gain, batch) / self._untouched
        return share + self._cepstral_weight * self._cepstral(output, batch)

    def error(self, gain: Tensor, batch: Batch) -> Tensor:
        """The recogniser's divergence, for the gains that a network gives."""
        estimate, clean = self._ear(self._strength * gain, batch)
        lengths = torch.full((len(clean),), clean.shape[1])
        return self._recogniser.divergence(estimate, clean, lengths)
