"""The recognisers that can give words here, with no decoder of the user's. All read audio."""

import json
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import UsageError, require
from kaldi_mf.tables.decoding import FULL_SCALE

PREFIX = "hf:"
VOSK_RATE = 16000  # it resamples to its model's
VOSK_CHUNK_BYTES = 8000
WHISPER_SECONDS = 30
TOKENS_A_SECOND = 10  # faster than anyone speaks, so this stops only a transcript that loops


class Transcriber(NamedTuple):
    """`words` takes (samples,) at `rate` Hz, on the 16-bit scale."""

    rate: int
    words: Callable[[Array], str]


def load_transcriber(name: str) -> Transcriber:
    """For `hf:<name or folder>`, or a Vosk folder."""
    if name.startswith(PREFIX):
        return _hugging_face(name)
    if os.path.isfile(os.path.join(name, "am", "final.mdl")):
        return _vosk(name)
    raise UsageError(
        f"{name} is no Vosk folder, and not hf:<name>. Other recognisers need a decoder of their "
        "own, so give its command as --decode"
    )


def _vosk(folder: str) -> Transcriber:
    vosk = require("vosk", "vosk")
    vosk.SetLogLevel(-1)
    model = vosk.Model(folder)

    def words(samples: Array) -> str:
        decoder, results = vosk.KaldiRecognizer(model, VOSK_RATE), []
        data = np.clip(samples, -FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes()
        for start in range(0, len(data), VOSK_CHUNK_BYTES):
            if decoder.AcceptWaveform(data[start : start + VOSK_CHUNK_BYTES]):
                results.append(decoder.Result())
        return " ".join(json.loads(each)["text"] for each in [*results, decoder.FinalResult()])

    return Transcriber(VOSK_RATE, words)


def _hugging_face(name: str) -> Transcriber:
    from kaldi_mf.recognisers.loading import load

    recogniser: Any = load(name)
    transformers = require("transformers", "transformers")
    torch = require("torch", "transformers")
    processor = transformers.AutoProcessor.from_pretrained(name.removeprefix(PREFIX))
    rate = processor.feature_extractor.sampling_rate

    def by_ctc(samples: Array) -> str:
        scores = recogniser(torch.tensor(samples)[None], torch.tensor([len(samples)]))
        return str(processor.batch_decode(scores.argmax(2))[0])

    def by_whisper(samples: Array) -> str:
        from kaldi_mf.recognisers.whisper_decoding import greedy_transcript

        sentences = []
        for window in np.array_split(samples, -(-len(samples) // (WHISPER_SECONDS * rate))):
            inputs = processor(window / FULL_SCALE, sampling_rate=rate, return_tensors="pt")
            heard = recogniser.model.get_encoder()(inputs.input_features).last_hidden_state
            most_tokens = TOKENS_A_SECOND * (1 + len(window) // rate)
            tokens = greedy_transcript(recogniser.model, heard, most_tokens)
            sentences.append(processor.decode(tokens, skip_special_tokens=True))
        return " ".join(sentences)

    return Transcriber(rate, torch.no_grad()(by_ctc if recogniser.sample_rate else by_whisper))
