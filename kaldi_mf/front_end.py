"""The chain: features, noise estimate, mask, reconstruction. Everything else calls this."""

import contextlib
import dataclasses
import logging
import os
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_mf import blas
from kaldi_mf.arrays import Array, as_float32
from kaldi_mf.errors import KaldiMfError, UtteranceError
from kaldi_mf.features.columns import Columns, as_matrix
from kaldi_mf.features.fbank import fbank_options
from kaldi_mf.features.kinds import check_kind
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.level import is_sound
from kaldi_mf.front_end_options import FrontEndOptions
from kaldi_mf.masks import estimate_mask
from kaldi_mf.masks.scene import Scene
from kaldi_mf.models import catalogue
from kaldi_mf.models.model import Model
from kaldi_mf.models.network import Network
from kaldi_mf.options import from_keywords
from kaldi_mf.reconstruction import METHODS, spectral_subtraction
from kaldi_mf.reconstruction.estimate import Estimate

logger = logging.getLogger(__name__)
WIDEST_RANGE = 1e4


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
        self._named = catalogue.named_model(self._options.model) if self._options.model else None
        if self._named and fbank and not self._named.layout.resembles(fbank.layout):
            raise KaldiMfError(
                f"--fbank-config describes {fbank.layout}, but {self._named.name} is for "
                f"{self._named.layout}. Train a model on these features with kaldi-mf train"
            )
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lock = threading.Lock()
        self._models: dict[Layout, Model] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_options", "_columns", "_named")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_afresh()

    def _settings(self) -> dict[str, Any]:
        """What decides the output, apart from the shipped models, in JSON's terms."""
        model = self._named.checksum() if self._named else None
        fbank = self._columns.fbank and vars(self._columns.fbank)
        return {**vars(self._options), "model": model, "fbank_config": fbank}

    def _shipped_so_far(self) -> dict[str, int]:
        """The checksums of the shipped models in use. A later release may have others."""
        whole = self._named and Network.NAME in self._named.parts
        names = () if whole else map(catalogue.shipped_for, self._models)
        return {name: catalogue.checksum(name) for name in names if name}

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
        with self._scene(features, audio, given) as (log_power, sound, scene):
            depth, variances = np.zeros_like(log_power), np.zeros_like(log_power)
            reliable = (
                np.ones_like(log_power) if given is None else given[:, self._columns.bins].copy()
            )
            method, mask_name = self._choices(log_power.shape[1], given is not None)
            if scene:
                known = None if given is None else as_float32(reliable[sound])
                known = estimate_mask(mask_name, scene) if mask_name else known
                depth[sound], spread = self._lower(scene, method, known)
                if known is None:
                    known = estimate_mask(str(METHODS[method].own_mask), scene)
                reliable[sound] = known
                variances[sound] = 0 if spread is None else spread
        columns = self._columns
        return Reconstruction(
            columns.lowered(features, log_power, depth),
            columns.widened(reliable, log_power) if given is None else given.copy(),
            columns.widened(variances / columns.exponent**2, log_power)
            if METHODS[method].variances
            else None,
        )

    def compute_mask(self, noisy: ArrayLike, *, audio: ArrayLike | None = None) -> Array:
        """1 for a reliable cell, 0 for a missing one, and between them a probability."""
        if not (features := as_matrix(noisy)).size:
            return as_float32(features).copy()
        with self._scene(features, audio) as (log_power, sound, scene):
            reliable = np.ones_like(log_power)
            if scene:
                reliable[sound] = estimate_mask(self._mask_name(log_power.shape[1]), scene)
        return self._columns.widened(reliable, log_power)

    def estimate_noise(self, noisy: ArrayLike) -> Array:
        """The noise's features, frame by frame."""
        if not (features := as_matrix(noisy)).size:
            return as_float32(features).copy()
        with self._scene(features, None) as (log_power, sound, scene):
            noise = log_power.copy()
            if scene:
                noise[sound] = scene.noise
        return self._columns.from_log_power(noise)

    @contextlib.contextmanager
    def _scene(
        self, features: Array, audio: ArrayLike | None, given: Array | None = None
    ) -> Iterator[tuple[Array, Array | slice, Scene | None]]:
        """The bins, the frames that need work, and those frames as a scene."""
        options, log_power = self._options, self._columns.log_power(features)
        layout = self._layout(log_power.shape[1])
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
        scene = Scene(log_power[sound], layout, options, lambda: self._model(layout), samples)
        with blas.one_thread():
            yield log_power, sound, scene if len(scene.noisy) else None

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
        self, scene: Scene, method: str, reliable: Array | None
    ) -> tuple[Array, Array | None]:
        """How far each cell comes down, and the variances."""
        run, observed, kept = METHODS.module(method).reconstruct, scene.noisy, scene.noisy
        if self._options.subtract_noise:
            kept = spectral_subtraction.reconstruct(scene).speech
        estimate: Estimate
        if METHODS[method].own_mask:
            estimate = run(scene)
            if reliable is not None:
                estimate = estimate._replace(
                    speech=kept + (1 - reliable) * (estimate.speech - kept)
                )
        else:
            assert reliable is not None
            if kept is not observed:
                scene = dataclasses.replace(scene, noisy=observed + reliable * (kept - observed))
            estimate = run(scene, reliable)
        speech, variances = estimate
        if reliable is not None:
            speech = np.where(reliable == 1, kept, speech)
            variances = None if variances is None else variances * (reliable < 1)
        if not np.isfinite(speech).all():
            raise UtteranceError("the model gave no finite estimate. Is it for these features?")
        return np.maximum(observed - speech, 0 if self._options.bounded else -np.inf), variances

    def _choices(self, bins: int, mask_is_given: bool) -> tuple[str, str | None]:
        """The method, and the mask that has to be estimated for it, if any."""
        options = self._options
        method = options.method
        if method is None and (mask_is_given or options.mask or options.noise):
            method = "hmm-tgi"
        elif method is None and self._named and Network.NAME not in self._named.parts:
            method = "fused" if self._has_network(bins) else "sro"  # these use the model's prior
        method = method or "neural"
        own_mask = METHODS[method].own_mask
        if mask_is_given or (
            own_mask and options.mask in (None, own_mask) and not options.subtract_noise
        ):
            return method, None
        return method, options.mask or own_mask or self._mask_name(bins)

    def _mask_name(self, bins: int) -> str:
        if self._options.mask or self._options.noise:
            return self._options.mask or "snr"
        return "neural" if self._has_network(bins) else "sro"

    def _has_network(self, bins: int) -> bool:
        return Network.NAME in self._model(self._layout(bins)).parts

    def _layout(self, bins: int) -> Layout:
        if self._columns.fbank:
            return self._columns.fbank.layout
        if self._named and self._named.layout.bins != bins:
            raise KaldiMfError(
                f"The features have {bins} columns, but {self._named.name} is for "
                f"{self._named.layout}. If one is the energy, give --fbank-config"
            )
        return self._named.layout if self._named else catalogue.assumed_layout(bins)

    def _model(self, layout: Layout) -> Model:
        with self._lock:
            if layout not in self._models:
                assumed = not (self._columns.fbank or self._named)
                self._models[layout] = catalogue.model_for(layout, self._named, assumed)
            return self._models[layout]


def checked_mask(mask: ArrayLike, features: Array) -> Array:
    values = as_float32(as_matrix(mask, "the mask"))
    if values.shape != features.shape and (values.size or features.size):
        raise UtteranceError(f"the mask has shape {values.shape}, the features {features.shape}")
    # Compression leaves 0 and 1 a little off.
    if values.size and not -0.01 <= values.min() <= values.max() <= 1.01:
        raise UtteranceError(f"the mask runs from {values.min():g} to {values.max():g}, not 0 to 1")
    return np.where(values > 0.999, 1, np.maximum(values, 0))
