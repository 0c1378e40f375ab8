"""A small time-delay network that scores the states of the GMM-HMM, as a hybrid recogniser does."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from kaldi_mf.base.arrays import Array, as_float32

WIDTH = 192
DILATIONS = (1, 1, 3, 3, 6)  # of layers with three taps
CONTEXT_FRAMES = sum(DILATIONS)  # on each side
INPUT_SCALE = 0.3
CHUNK_FRAMES = 100
CHUNKS_A_STEP = 16
EPOCHS = 4
LEARNING_RATE = 0.003
NO_STATE = -100  # torch leaves frames with this label out of the loss


class Tdnn:
    """Learns from (frames, bins) log-Mel features and each frame's state."""

    def __init__(self, features: Sequence[Array], states: Sequence[Array], count: int) -> None:
        """There are `count` states."""
        torch.manual_seed(0)
        self._layers = _layers(features[0].shape[1], count)
        seen = 1 + np.bincount(np.concatenate(states), minlength=count)
        self._log_priors = as_float32(np.log(seen / seen.sum()))
        prepared = [_prepared(torch.tensor(as_float32(each)).T) for each in features]
        inputs = torch.cat(prepared, 1).T.numpy()
        labels = [np.pad(each, CONTEXT_FRAMES, constant_values=NO_STATE) for each in states]
        self._train(inputs, np.concatenate(labels).astype(np.int64))
        self.module = _Posteriors(self._layers).eval()
        """What `kaldi_mf.adapt` takes as its recogniser."""

    @torch.no_grad()
    def likelihoods(self, features: Array) -> Array:
        """(frames, states) log likelihoods, but for a constant in each frame."""
        return self.module(torch.tensor(as_float32(features))[None])[0].numpy() - self._log_priors

    def _train(self, inputs: Array, labels: Array) -> None:
        """On random chunks of all the utterances, which lie end to end."""
        rng = np.random.default_rng(0)
        steps = EPOCHS * len(labels) // (CHUNK_FRAMES * CHUNKS_A_STEP)
        optimiser = torch.optim.AdamW(self._layers.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps)
        chunk = np.arange(CHUNK_FRAMES + 2 * CONTEXT_FRAMES)
        for _ in range(steps):
            frames = rng.integers(len(labels) - len(chunk), size=(CHUNKS_A_STEP, 1)) + chunk
            scores = self._layers(torch.from_numpy(inputs[frames]).mT)
            wanted = torch.from_numpy(labels[frames[:, CONTEXT_FRAMES:-CONTEXT_FRAMES]])
            optimiser.zero_grad()
            functional.cross_entropy(scores, wanted).backward()
            optimiser.step()
            schedule.step()


class _Posteriors(nn.Module):
    """From (batch, frames, bins) features to (batch, frames, states) log posteriors."""

    def __init__(self, layers: nn.Module) -> None:
        super().__init__()
        self._layers = layers

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return self._layers(_prepared(features.mT)).mT.float().log_softmax(2)


def _layers(bins: int, states: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for dilation in DILATIONS:
        inputs = WIDTH if layers else bins
        layers += nn.Conv1d(inputs, WIDTH, 3, dilation=dilation), nn.ReLU(), nn.BatchNorm1d(WIDTH)
    return nn.Sequential(*layers, nn.Conv1d(WIDTH, states, 1))


def _prepared(features: torch.Tensor) -> torch.Tensor:
    """(..., bins, frames) less their mean, with the first and last frames repeated as context."""
    centred = INPUT_SCALE * (features - features.mean(-1, keepdim=True))
    return functional.pad(centred, (CONTEXT_FRAMES, CONTEXT_FRAMES), "replicate")
