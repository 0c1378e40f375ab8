"""What training minimises: mostly the error that a recogniser would see."""

import copy
import functools
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kaldi_mf.base.arrays import as_float32
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.mfcc import dct_matrix
from kaldi_mf.network.grid import GRID, bridge
from kaldi_mf.network.module import Output
from kaldi_mf.priors.em import Fitter
from kaldi_mf.training.mixer import Batch

CEPSTRA = 13
SHORT_FRAMES = 30
KNEE = 0.1  # a frame's squared error counts as itself below this, and as its root above
LOG_MEL_KNEE_NATS = 4.0  # the same for a cell's error
LOG_MEL_WEIGHT = 0.12
MASK_WEIGHT = 0.3
VARIANCE_WEIGHT = 0.03
SOUND_CLASS_WEIGHT = 0.35
OPENING_WEIGHT = 0.05
OPENING_FRAMES = 40
SOUND_CLASSES = 512
SOUND_CLASS_SHARPNESS = 0.3  # scales the log likelihoods, as a decoder's acoustic scale does
FRAMES_A_CLASS = 50
FITTING_ITERATIONS = 10


def _delta(values: Tensor) -> Tensor:
    return (2 * (values[:, 4:] - values[:, :-4]) + values[:, 3:-1] - values[:, 1:-3]) / 10


def _with_deltas(cepstra: Tensor) -> Tensor:
    """(batch, frames, n) to (batch, frames - 8, 3, n). Short clips get their ends repeated."""
    if cepstra.shape[1] < SHORT_FRAMES:
        cepstra = functional.pad(cepstra.mT, (4, 4), "replicate").mT
    deltas = _delta(cepstra)
    return torch.stack([cepstra[:, 4:-4], deltas[:, 2:-2], _delta(deltas)], dim=2)


@functools.cache
def _to_cepstra(bins: int) -> Tensor:
    """(bins, cepstra) DCT, scaled so that the size of a cepstrum does not depend on the bins."""
    return torch.from_numpy(as_float32(dct_matrix(min(CEPSTRA, bins), bins).T / np.sqrt(bins)))


def _grid_features(log_power: Tensor, layout: Layout) -> Tensor:
    """Mean-free cepstra with deltas on the grid's bands, which all filterbanks have in common."""
    to_cepstra = torch.from_numpy(bridge(layout).to_grid) @ _to_cepstra(GRID.bins)
    cepstra = log_power @ to_cepstra.to(log_power.device)
    return _with_deltas(cepstra - cepstra.mean(1, keepdim=True))


def change_of_clean_speech(gain: Tensor, batch: Batch) -> Tensor:
    """The examples' mean absolute gain in nats, where those that need any count as 0.

    A recording's own hiss looks like faint noise. Under a squared error, a network that is in
    doubt goes part of the way, and so changes all clean speech a little. This term stops that.
    """
    is_clean = (batch.noisy == batch.clean).flatten(1).all(1)
    change: Tensor = (is_clean * gain.abs().mean(dim=(1, 2))).mean()
    return change


class CepstralLoss(nn.Module):
    """Two terms stand in for a recogniser, and three train the remaining outputs.

    The first is the error of cepstra, deltas and double deltas, each scaled by its deviation in
    clean speech. It grows as a root, so that hopeless frames do not drown those that can be saved.
    The second asks that a frame fall in the same classes of sound as the clean frame does. The
    classes are the components of a Gaussian mixture, so no transcript is needed.
    """

    _scales: Tensor
    _slopes: Tensor
    _constants: Tensor

    def __init__(self, sample: Iterable[Batch], threads: int = 1, sparing: float = 0.0) -> None:
        """`sample` supplies the clean speech from which the scales and the classes are taken.

        `sparing` weighs `change_of_clean_speech`.
        """
        super().__init__()
        self._sparing = sparing
        self._minds_the_opening = False
        features = [_grid_features(torch.from_numpy(b.clean), b.layout) for b in sample]
        frames = torch.cat([batch.flatten(0, 1)[::2] for batch in features])
        self.register_buffer("_scales", 1 / (frames.std(dim=0) + 1e-4))
        fitter = Fitter((frames * self._scales).flatten(1).numpy(), threads)
        count = min(SOUND_CLASSES, 1 + len(frames) // FRAMES_A_CLASS)
        start = fitter.seeded(count, np.random.default_rng(0))
        weights, means, variances = fitter.run(start, FITTING_ITERATIONS, False, lambda _: None)
        slopes = np.hstack([means / variances, -0.5 / variances])
        constants = np.log(weights) - 0.5 * (np.log(variances) + means**2 / variances).sum(axis=1)
        self.register_buffer(
            "_slopes", torch.from_numpy(as_float32(SOUND_CLASS_SHARPNESS * slopes))
        )
        self.register_buffer(
            "_constants", torch.from_numpy(as_float32(SOUND_CLASS_SHARPNESS * constants))
        )

    def for_online(self) -> "CepstralLoss":
        """With a term for the first frames, where a live network may take a vowel for noise."""
        loss = copy.deepcopy(self)
        loss._minds_the_opening = True
        return loss

    def forward(self, output: Output, batch: Batch) -> Tensor:
        """The loss of a network's output for a batch."""
        reliable = batch.reliable
        aim = batch.target
        estimate = batch.noisy + output.gain
        squared_error = (estimate - batch.clean).detach().square()
        variance_loss = (squared_error / output.variance + output.variance.log()).mean()
        mask_loss = functional.binary_cross_entropy_with_logits(output.log_odds, reliable)
        loss = (
            self.error(output.gain, batch._replace(clean=aim))
            + SOUND_CLASS_WEIGHT * self._class_divergence(estimate, aim, batch.layout)
            + LOG_MEL_WEIGHT * functional.huber_loss(estimate, aim, delta=LOG_MEL_KNEE_NATS)
            + MASK_WEIGHT * mask_loss
            + VARIANCE_WEIGHT * variance_loss
        )
        if not self._minds_the_opening:
            return loss
        harm = reliable[:, :OPENING_FRAMES] * output.gain[:, :OPENING_FRAMES].square()
        return loss + OPENING_WEIGHT * harm.mean()

    def error(self, gain: Tensor, batch: Batch) -> Tensor:
        """The first term, with that for clean speech, for the gains that a network gives.

        Validation compares this. Without the second part it would reject what sparing achieves.
        """
        error = gain + (batch.noisy - batch.clean)
        streams = _with_deltas(error @ _to_cepstra(batch.layout.bins).to(error.device))
        squared = (streams * self._scales[:, : streams.shape[3]]).square().mean(dim=(2, 3))
        cepstral = (torch.sqrt(squared + KNEE) - KNEE**0.5).mean()
        return cepstral + self._sparing * change_of_clean_speech(gain, batch)

    def _class_divergence(self, estimate: Tensor, clean: Tensor, layout: Layout) -> Tensor:
        def log_posteriors(log_power: Tensor) -> Tensor:
            # Each frame is averaged with the next. Else a network that takes two at a time learns
            # to flicker, which deltas do not see and which draws its frames to the wide classes.
            steady = (log_power[:, :-1] + log_power[:, 1:]) / 2
            # Neighbouring frames say nearly the same, so every third is enough.
            frames = (_grid_features(steady, layout)[:, ::3] * self._scales).flatten(2)
            terms = torch.cat([frames, frames.square()], dim=2)
            return functional.linear(terms, self._slopes, self._constants).log_softmax(2)

        wanted = log_posteriors(clean)
        return (wanted.exp() * (wanted - log_posteriors(estimate))).sum(2).mean()
