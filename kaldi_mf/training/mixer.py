"""Batches of noisy speech for training, mixed on the fly.

The sounds come from stored features (`feature_sounds.py`) or from audio (`audio_sounds.py`).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.mfcc import dct_matrix

BATCH_FRAMES = 1600  # small enough for the processor's cache
EXAMPLE_FRAMES = (40, 100, 160, 160, 200, 200, 200, 264, 264, 264, 320, 320, 400, 400, 532, 800)
PADDED_SHARE = 0.04
DITHERED_SHARE = 0.6  # of the padding. The rest is digital silence
GAIN_JUMP_SHARE = 0.03
EQUALISER_TERMS = 6


class Batch(NamedTuple):
    """Examples of one length and one filterbank. The next three are (examples, frames, bins).

    They are arrays, until the trainer makes them tensors on its device.
    """

    layout: Layout
    noisy: Any
    """Log power of the mixture."""
    clean: Any
    """Log power of its speech."""
    reliable: Any
    """Whether the speech is stronger than the noise."""
    spectrum: Any = None
    """(examples, frames, rows, points) of `features/spectrum.py`, if the audio is at hand."""
    samples: Any = None
    """(examples, frames, shift) of the mixture, from each frame's centre on, if they are wanted."""
    dry_samples: Any = None
    """The same of its speech."""
    aim: Any = None
    """Log power that the gains are to reach, if that is not `clean`."""

    @property
    def target(self) -> Any:
        """What the gains should lead to: `aim` if there is one, and else `clean`."""
        return self.clean if self.aim is None else self.aim


Source = Callable[[int], Batch]
"""Gives the batch of that number, and always the same one, so that training can resume."""


class Noisiness(NamedTuple):
    """The fields of `Mixer` that say how much noise is added."""

    snr_db: tuple[float, float, float]
    clean_share: float


class Sounds(Protocol):
    """Where speech and noise come from, each changed at random, and how they add."""

    def layout(self, rng: np.random.Generator) -> Layout:
        """The filterbank of a batch."""

    def cepstra(self, layout: Layout, rng: np.random.Generator) -> int | None:
        """Their number, if a batch is to look as if it had been stored as MFCC."""

    def batch(
        self, layout: Layout, count: int, frames: int, noise: Noisiness, rng: np.random.Generator
    ) -> Batch:
        """So many examples of so many frames, or more of them that are shorter."""


@dataclass(frozen=True)
class Mixer:
    """A `Source` of batches."""

    sounds: Sounds
    seed: int = 0
    snr_db: tuple[float, float, float] = (-10.0, 2.0, 30.0)
    """A triangular distribution: least, commonest, greatest."""
    clean_share: float = 0.1
    """Of the examples, which get no noise."""
    dithers_openings: bool = True
    """Whether padding at the start may be dither. Live, that looks the same as white noise."""

    def __call__(self, number: int) -> Batch:
        """The batch of that number."""
        rng = np.random.default_rng([self.seed, number])
        layout = self.sounds.layout(rng)
        frames = int(rng.choice(EXAMPLE_FRAMES))
        noise = Noisiness(self.snr_db, self.clean_share)
        batch = self.sounds.batch(layout, BATCH_FRAMES // frames, frames, noise, rng)
        batch = _with_padding_and_gain_jumps(batch, self.dithers_openings, rng)
        cepstra = self.sounds.cepstra(layout, rng) if batch.spectrum is None else None
        return _smoothed(batch, cepstra) if cepstra else batch

    def first(self, count: int) -> list[Batch]:
        """So many batches."""
        return [self(number) for number in range(count)]

    def example(
        self, layout: Layout, frames: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """(frames, bins) noisy and clean log power, and whether the speech is the stronger."""
        batch = self.sounds.batch(layout, 1, frames, Noisiness(self.snr_db, self.clean_share), rng)
        return batch.noisy[0], batch.clean[0], batch.reliable[0]


def by_turns(*sources: Source) -> Source:
    """Batches from each of them in turn."""
    return lambda number: sources[number % len(sources)](number)


def equaliser(bins: int, deviation_nats: float, rng: np.random.Generator) -> Array:
    """(bins,) a smooth random change of log power."""
    return deviation_nats * rng.standard_normal(EQUALISER_TERMS) @ _cosines(bins)


@functools.cache
def _cosines(bins: int) -> Array:
    position = (np.arange(bins) + 0.5) / bins
    terms = np.arange(1, EQUALISER_TERMS + 1)[:, None]
    return np.cos(np.pi * terms * position) / terms**0.7


def band_limit(bins: int, rng: np.random.Generator) -> Array:
    """(bins,) the log power that is lost where a microphone or a codec cuts one end of the band."""
    position = (np.arange(bins) + 0.5) / bins
    end = position if rng.random() < 0.5 else 1 - position
    return rng.uniform(1, 6) * np.maximum(0, 1 - end / rng.uniform(0.05, 0.2))


def fluctuation_variances(layout: Layout) -> Array:
    """(bins,) about how much the log power of a steady noise varies from frame to frame."""
    return 1 / (0.6 + layout.bandwidths() / 75)


def _with_padding_and_gain_jumps(
    batch: Batch, dithers_openings: bool, rng: np.random.Generator
) -> Batch:
    """Pad a few examples with near-silence, and turn the gain of a few up or down midway."""
    _, noisy, clean, reliable, spectrum, samples, *_ = batch
    if samples is not None:  # they would no longer fit their features
        return batch
    count, frames, bins = noisy.shape
    for example in np.flatnonzero(rng.random(count) < GAIN_JUMP_SHARE):
        later = example, slice(rng.integers(frames), None)
        jump = rng.uniform(-6, 6)
        noisy[later] += jump
        clean[later] += jump
    for example in np.flatnonzero(rng.random(count) < PADDED_SHARE):
        length = rng.integers(1, frames // 2)
        start = rng.choice([0, frames - length, rng.integers(frames - length)])
        stretch = example, slice(start, start + length)
        padding = np.full((length, bins), clean[example].max() - rng.uniform(18, 40))
        if rng.random() < DITHERED_SHARE and (start or dithers_openings):
            white = batch.layout.white_noise()
            fluctuation = rng.standard_normal(padding.shape) * np.sqrt(
                fluctuation_variances(batch.layout)
            )
            padding = clean[example].max() - rng.uniform(10, 18) + white - white.max() + fluctuation
        noisy[stretch] = clean[stretch] = padding
        reliable[stretch] = True
        if spectrum is not None:
            spectrum[stretch] = 0
    return batch


def _smoothed(batch: Batch, cepstra: int) -> Batch:
    """The batch as it comes back from MFCC with so many coefficients."""
    dct = as_float32(dct_matrix(cepstra, batch.layout.bins))
    return batch._replace(noisy=batch.noisy @ dct.T @ dct, clean=batch.clean @ dct.T @ dct)
