"""The mask network in torch, with its loss and optimiser. Only training imports this."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.mfcc import dct_matrix
from kaldi_mf.network import per_filterbank as plain

CEPSTRA = 13
KNEE = 0.1
LOG_MEL_WEIGHT, MASK_WEIGHT, VARIANCE_WEIGHT = 0.03, 0.3, 0.03
MUON = "taps", "back"
NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315
# The large products run in bfloat16 where the processor has it. Elsewhere it would crawl.
FAST = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32


class Batch(NamedTuple):
    """The fields of `network.Inputs`, then the true gain and mask, for several windows."""

    relative: Tensor
    steps: Tensor
    summary: Tensor
    gain: Tensor
    reliable: Tensor


def batch_of(examples: Iterable[tuple[Array, Array, Array]]) -> Batch:
    """Stack (noisy, clean, reliable) windows of one even length."""
    rows = [(*plain.inputs(noisy), clean - noisy, mask) for noisy, clean, mask in examples]
    return Batch(*(torch.from_numpy(as_float32(np.stack(c))) for c in zip(*rows, strict=True)))


def _normalised(hidden: Tensor) -> Tensor:
    power = torch.linalg.vector_norm(hidden, dim=-1, keepdim=True) ** 2 / hidden.shape[-1]
    return hidden * torch.rsqrt(power + plain.NORM_FLOOR)


class _Splice(torch.autograd.Function):
    """Each step beside those `reach` before and after it. Autograd's padding copies thrice."""

    @staticmethod
    def forward(context: Any, now: Tensor, reach: int) -> Tensor:
        context.reach = reach
        rest = now.shape[1] - reach
        spliced = now.new_empty(*now.shape[:2], 3, now.shape[2])
        spliced[:, :reach, 0] = spliced[:, rest:, 2] = 0
        spliced[:, reach:, 0], spliced[:, :rest, 2] = now[:, :rest], now[:, reach:]
        spliced[:, :, 1] = now
        return spliced.flatten(2)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        before, now, after = gradients[0].unflatten(2, (3, -1)).unbind(2)
        reach, rest = context.reach, now.shape[1] - context.reach
        now = now.clone()
        now[:, :rest] += before[:, reach:]
        now[:, reach:] += after[:, :rest]
        return now, None


def forward(
    weights: dict[str, Tensor], batch: Batch, precision: torch.dtype = FAST
) -> tuple[Tensor, Tensor, Tensor]:
    """Mask logit, gain and variance: `Network.output_for`, for a batch."""
    hidden = batch.steps @ weights["steps"].T
    hidden = hidden + (batch.summary @ weights["summary"].T + weights["input_bias"])[:, None]
    large = (weights[name].to(precision) for name in MUON)
    blocks = zip(*large, weights["context"], weights["bias"], strict=True)
    for block, (taps, back, context, bias) in enumerate(blocks):
        reach = min(plain.DILATIONS[block % len(plain.DILATIONS)], hidden.shape[1])
        now = _normalised(hidden)
        shared = (now.mean(1) @ context.T + bias).to(precision)
        inner = _Splice.apply(now.to(precision), reach) @ taps.T + shared[:, None]
        hidden = hidden + torch.relu_(inner) @ back.T
    outputs = _normalised(hidden) @ weights["output"].T + weights["output_bias"]
    cells = outputs.reshape(*batch.relative.shape[:2], plain.OUTPUTS, -1)
    mask, gate, speech, log_variance = cells.permute(2, 0, 1, 3).contiguous()
    excess = batch.relative - (plain.SPEECH_SCALE * speech + plain.SPEECH_OFFSET)
    variance = torch.exp(log_variance.clamp(max=5)) + plain.VARIANCE_FLOOR
    return mask, -torch.sigmoid(gate) * functional.softplus(excess), variance


def _delta(values: Tensor) -> Tensor:
    return (2 * (values[:, 4:] - values[:, :-4]) + values[:, 3:-1] - values[:, 1:-3]) / 10


