"""The default chain as a torch module, for one plan. `kaldi_mf.torch` and the export wrap it."""

import functools

import torch
from torch import Tensor, nn

from kaldi_mf.base.errors import UsageError
from kaldi_mf.base.tensors import rows_at
from kaldi_mf.description.torch_description import TorchDescription
from kaldi_mf.network.module import NetworkModule, Output
from kaldi_mf.network.windows import windowed_output
from kaldi_mf.pipeline import no_speech
from kaldi_mf.pipeline.choices import Plan, check_bound
from kaldi_mf.pipeline.short_clips import share_of_change
from kaldi_mf.pipeline.torch_pieces import in_pieces


class TorchChain(nn.Module):
    """To log power, through a network, and back. The caller holds the network."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        if plan.method != "neural" or plan.mask_before_method:
            raise UsageError(
                "Only the method 'neural', with no other mask and no noise estimate, runs in torch "
                f"and ONNX. These options or this model ask for '{plan.method}'"
                + (f" with the mask '{plan.mask_before_method}'" if plan.mask_before_method else "")
            )
        check_bound(plan)
        self.plan = plan
        self.form = TorchDescription(plan.description)

    def forward(self, network: NetworkModule, features: Tensor, lengths: Tensor) -> Tensor:
        """The clean features. Frames beyond an item's length come back as they are."""
        is_real = torch.arange(features.shape[1], device=features.device) < lengths[:, None]
        real = torch.where(is_real[:, :, None], features, 1.0)  # padding may hold NaN or -inf
        log_power = self.form.log_power(real)
        if self.plan.options.online:
            gain = network(log_power, lengths.clamp(min=1), self.plan.description.layout).gain
            clean = self.lowered_online(real, log_power, gain)
        else:
            clean = in_pieces(functools.partial(self._offline, network), real, log_power, lengths)
        return torch.where(is_real[:, :, None], clean, features)

    def lowered_online(self, features: Tensor, log_power: Tensor, gain: Tensor) -> Tensor:
        """The features with a live network's gains, each frame by itself."""
        attenuation = self.plan.attenuation(-gain)
        if self.plan.options.bounded:
            attenuation = torch.where(self.form.is_sound(log_power)[:, :, None], attenuation, 0.0)
        return self.form.lowered(features, log_power, attenuation, None)

    def _offline(self, network: NetworkModule, features: Tensor, lengths: Tensor) -> Tensor:
        """The clean features of a batch of pieces, whose padding is finite."""
        is_real = torch.arange(features.shape[1], device=features.device) < lengths[:, None]
        log_power = self.form.log_power(features)
        heard = self.form.is_recorded(log_power, is_real) if self.plan.options.bounded else is_real
        gain = self._offline_gain(network, log_power, heard)
        attenuation = torch.where(heard[:, :, None], self.plan.attenuation(-gain), 0.0)
        return self.form.lowered(features, log_power, attenuation, is_real)

    def _offline_gain(self, network: NetworkModule, log_power: Tensor, heard: Tensor) -> Tensor:
        """Gather the heard frames at the front, judge them, and put them back."""
        places = torch.arange(log_power.shape[1], device=log_power.device)
        order = torch.where(heard, places, places + log_power.shape[1]).sort(1).indices
        so_far = heard.long().cumsum(1)
        gathered = rows_at(log_power, order)
        counts = so_far[:, -1].clamp(min=1)
        output = windowed_output(network, gathered, counts, self.plan.description.layout)
        gain = output.gain
        if self.plan.flattens_noise_alone:
            gain = self._flattened_if_absent(output, gathered, places < counts[:, None])
        if self.plan.spares_short_clips:
            share = share_of_change(counts.to(gain.dtype), self.plan.description.layout)
            gain = share[:, None, None] * gain
        return rows_at(gain, (so_far - 1).clamp(min=0))

    def _flattened_if_absent(self, output: Output, noisy: Tensor, is_real: Tensor) -> Tensor:
        """The rule of `no_speech.py`, on (batch, frames, bins) with (batch, frames) `is_real`."""
        width = no_speech.vowel_frames(self.plan.description.layout)
        counts = is_real.to(noisy.dtype).sum(1)
        surest = torch.where(is_real, output.log_odds.amax(2).sigmoid(), 0.0)
        means = nn.functional.avg_pool1d(surest[:, None], width, stride=1, padding=width // 2)
        best = width * means[:, 0].amax(1) / counts.clamp(max=width)
        span = no_speech.SPEECH_ABOVE - no_speech.NOISE_BELOW
        absence = ((no_speech.SPEECH_ABOVE - best) / span).clamp(0, 1)

        speech = torch.where(is_real[:, :, None], noisy + output.gain, 0.0)
        pause = speech.sum(1, keepdim=True) / counts[:, None, None]
        flattening = no_speech.MOST_FLATTENING * absence[:, None, None]
        return output.gain + flattening * (pause - speech)
