"""Whisper, as Hugging Face's transformers has it."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_mf.description.description import Description
from kaldi_mf.recognisers.contract import Outputs, Recogniser
from kaldi_mf.recognisers.distances import relative_squared_distance
from kaldi_mf.recognisers.running import products_in, without_padding

FRAMES_A_STEP = 2


class WhisperRecogniser(Recogniser):
    """Gives the encoder's outputs. The divergence is their relative squared distance."""

    def __init__(self, model: Any) -> None:
        """`model` is a `WhisperForConditionalGeneration`."""
        super().__init__()
        self.model = model.requires_grad_(False).eval()
        self.columns = model.config.num_mel_bins
        self.description = Description(log_scale="whisper").for_columns(model.config.num_mel_bins)
        self.window_frames = FRAMES_A_STEP * model.config.max_source_positions

    def outputs(self, inputs: Tensor, lengths: Tensor) -> Outputs:
        return without_padding(self._embeddings, inputs, lengths)

    def distance(self, estimate: Tensor, clean: Tensor) -> Tensor:
        return relative_squared_distance(estimate, clean)

    def _embeddings(self, features: Tensor) -> Tensor:
        """(batch, steps, width) for features of any length."""
        windows = features.split(self.window_frames, dim=1)
        return torch.cat([self._encoded(window) for window in windows], dim=1)

    def _encoded(self, features: Tensor) -> Tensor:
        """The encoder on up to 30 s.

        Its own `forward` needs silence up to 30 s, which costs ten times as much on a batch.
        """
        encoder = self.model.get_encoder()
        with products_in(self.precision, features.device):
            hidden = functional.gelu(encoder.conv1(features.mT))
            hidden = functional.gelu(encoder.conv2(hidden)).mT.contiguous()
            hidden = hidden + encoder.embed_positions.weight[: hidden.shape[1]]
            for layer in encoder.layers:
                hidden = layer(hidden, None)
        return encoder.layer_norm(hidden)
