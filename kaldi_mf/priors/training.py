"""Training of every speech prior and of the Bayesian classifier, from clean speech alone."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError, unknown
from kaldi_mf.base.options import Options, option
from kaldi_mf.base.part import Part
from kaldi_mf.features.columns import Columns
from kaldi_mf.features.cues import Cues, cues
from kaldi_mf.features.fbank import FbankOptions, compute_fbank
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.level import level
from kaldi_mf.features.mixing import Mixer
from kaldi_mf.features.normalise import neighbourhoods
from kaldi_mf.priors.bayes import Bayes, BayesWithAudio, fit_classifier
from kaldi_mf.priors.em import RIDGE, Fitter, Gaussians
from kaldi_mf.priors.parts import (
    PATCH_FRAMES,
    Clusters,
    Patches,
    Prior,
    Process,
    Trajectories,
    packed,
)

logger = logging.getLogger(__name__)

TRAINABLE = ("prior", "clusters", "patches", "trajectories", "process", "bayes")
FRAMES_PER_COMPONENT = 10
LEVEL_JITTER = 0.3  # noise makes the level uncertain, so the priors must not count on it
DEEPEST = -25.0
PATCH_VARIANCE, PATCH_CELLS = 0.95, 40_000_000
TRAJECTORY_FRAMES, TRAJECTORY_COMPONENTS, TRAJECTORY_SAMPLES = 9, 16, 40_000
PROCESS_LAGS = 17
CLASSIFIER_EXAMPLES, CLASSIFIER_SNR_DB = 400, (-5, 25)


@dataclass(frozen=True, kw_only=True)
class PriorOptions(Options):
    num_gauss: int = option(256, "Components of each mixture", within=(1, 4096))
    num_iters_diag: int = option(15, "Iterations with diagonal covariances", within=(1, 1000))
    num_iters_full: int = option(15, "Iterations with full covariances", within=(1, 1000))
    max_frames: int = option(500_000, "Train on a random sample of this size", within=(10, 1e9))
    parts: str = option(",".join(TRAINABLE), "The parts to train")
    seed: int = option(0, "Seed of the sample and of the first means", within=(0, 2**32))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in set(self.parts.split(",")) - set(TRAINABLE):
            raise unknown("part", name, TRAINABLE)


def _progress(name: str, iterations: int) -> Callable[[float], None]:
    numbers = iter(range(1, iterations + 1))

    def report(likelihood: float) -> None:
        number = next(numbers)
        loudness = logging.INFO if number % 5 == 0 or number == iterations else logging.DEBUG
        text = "%s, iteration %d of %d: log likelihood %.3f a frame"
        logger.log(loudness, text, name, number, iterations, likelihood)

    return report


class PriorTrainer:
    """Each part has a seed of its own, so it does not depend on which others are trained."""

    def __init__(
        self, speech: Sequence[Array], layout: Layout, options: PriorOptions, threads: int = 1
    ) -> None:
        self.layout, self.options, self.threads = layout, options, threads
        self.frames = sum(map(len, speech))
        if self.frames < FRAMES_PER_COMPONENT:
            raise KaldiMfError(
                f"Only {self.frames} frames are not digital silence. "
                "Training needs minutes of speech"
            )
        self.count = min(options.num_gauss, self.frames // FRAMES_PER_COMPONENT)
        if self.count < options.num_gauss:
            logger.warning("%d frames are enough for only %d components", self.frames, self.count)
        rng = self._rng(0)
        self.speech = [
            as_float32(np.maximum(s - level(s), DEEPEST) + rng.normal(0, LEVEL_JITTER))
            for s in speech
        ]

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, stream])

    def train(self) -> list[Part]:
        wanted = self.options.parts.split(",")
        parts: list[Part] = self.mixtures(wanted) if {"prior", "clusters"} & {*wanted} else []
        for name in TRAINABLE[2:]:
            if name in wanted:
                logger.info("Training the part '%s'", name)
                parts.append(getattr(self, name)())
        return parts

    def _diagonal(self, name: str, fitter: Fitter, rng: np.random.Generator) -> Gaussians:
        iterations = self.options.num_iters_diag
        start = fitter.seeded(self.count, rng)
        return fitter.run(start, iterations, False, _progress(name, iterations))

    def mixtures(self, wanted: Sequence[str]) -> list[Part]:
        fitter = Fitter(np.concatenate(self.speech), self.threads)
        follows = np.concatenate([np.arange(len(piece)) > 0 for piece in self.speech])
        diagonal = self._diagonal("Diagonal mixture", fitter, self._rng(1))
        iterations = self.options.num_iters_full
        report = _progress("Full mixture", iterations)
        full = fitter.run(diagonal, 1, True, report)

        def stored(gaussians: Gaussians, states: Gaussians) -> Iterable[Array]:
            weights, means, covariances = gaussians
            arrays = weights, means, packed(covariances), fitter.transitions(states, follows)
            return map(as_float32, arrays)

        parts: list[Part] = [Clusters(*stored(full, diagonal))] if "clusters" in wanted else []
        if "prior" in wanted:
            full = fitter.run(full, iterations - 1, True, report)
            parts.insert(0, Prior(*stored(full, full)))
        return parts

    def patches(self) -> Patches:
        every = self.frames * PATCH_FRAMES * self.layout.bins // PATCH_CELLS + 1
        stacks = [neighbourhoods(s, PATCH_FRAMES)[::every].swapaxes(1, 2) for s in self.speech]
        patches = np.concatenate(stacks).reshape(-1, PATCH_FRAMES * self.layout.bins)
        centre = patches.mean(axis=0, dtype=np.float64).astype(np.float32)
        patches -= centre
        variances, axes = np.linalg.eigh((patches.T @ patches).astype(np.float64) / len(patches))
        variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
        kept = 1 + int(np.searchsorted(np.cumsum(variances), PATCH_VARIANCE * variances.sum()))
        basis, rest = as_float32(axes[:, :kept].T), axes[:, kept:]
        residual = (rest * variances[kept:]) @ rest.T + RIDGE * np.eye(len(axes))
        fitted = self._diagonal("Patches", Fitter(patches @ basis.T, self.threads), self._rng(2))
        return Patches(*map(as_float32, (centre, basis, residual, *fitted)))

    def trajectories(self) -> Trajectories:
        every, rng = self.frames // TRAJECTORY_SAMPLES + 1, self._rng(3)
        runs = np.concatenate([neighbourhoods(s, TRAJECTORY_FRAMES)[::every] for s in self.speech])
        fitted = []
        for values in runs.swapaxes(0, 1):
            fitter = Fitter(values, self.threads)
            start = fitter.seeded(min(self.count, TRAJECTORY_COMPONENTS), rng)
            fitted.append(fitter.run(start, self.options.num_iters_full, True, lambda _: None))
        weights, means, covariances = map(np.array, zip(*fitted, strict=True))
        return Trajectories(*map(as_float32, (weights, means, packed(covariances))))

    def process(self) -> Process:
        mean = sum(s.sum(axis=0, dtype=np.float64) for s in self.speech) / self.frames
        sums = np.zeros((PROCESS_LAGS, self.layout.bins, self.layout.bins))
        for piece in self.speech:
            centred = piece - mean
            for lag in range(min(PROCESS_LAGS, len(piece))):
                sums[lag] += centred[: len(piece) - lag].T @ centred[lag:]
        sums /= self.frames  # not by the number of pairs, which could make the process indefinite
        sums[0] += RIDGE * np.eye(self.layout.bins)
        return Process(as_float32(mean), as_float32(sums))

    def bayes(self) -> Bayes:
        """On the speech in white and coloured noise, mixed in the Mel domain."""
        rng, widths = self._rng(4), self.layout.bandwidths()
        white = np.log(widths * self.layout.emphasis()) + np.zeros((2000, 1))
        flutter = np.sqrt(1 / (0.6 + widths / 75)) * rng.standard_normal(white.shape)
        mixer = Mixer(self.speech, [white + flutter, np.log(widths) + flutter], self.layout)
        examples = (mixer.example(300, rng) for _ in range(CLASSIFIER_EXAMPLES))
        return Bayes(*fit_classifier((cues(y, self.layout), mask) for y, _, mask in examples))


def train_audio_classifier(
    recordings: Iterable[Array], fbank: FbankOptions, seed: int
) -> BayesWithAudio:
    """On clean recordings in white and coloured noise, mixed as waveforms."""
    rng, columns = np.random.default_rng([seed, 5]), Columns(fbank)

    def examples() -> Iterator[tuple[Cues, Array]]:
        for speech in recordings:
            spectrum = np.fft.rfft(rng.standard_normal(len(speech)))
            spectrum *= np.linspace(0.02, 1, len(spectrum)) ** -rng.uniform(0, 1)
            noise = np.fft.irfft(spectrum, len(speech))
            noise *= speech.std() / noise.std() * 10 ** (-rng.uniform(*CLASSIFIER_SNR_DB) / 20)
            clean, added, noisy = (
                columns.log_power(compute_fbank(x, fbank)) for x in (speech, noise, speech + noise)
            )
            yield cues(noisy, fbank.layout, speech + noise), clean > added

    return BayesWithAudio(*fit_classifier(examples()))
