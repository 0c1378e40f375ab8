"""The chain: features, noise estimate, mask, reconstruction. Everything else calls this."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_mf.base import blas
from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.base.options import from_keywords
from kaldi_mf.features.columns import Columns, as_matrix
from kaldi_mf.features.fbank import fbank_options
from kaldi_mf.features.kinds import check_kind
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.level import is_sound
from kaldi_mf.features.windows import cut_at_pauses
from kaldi_mf.masks import estimate_mask
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.pipeline.choices import Choices
from kaldi_mf.pipeline.options import FrontEndOptions
from kaldi_mf.reconstruction import METHODS, spectral_subtraction

WIDEST_RANGE = 1e4
PIECE_FRAMES = 14_000, 16_000


class Reconstruction(NamedTuple):
    """Three arrays of the input's shape. `variances` is None if the method gives none."""

    features: Array
    mask: Array
    variances: Array | None


class FrontEnd:
    """Holds the settings and the loaded model. It pickles, and is safe across threads.

    The keywords are the options of `kaldi-mf reconstruct`, with `_` for `-`. `fbank_config` may
    also be a dictionary of `compute-fbank` options.
    """

    def __init__(self, **options: Any) -> None:
        fbank = fbank_options(options.pop("fbank_config", None))
        if isinstance(options.get("model"), os.PathLike):
            options["model"] = os.path.abspath(options["model"])
        self._options = from_keywords(FrontEndOptions, options)
        self._columns = Columns(fbank)
        self._choices = Choices(self._options, fbank)

    def reconstruct(self, noisy: ArrayLike, mask: ArrayLike | None = None) -> Array:
        """(frames, bins) log-Mel features in, the same shape out."""
        return self.run(noisy, mask).features

    def run(
        self,
        noisy: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        audio: ArrayLike | None = None,
    ) -> Reconstruction:
        """The features with their mask and variances. Only the `bayes` mask uses `audio`."""
        features = as_matrix(noisy)
        given = None if mask is None else checked_mask(mask, features)
        if not features.size:
            return Reconstruction(features.copy(), *np.zeros((2, *features.shape), np.float32))
        if len(features) <= sum(PIECE_FRAMES):
            return self._run(features, given, audio)
        return self._run_in_pieces(features, given, audio)

    def _run_in_pieces(
        self, features: Array, given: Array | None, audio: ArrayLike | None
    ) -> Reconstruction:
        """The steps hold a dozen arrays of their input's size, which is too many for hours."""
        shift = self._choices.layout(features[:, self._columns.bins].shape[1]).shift_samples
        samples, whole = None if audio is None else np.atleast_1d(audio), list[Any]()
        for frames in cut_at_pauses(features, *PIECE_FRAMES):
            heard = slice(frames.start * shift, frames.stop and frames.stop * shift)
            parts = self._run(
                features[frames],
                None if given is None else given[frames],
                None if samples is None else samples[heard],
            )
            whole = whole or [x if x is None else np.empty(features.shape, x.dtype) for x in parts]
            for array, part in zip(whole, parts, strict=True):
                if part is not None:
                    array[frames] = part
        return Reconstruction(*whole)

    def _run(self, features: Array, given: Array | None, audio: ArrayLike | None) -> Reconstruction:
        columns, choices = self._columns, self._choices
        with self._utterance(features, audio, given) as (log_power, sound, utterance):
            bins, (depth, variances) = log_power.shape[1], np.zeros((2, *log_power.shape), "f")
            method, reliable = choices.method(bins, given is not None), np.ones_like(log_power)
            if utterance:
                known = None if given is None else as_float32(given[sound, columns.bins])
                if known is None and (name := choices.mask_for(method, bins)):
                    known = estimate_mask(name, utterance)
                depth[sound], variances[sound] = self._lower(utterance, method, known)
                own = str(METHODS[method].own_mask)
                reliable[sound] = estimate_mask(own, utterance) if known is None else known
        variances = columns.widened(variances / columns.exponent**2, log_power)
        return Reconstruction(
            columns.lowered(features, log_power, depth),
            columns.widened(reliable, log_power) if given is None else given,
            variances if METHODS[method].variances else None,
        )

    def compute_mask(self, noisy: ArrayLike, *, audio: ArrayLike | None = None) -> Array:
        """1 for a reliable cell, 0 for a missing one, and between them a probability."""
        if not (features := as_matrix(noisy)).size:
            return as_float32(features).copy()
        with self._utterance(features, audio) as (log_power, sound, utterance):
            reliable = np.ones_like(log_power)
            if utterance:
                reliable[sound] = estimate_mask(self._choices.mask(log_power.shape[1]), utterance)
        return self._columns.widened(reliable, log_power)

    def estimate_noise(self, noisy: ArrayLike) -> Array:
        """The noise's features, frame by frame."""
        if not (features := as_matrix(noisy)).size:
            return as_float32(features).copy()
        with self._utterance(features, None) as (log_power, sound, utterance):
            noise = log_power.copy()
            if utterance:
                noise[sound] = utterance.noise
        return self._columns.from_log_power(noise)

    @contextlib.contextmanager
    def _utterance(
        self, features: Array, audio: ArrayLike | None, given: Array | None = None
    ) -> Iterator[tuple[Array, Array | slice, Utterance | None]]:
        """The bins, the frames that need work, and those frames as a utterance."""
        options, log_power = self._options, self._columns.log_power(features)
        layout = self._choices.layout(log_power.shape[1])
        if options.check_features:
            bins = self._columns.bins
            check_kind(features[:, bins], None if given is None else given[:, bins])
        if log_power.max() - log_power.min() > WIDEST_RANGE:
            raise UtteranceError("the values lie too far apart to be logarithms")
        # Digital silence holds no noise, and would pass for the noise floor. But it may be a gap.
        sound: Array | slice = slice(None)
        if options.bounded and options.mask != "floor" and not (heard := is_sound(log_power)).all():
            sound = heard
        samples = None if audio is None else self._samples(audio, layout, len(features), sound)
        model = functools.partial(self._choices.model, layout.bins)
        utterance = Utterance(log_power[sound], layout, options, model, samples)
        with blas.one_thread():
            yield log_power, sound, utterance if len(utterance.noisy) else None

    @staticmethod
    def _samples(audio: ArrayLike, layout: Layout, frames: int, sound: Array | slice) -> Array:
        samples, shift = as_float32(audio), layout.shift_samples
        if samples.ndim != 1 or not -1 <= len(samples) / shift - frames <= 10:
            raise UtteranceError(f"audio of shape {samples.shape} does not fit {frames} frames")
        if not np.isfinite(samples).all():
            raise UtteranceError("the audio holds NaN or infinity")
        kept = np.ones(frames, bool) if isinstance(sound, slice) else sound
        return samples[kept[np.minimum(np.arange(len(samples)) // shift, frames - 1)]]

    def _lower(
        self, utterance: Utterance, method: str, reliable: Array | None
    ) -> tuple[Array, Array]:
        """How far each cell comes down, and the variances."""
        run, observed, kept = METHODS.module(method).reconstruct, utterance.noisy, utterance.noisy
        if self._options.subtract_noise:
            kept = spectral_subtraction.reconstruct(utterance).speech
        if reliable is None:
            speech, variances = run(utterance)
        elif METHODS[method].own_mask:
            speech, variances = run(utterance)
            speech = speech + reliable * (kept - speech)
        else:
            if kept is not observed:
                utterance = dataclasses.replace(
                    utterance, noisy=observed + reliable * (kept - observed)
                )
            speech, variances = run(utterance, reliable)
        variances = np.zeros_like(speech) if variances is None else variances
        if reliable is not None:
            speech, variances = np.where(reliable == 1, kept, speech), variances * (reliable < 1)
        if not np.isfinite(speech).all():
            raise UtteranceError("the model gave no finite estimate. Is it for these features?")
        return np.maximum(observed - speech, 0 if self._options.bounded else -np.inf), variances


def checked_mask(mask: ArrayLike, features: Array) -> Array:
    values = as_float32(as_matrix(mask, "the mask"))
    if values.shape != features.shape and (values.size or features.size):
        raise UtteranceError(f"the mask has shape {values.shape}, the features {features.shape}")
    # Compression leaves 0 and 1 a little off.
    if values.size and not -0.01 <= values.min() <= values.max() <= 1.01:
        raise UtteranceError(f"the mask runs from {values.min():g} to {values.max():g}, not 0 to 1")
    return np.where(values > 0.999, 1, np.maximum(values, 0))
