"""Audio in and audio out: the reconstruction's gains, applied to the waveform."""

import dataclasses
import functools
import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kaldi_mf.audio.blocks import cross_faded
from kaldi_mf.audio.gains import with_gains
from kaldi_mf.audio.intake import Signal
from kaldi_mf.audio.offset import without_offset
from kaldi_mf.base.arrays import Array
from kaldi_mf.base.options import build, declared
from kaldi_mf.features.fbank import compute_fbank
from kaldi_mf.masks.utterance import NATS_PER_DB
from kaldi_mf.models import catalogue
from kaldi_mf.pipeline import audience
from kaldi_mf.pipeline.audio_stream import AudioStream
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.listening import heard, intake_for, reconstructed
from kaldi_mf.pipeline.options import EnhanceOptions, IntakeOptions, MethodOptions
from kaldi_mf.tables.recordings import Recording

logger = logging.getLogger(__name__)

LONGEST_PIECE_SECONDS = 300
MOST_PIECE_SAMPLES = 5_000_000
OVERLAP_SECONDS = 0.1
LIVE_PIECE_SECONDS = 20


class Enhancer:
    """It takes audio at any rate, on any thread."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        """`values` are those of `EnhanceOptions`, `IntakeOptions` and `MethodOptions`."""
        self._least_gain_nats = -NATS_PER_DB * build(EnhanceOptions, values).max_attenuation_db
        self._is_online = bool(values.get("online"))
        self._intake = intake_for({} if self._is_online else values)
        live = declared(EnhanceOptions, IntakeOptions).keys() & values.keys()
        self._stream_options = {name: values[name] for name in live}
        self._method = {name: values[name] for name in declared(MethodOptions) if name in values}
        self._method["trained_on"] = values.get("trained_on") or audience.CLEAN
        strength = values.get("strength")
        if not (values.get("trained_on") or values.get("model")) and strength != 0:
            strength = strength or audience.STRENGTHS[audience.CLEAN]
            logger.info("%s", audience.explained(audience.CLEAN, strength))
        self._front_ends: dict[bool, FrontEnd] = {}

    def pieces(self, recording: Recording) -> Iterator[Array]:
        """The enhanced utterance at its own rate, as (samples,) a few minutes at a time."""
        rate = recording.rate
        if self._is_online:
            return self._live_pieces(recording)
        if self._method.get("strength") != 0:
            recording = without_offset(recording)
        longest = min(LONGEST_PIECE_SECONDS * rate, MOST_PIECE_SAMPLES)

        def piece(span: range) -> Array:
            return self._enhanced(
                self._intake(dataclasses.replace(recording, span=span), rate), rate
            )

        return cross_faded(piece, recording.span, longest, round(OVERLAP_SECONDS * rate))

    def stream(self, rate: int, **changes: Any) -> AudioStream:
        """For live audio at that rate in Hz. `changes` override the options."""
        return self._front_end(rate).audio_stream(rate, **self._stream_options | changes)

    def _live_pieces(self, recording: Recording) -> Iterator[Array]:
        """A segment is heard by itself, as a live recogniser would hear it."""
        stream = self.stream(recording.rate, **({"channel": 0} if recording.is_chosen else {}))
        span, size = recording.span, LIVE_PIECE_SECONDS * recording.rate
        for start in span[::size]:
            yield stream.accept(recording.read(start, min(start + size, span.stop)))
        yield stream.finish()

    def _enhanced(self, signal: Signal, rate: int) -> Array:
        front_end = self._front_end(rate)
        if self._method.get("strength") == 0:
            return signal.utterance
        fbank = front_end.description.fbank
        assert fbank
        converted = signal.at_rate(rate, fbank.sample_frequency)
        compute = functools.partial(compute_fbank, options=fbank)
        utterance = heard(converted, fbank.sample_frequency, compute)
        gains = reconstructed(front_end, utterance).features - utterance.features
        gains = np.maximum(gains, self._least_gain_nats)
        centres, shift_seconds = fbank.layout.centres(), fbank.frame_shift / 1000
        return with_gains(signal.utterance, rate, gains, centres, shift_seconds)

    def _front_end(self, rate: int) -> FrontEnd:
        is_narrow = rate < catalogue.NARROW_BAND_BELOW_HERTZ
        if is_narrow not in self._front_ends:
            model = self._method.get("model")
            fbank = catalogue.usual_filterbank(
                catalogue.named_model(model) if model else None, rate
            )
            config = dataclasses.asdict(fbank) | {"snip_edges": False}
            self._front_ends[is_narrow] = FrontEnd(
                fbank_config=config, check_features=False, **self._method
            )
        return self._front_ends[is_narrow]