class Loss:
    """Mostly the error that a recogniser sees: cepstra, deltas and double deltas.

    Each is scaled by its deviation in clean speech. A frame's error counts as its square while
    small and as its size when large, so hopeless frames do not drown those that can be saved.
    """

    def __init__(self, speech: Sequence[Array]) -> None:
        bins = speech[0].shape[1]
        self.dct = torch.from_numpy(as_float32(dct_matrix(min(CEPSTRA, bins), bins).T))
        sample = np.concatenate([s - s.mean(0) for s in speech[:: len(speech) // 200 + 1]])
        streams = self._streams(torch.from_numpy(as_float32(sample))[None])
        self.scales = 1 / (streams.std(dim=(0, 1)) + 1e-3)

    def _streams(self, log_mel: Tensor) -> Tensor:
        cepstra = log_mel @ self.dct
        deltas = _delta(cepstra)
        return torch.cat([cepstra[:, 4:-4], deltas[:, 2:-2], _delta(deltas)], dim=2)

    def __call__(self, weights: dict[str, Tensor], batch: Batch) -> Tensor:
        mask, gain, variance = forward(weights, batch)
        error = gain - batch.gain
        squared = (self._streams(error) * self.scales).square().mean(dim=2)
        return (
            (torch.sqrt(squared + KNEE) - KNEE**0.5).mean()
            + LOG_MEL_WEIGHT * functional.huber_loss(gain, batch.gain)
            + MASK_WEIGHT * functional.binary_cross_entropy_with_logits(mask, batch.reliable)
            + VARIANCE_WEIGHT * (error.detach().square() / variance + variance.log()).mean()
        )


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Bring the singular values of each matrix near 1, by Newton-Schulz steps."""
    first, third, fifth = NEWTON_SCHULZ
    matrices = matrices.to(FAST)
    gram = matrices @ matrices.mT
    size = (1.02 * torch.linalg.matrix_norm(gram.float(), keepdim=True) + 1e-20).to(FAST)
    matrices, gram = matrices / size.sqrt(), gram / size
    for step in range(4):
        gram = matrices @ matrices.mT if step else gram
        polynomial = torch.baddbmm(gram, gram, gram, beta=third, alpha=fifth)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=first)
    return matrices.float()


class Learner:
    """Weights in training: Muon (Jordan et al., 2024) for the blocks' matrices, Adam for the rest.

    torch's own Muon always works in bfloat16, and takes one matrix at a time.
    """

    MOMENTUM, SQUARES, DECAY = 0.92, 0.98, 0.02

    def __init__(self, start: plain.Network, speech: Sequence[Array]) -> None:
        self.loss = Loss(speech)
        self.weights = {n: torch.tensor(a, requires_grad=True) for n, a in start.arrays().items()}
        self.means = {name: torch.zeros_like(w) for name, w in self.weights.items()}
        self.squares = {n: torch.zeros_like(w) for n, w in self.weights.items() if n not in MUON}
        self.seen = torch.zeros(1)  # what the running squares would be for gradients of 1

    def gradients(self, batch: Batch) -> Sequence[Tensor]:
        """Of the loss, for each weight. Several threads may call this at once."""
        return torch.autograd.grad(self.loss(self.weights, batch), list(self.weights.values()))

    def update(self, pieces: Iterable[Sequence[Tensor]], rate: float, pool: Executor) -> None:
        """One step down the sum of some gradients, scaled to unit length."""
        summed = [sum(parts[1:], parts[0]) for parts in zip(*pieces, strict=True)]
        length = torch.stack([gradient.norm() for gradient in summed]).norm() + 1e-12
        self.seen += (1 - self.SQUARES) * (1 - self.seen)

        def descend(name: str, gradient: Tensor) -> None:
            weight, gradient = self.weights[name].detach(), gradient / length
            mean = self.means[name].lerp_(gradient, 1 - self.MOMENTUM)
            if name in MUON:
                update = _orthogonalised(gradient.lerp(mean, self.MOMENTUM))
                update *= 0.2 * weight.shape[2] ** 0.5  # about the size of Adam's step
            else:
                squares = self.squares[name].lerp_(gradient.square(), 1 - self.SQUARES)
                update = mean / ((squares / self.seen).sqrt() + 1e-8)
            weight.mul_(1 - rate * self.DECAY).sub_(update, alpha=rate)

        list(pool.map(descend, self.weights, summed))

    def mean_loss(self, batches: Sequence[Batch]) -> float:
        with torch.no_grad():
            return float(np.mean([self.loss(self.weights, batch).item() for batch in batches]))

    def network(self) -> plain.Network:
        return plain.Network(**{n: w.detach().numpy().copy() for n, w in self.weights.items()})

    def state(self) -> dict[str, Array]:
        """Views of the weights and of the optimiser's memory."""
        state = {"seen": self.seen.numpy()}
        for group in ("weights", "means", "squares"):
            state |= {f"{group}/{n}": t.detach().numpy() for n, t in getattr(self, group).items()}
        return state

    def restore(self, arrays: dict[str, Array]) -> None:
        for name, view in self.state().items():
            view[...] = arrays[name]
