"""The front end: it checks what a caller gives, and hands it to the chain with a plan."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_mf.base import blas
from kaldi_mf.base.arrays import Array, as_float32, as_matrix, as_samples
from kaldi_mf.base.errors import UsageError, UtteranceError
from kaldi_mf.base.options import from_keywords, shows_keywords
from kaldi_mf.description.description import Description, describe
from kaldi_mf.description.findings import Finding, Votes
from kaldi_mf.description.kinds import look_at
from kaldi_mf.features.framing import FramedAudio
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import catalogue
from kaldi_mf.models.model import Model
from kaldi_mf.network.stored import Network
from kaldi_mf.pipeline import chain, notes
from kaldi_mf.pipeline.audio_stream import AudioStream, check_rate
from kaldi_mf.pipeline.chain import Reconstruction
from kaldi_mf.pipeline.choices import Choices, Plan, check_online
from kaldi_mf.pipeline.keywords import FrontEndKeywords
from kaldi_mf.pipeline.options import DESCRIBING, EnhanceOptions, FrontEndOptions, IntakeOptions
from kaldi_mf.pipeline.pieces import Piece, in_pieces
from kaldi_mf.pipeline.stream import Stream, reconstruct_online

if TYPE_CHECKING:
    from typing_extensions import Unpack

MASK_TOLERANCE = 0.01  # compression leaves 0 and 1 a little off
SURELY_RELIABLE = 0.999
LONGEST_OVERHANG_FRAMES = 10  # of audio beyond the last frame's start


class FrontEnd:
    """Holds the options and the loaded model. It pickles, and one object may serve many threads.

    The keywords are the options of `kaldi-mf reconstruct`, with `_` for `-`.

    Args:
        fbank_config: The `conf/fbank.conf` that made the features, or its options as a dictionary.
            Without a config, the features are taken for Kaldi's log-Mel bins at 16 kHz.
        mfcc_config: The same for MFCC. The results are then MFCC too.
        log_scale: The features' logarithm: "ln", "log10", "db" or "whisper".
        extra_columns: So many last columns, such as pitch, pass through unchanged.
        description: Another front end's `description`, in place of the four keywords above.
        check_features: Refuse features that look unlike their description, or warn of them.
        model: A model file, or the name of a shipped model. By default one that fits.
        noise: The noise estimator, for the masks and methods that need one. By default "edges".
        mask: The mask estimator. By default "neural", or "snr" if `noise` is given.
        threshold_db: The local SNR in dB above which a cell is reliable.
        soft_mask: Give probabilities in place of 0 and 1. By default the estimator decides.
        method: The method. By default "neural", or "hmm-tgi" if a mask or a noise is given.
        bounded: The speech is at most what was observed. False suits filters and gaps, and needs
            a method that can raise a cell, such as "hmm-tgi".
        beam: Mixture components this many nats below the best are pruned. `math.inf` is exact.
        max_active: The most components that a finite beam keeps.
        subtract_noise: Subtract the noise estimate from the reliable cells.
        strength: From 0, which gives the input back, to 1, which is full reconstruction.
        trained_on: What the recogniser was trained on, "clean" or "noise". It chooses the shipped
            network, and the strength where none is given. By default the filterbank decides.
        online: Look only a few frames ahead, and give exactly what `stream` gives.

    Raises:
        KaldiMfError: If an option is unknown or wrong, or the model cannot be read.

    Example:
        >>> front_end = kaldi_mf.FrontEnd(method="hmm-tgi", fbank_config={"num_mel_bins": 23})
        >>> front_end.reconstruct(noisy).shape
        (200, 23)
    """

    _votes: Votes | None = None  # as in the pickles of earlier releases

    @shows_keywords(FrontEndKeywords, FrontEndOptions)
    def __init__(self, **options: "Unpack[FrontEndKeywords]") -> None:
        values: dict[str, Any] = dict(options)
        description = _take_description(values)
        if isinstance(values.get("model"), os.PathLike):
            values["model"] = os.path.abspath(values["model"])
        self._choices = Choices(from_keywords(FrontEndOptions, values), description)

    @property
    def description(self) -> Description:
        """What the options say that the features are. `str` gives it in words."""
        return self._choices.description

    def reconstruct(self, noisy: ArrayLike, mask: ArrayLike | None = None) -> Array:
        """The clean features of one utterance.

        Args:
            noisy: (frames, columns) features.
            mask: A mask of the same shape, in place of an estimate: 1 is reliable, 0 is missing.
                For MFCC it has a column for each Mel bin.

        Returns:
            (frames, columns) in the input's scale. float64 stays so, and all else is float32.

        Example:
            >>> clean = kaldi_mf.FrontEnd().reconstruct(noisy)
            >>> bool((clean <= noisy).all())
            True
        """
        return self.run(noisy, mask).features

    def run(
        self, noisy: ArrayLike, mask: ArrayLike | None = None, *, audio: ArrayLike | None = None
    ) -> Reconstruction:
        """The clean features of one utterance, with their mask and their variances.

        Args:
            noisy: (frames, columns) features.
            mask: As for `reconstruct`.
            audio: (samples,) from which the features were made. The "bayes" mask uses it, and
                so does a network that hears the spectrum.

        Returns:
            `features`, `mask` and `variances`.

        Example:
            >>> result = kaldi_mf.FrontEnd(mask="bayes").run(noisy, audio=samples)
            >>> sorted(set(result.mask.ravel().tolist()))
            [0.0, 1.0]
        """
        features = as_matrix(noisy)
        given = None if mask is None else checked_mask(mask, features, self.description)
        if not features.size:
            return Reconstruction(features.copy(), *np.zeros((2, *features.shape), np.float32))
        plan = self.plan(features.shape[1], mask_is_given=given is not None)
        self.check(features, given)
        result = self.run_piece(plan, _piece(features, given, audio, plan))
        notes.note_change(plan.description, features, result.features)
        return result if given is None else result._replace(mask=given)

    def compute_mask(self, noisy: ArrayLike, *, audio: ArrayLike | None = None) -> Array:
        """Estimate which cells of one utterance are reliable.

        Args:
            noisy: (frames, columns) features.
            audio: As for `run`.

        Returns:
            float32 in the input's shape, or (frames, Mel bins) for MFCC. 1 is reliable, 0 is
            missing, and between them lies a probability.

        Example:
            >>> kaldi_mf.FrontEnd(mask="snr").compute_mask(noisy).shape
            (200, 23)
        """
        features = as_matrix(noisy)
        if not features.size:
            return as_float32(features).copy()
        plan = self.plan(features.shape[1])
        self.check(features)
        whole = _piece(features, None, audio, plan)
        if plan.options.online:
            return reconstruct_online(plan, features, whole.framed).mask
        with blas.one_thread():
            (mask,) = in_pieces(
                lambda piece: [chain.compute_mask(plan, piece)],
                whole,
                plan.description,
            )
        return as_float32(mask)

    def estimate_noise(self, noisy: ArrayLike) -> Array:
        """The features that the noise alone would have, frame by frame.

        Args:
            noisy: (frames, columns) features.

        Returns:
            float32 in the input's shape and scale.

        Example:
            >>> noise = kaldi_mf.FrontEnd(noise="histogram").estimate_noise(noisy)
            >>> bool(noise.mean() < noisy.mean())
            True
        """
        features = as_matrix(noisy)
        if not features.size:
            return as_float32(features).copy()
        plan = self.plan(features.shape[1])
        self.check(features)
        with blas.one_thread():
            (noise,) = in_pieces(
                lambda piece: [chain.estimate_noise(plan, piece.features)],
                Piece(features),
                plan.description,
            )
        return as_float32(noise)

    def stream(self) -> Stream:
        """Start on one recording whose frames are still arriving.

        Returns:
            A stream, with `accept(frames)` and `finish()`. It gives what `online=True` gives.

        Raises:
            KaldiMfError: If the options ask for a method or mask that needs the whole utterance.

        Example:
            >>> stream = kaldi_mf.FrontEnd().stream()
            >>> ready = [stream.accept(noisy[t : t + 10]) for t in range(0, 200, 10)]
            >>> sum(map(len, ready)) + len(stream.finish())
            200
        """
        check_online(self._choices.options)
        return Stream(self._choices)

    def audio_stream(
        self,
        rate: float,
        *,
        channel: int | str = IntakeOptions.channel,
        dereverberate: bool | None = IntakeOptions.dereverberate,
        max_attenuation_db: float = EnhanceOptions.max_attenuation_db,
    ) -> AudioStream:
        """Start on one recording whose samples are still arriving.

        Args:
            rate: The samples' rate in Hz.
            channel: The channel to take, from 0, or "all" to beamform an array.
            dereverberate: Remove a room's echo. By default that is done unless the strength is 0.
            max_attenuation_db: The most that a cell is lowered.

        Returns:
            A stream, with `accept(samples)` and `finish()`. It gives what `kaldi_mf.enhance` gives
            with `online=True`.

        Raises:
            KaldiMfError: If the options ask for a method or mask that needs the whole utterance.

        Example:
            >>> stream = kaldi_mf.FrontEnd(trained_on="noise").audio_stream(16000)
            >>> ready = [stream.accept(samples[t : t + 1600]) for t in range(0, 32000, 1600)]
            >>> sum(map(len, ready)) + len(stream.finish())
            32000
        """
        check_online(self._choices.options)
        check_rate(rate)
        intake = IntakeOptions(channel=channel, dereverberate=dereverberate)
        plan = self._choices.online_plan(self.usual_columns())
        layout = plan.description.layout
        if not self.description.fbank:
            layout = catalogue.usual_filterbank(self._choices.named, rate).layout
        depth = EnhanceOptions(max_attenuation_db=max_attenuation_db)
        return AudioStream(plan, layout, rate, intake, depth)

    # For the rest of the package. These are not public.

    def plan(self, columns: int, mask_is_given: bool = False) -> Plan:
        """The choices for matrices of this width. Not public."""
        return self._choices.plan(columns, mask_is_given)

    def run_piece(self, plan: Plan, whole: Piece) -> Reconstruction:
        """`run`, for checked features that are not empty. Not public."""
        if plan.options.online:
            result = reconstruct_online(plan, whole.features, whole.framed)
        else:
            with blas.one_thread():
                parts: Any = in_pieces(
                    lambda piece: chain.reconstruct(plan, piece), whole, plan.description
                )
            result = Reconstruction(*parts)
        self._choices.announce(plan)
        self._choices.check_band(plan, whole.features)
        return result

    def usual_columns(self) -> int:
        """The likeliest width of the features. Not public."""
        return self._choices.usual_columns()

    def model_with(self, network: Network, layout: Layout) -> Model:
        """A model of that network, with a named model's other parts. Not public."""
        named = self._choices.named
        if named is None or named.checksum is None or not named.serves(layout):
            return Model(layout, {network.NAME: network})
        if named.serves_any_filterbank:
            named = dataclasses.replace(named, layout=layout)
        network.check(named.layout.bins)
        return named.with_parts(network)

    def network(self) -> Network:
        """The network that the options ask for, at the usual width. Not public."""
        return self._choices.network()

    def check(self, features: Array, mask: Array | None = None) -> None:
        """Refuse or warn, by this utterance and by those that came before it. Not public."""
        if not (self._choices.options.check_features and features.size):
            return
        self._votes = self._votes or Votes()
        self._votes.judge(self.look_at(features, mask), self.description.is_stated)

    def look_at(self, features: Array, mask: Array | None = None) -> Finding | None:
        """What is wrong with a finite matrix that is not empty, if anything is. Not public."""
        plan = self.plan(features.shape[1])
        reliable = None if mask is None else plan.description.mask_of_bins(mask)
        return look_at(features, reliable, plan.description, plan.is_assumed)

    def settings(self) -> dict[str, Any]:
        """What decides the output apart from the shipped models, in JSON's terms. Not public."""
        return self._choices.settings()

    def model_path(self) -> str:
        """The option `model`, or an empty text. Not public."""
        return self._choices.options.model or ""

    def last_strength(self) -> float | None:
        """That of the latest reconstruction, or None if there has been none. Not public."""
        return self._choices.last_strength

    def shipped_checksums(self) -> dict[str, int]:
        """The shipped models that have been used so far. Not public."""
        return self._choices.shipped_checksums()


