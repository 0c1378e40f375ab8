"""The loss of the stages that learn through whisper-tiny, for batches of any filterbank."""

import torch
from torch import Tensor, nn
from transformers.audio_utils import mel_filter_bank

from kaldi_mf.description.scales import WHISPER_RANGE_UNITS
from kaldi_mf.network.module import Output
from kaldi_mf.recognisers.loading import load
from kaldi_mf.tables.decoding import FULL_SCALE
from kaldi_mf.training.loss import CepstralLoss
from kaldi_mf.training.mixer import Batch
from kaldi_mf.training.optimiser import quickest_precision
from kaldi_mf.training.recogniser_loss import RecogniserLoss, WaveformEar

TEACHER = "hf:openai/whisper-tiny"
WHISPER_RATE = 16000
WHISPER_WINDOW_SAMPLES = 400
WHISPER_SHIFT_SAMPLES = 160
WHISPER_BINS = 80
LEAST_POWER = 1e-10
# Whisper's encoder also describes the noise, and minds any that is left more than its decoder does.
# So its aim is the same scene with this share of the amplitude of all that is not dry speech.
NOISE_LEFT = 0.15
# Whisper hears half of each gain and the cepstral loss all of it, so one network learns both uses.
CEPSTRAL_WEIGHT = 0.2


class WhisperEar(nn.Module):
    """Filters each mixture's audio with the gains, and computes Whisper's features of it."""

    _filters: Tensor

    def __init__(self) -> None:
        super().__init__()
        self._waveform = WaveformEar()
        frequencies = WHISPER_WINDOW_SAMPLES // 2 + 1
        filters = mel_filter_bank(
            frequencies, WHISPER_BINS, 0, WHISPER_RATE / 2, WHISPER_RATE, "slaney", "slaney"
        )
        self.register_buffer("_filters", torch.from_numpy(filters).float())

    def forward(self, gain: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """Both are (examples, frames, bins)."""
        filtered, dry = self._waveform(gain, batch)
        aim = dry + NOISE_LEFT * (batch.samples.flatten(1) - dry)
        divisor = round(WHISPER_RATE / batch.layout.sample_frequency)
        return self._features(filtered, divisor), self._features(aim, divisor)

    def _features(self, samples: Tensor, divisor: int) -> Tensor:
        """For audio at Whisper's rate over `divisor`, as if it had been upsampled."""
        window = torch.hann_window(WHISPER_WINDOW_SAMPLES // divisor, device=samples.device)
        spectra = torch.stft(
            samples * divisor / FULL_SCALE,
            len(window),
            WHISPER_SHIFT_SAMPLES // divisor,
            window=window,
            pad_mode="constant",
            return_complex=True,
        ).mT
        power = spectra.real.square() + spectra.imag.square()
        mel_power = power @ self._filters[: power.shape[2]]
        features = (mel_power.clamp(min=LEAST_POWER).log10() + 4) / 4
        peaks = features.detach().amax((1, 2), keepdim=True)
        return torch.maximum(features, peaks - WHISPER_RANGE_UNITS)


class PartlyTaught(RecogniserLoss):
    """A batch without its audio gets the cepstral loss alone, at a third of the cost."""

    def forward(self, output: Output, batch: Batch) -> Tensor:
        if batch.samples is None:
            return self._cepstral_weight * self._cepstral(output, batch)
        return super().forward(output, batch)


def through_whisper(cepstral: CepstralLoss, device: torch.device) -> RecogniserLoss:
    """The distance between the outputs of Whisper's encoder, beside `cepstral`."""
    recogniser = load(TEACHER)
    recogniser.precision = quickest_precision(device)
    return PartlyTaught(recogniser, WhisperEar(), cepstral, CEPSTRAL_WEIGHT)