def _take_description(keywords: dict[str, Any]) -> Description:
    """Remove the keywords that describe the features, and give what they say."""
    describing = {name: keywords.pop(name, None) for name in DESCRIBING}
    ready = keywords.pop("description", None)
    if ready is None:
        return describe(**describing)
    if not isinstance(ready, Description):
        raise UsageError(f"description takes a front end's description, not {ready!r}")
    for name, value in describing.items():
        if value is not None:
            raise UsageError(f"description and {name} both say what the features are. Drop one")
    return ready


def checked_mask(mask: ArrayLike, features: Array, description: Description | None = None) -> Array:
    """A caller's mask as float32 from 0 to 1. It covers all the columns, or only the Mel bins."""
    values = as_float32(as_matrix(mask, "the mask"))
    if not values.size and not features.size:
        return values
    frames, columns = features.shape
    widths = description.mask_widths(columns) if description else (columns,)
    if len(values) != frames or values.shape[1] not in widths:
        raise UtteranceError(f"the mask has shape {values.shape}, not {(frames, widths[0])}")
    if not -MASK_TOLERANCE <= values.min() <= values.max() <= 1 + MASK_TOLERANCE:
        raise UtteranceError(f"the mask runs from {values.min():g} to {values.max():g}, not 0 to 1")
    return np.where(values > SURELY_RELIABLE, 1, np.maximum(values, 0))


def _piece(features: Array, mask: Array | None, audio: ArrayLike | None, plan: Plan) -> Piece:
    if audio is None or (plan.options.online and not plan.network().config.HEARS_SPECTRUM):
        return Piece(features, mask)
    samples, frames = as_float32(as_samples(audio)), len(features)
    overhang = samples.size / plan.description.layout.shift_samples - frames
    longest = LONGEST_OVERHANG_FRAMES + plan.description.window_frames
    if samples.ndim != 1 or not -1 <= overhang <= longest:
        raise UtteranceError(f"audio of shape {samples.shape} does not fit {frames} frames")
    if not np.isfinite(samples).all():
        raise UtteranceError("the audio holds NaN or infinity")
    framed = FramedAudio.of([(samples, frames)], plan.description.filterbank)
    return Piece(features, mask, samples, framed)
