"""The recognisers that the benchmarks judge with, each behind the route that suits it.

`inputs(samples, strength)` gives what a recogniser reads of each recording: features, or audio.
Strength 0 is the untouched input, and None is the product's default. `transcribe` takes those.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import embedded
import numpy as np
import prepare_data
import speech
from recogniser.hmm import Decoder

import kaldi_mf
from egs.common.sources import FULL_SCALE, RATE, fetch, read_audio
from kaldi_mf.cli.main import run
from kaldi_mf.tables.audio import Audio, encode_wav

Arrays = Sequence[np.ndarray]


class Recogniser:
    """By default it reads audio that has been through `kaldi-mf enhance-wav`."""

    passage_seconds = 0.0
    """Utterances are joined up to this length."""
    batch_size = 1

    def __init__(self, work: Path, model: str | None = None) -> None:
        self.work = work
        self.model = model
        self.load()

    def load(self) -> None:
        raise NotImplementedError

    def recordings(self, part: str) -> list[speech.Recording]:
        return speech.joined(speech.sentences(part), self.passage_seconds)

    def inputs(self, samples: Arrays, strength: float | None) -> Arrays:
        if strength == 0:
            return samples
        flags = ["--dereverberate=false"]
        flags += [f"--model={self.model}"] if self.model else []
        flags += [] if strength is None else [f"--strength={strength}"]
        return [_enhanced(one, flags) for one in samples]

    def transcribe(self, inputs: Arrays) -> list[str]:
        raise NotImplementedError


def _enhanced(samples: np.ndarray, flags: list[str]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as log:
        noisy, enhanced = Path(folder, "noisy.wav"), Path(folder, "enhanced.wav")
        noisy.write_bytes(encode_wav(Audio(samples, RATE)))
        if run(["enhance-wav", *flags, str(noisy), str(enhanced)]):
            raise SystemExit(log.getvalue())
        return read_audio(enhanced)


class GmmHmm(Recogniser):
    """The AN4 recipe's embedded triphone recogniser, trained here on clean speech.

    It reads 13 MFCC of reconstructed log-Mel features, with each utterance's mean removed.
    """

    def load(self) -> None:
        path = self.work / "gmm-hmm.npz"
        if not path.exists():
            embedded.save(self._trained(), unfinished := self.work / "unfinished.npz")
            unfinished.rename(path)
        self._decoder = Decoder(embedded.load(path))

    def _trained(self):
        recordings = speech.an4("train")
        text = {recording.key: recording.text for recording in recordings}
        words = set(" ".join(text.values()).split())
        lexicon = self.work / "lexicon.txt"
        lexicon.write_text("\n".join(prepare_data.lexicon(fetch("an4"), words)) + "\n")
        features = {r.key: self._cepstra(kaldi_mf.compute_fbank(r.samples)) for r in recordings}
        return embedded.train(features, text, lexicon)

    @staticmethod
    def _cepstra(log_mel: np.ndarray) -> np.ndarray:
        return kaldi_mf.apply_cmvn(kaldi_mf.fbank_to_mfcc(log_mel, use_energy=False))

    def recordings(self, part: str) -> list[speech.Recording]:
        return speech.an4(part)

    def inputs(self, samples: Arrays, strength: float | None) -> Arrays:
        features = [kaldi_mf.compute_fbank(one) for one in samples]
        if strength == 0:
            return features
        front_end = kaldi_mf.FrontEnd(model=self.model, strength=strength)
        return [front_end.reconstruct(noisy) for noisy in features]

    def transcribe(self, inputs: Arrays) -> list[str]:
        return [embedded.heard(self._decoder, self._cepstra(log_mel)) for log_mel in inputs]


class Pocketsphinx(Recogniser):
    """Its own English models, in one pass with a narrow search, which is several times quicker."""

    def load(self) -> None:
        import pocketsphinx

        self._decoder = pocketsphinx.Decoder(
            loglevel="FATAL", fwdflat=False, maxhmmpf=3000, maxwpf=10
        )

    def transcribe(self, inputs: Arrays) -> list[str]:
        texts = []
        for samples in inputs:
            self._decoder.reinit_feat()  # or its noise estimate would go on from the last call
            self._decoder.start_utt()
            self._decoder.process_raw(samples.astype("<i2").tobytes(), full_utt=True)
            self._decoder.end_utt()
            texts.append(hypothesis.hypstr if (hypothesis := self._decoder.hyp()) else "")
        return texts


class Wav2vec2(Recogniser):
    """wav2vec2-base-960h, with no language model."""

    def load(self) -> None:
        import transformers

        transformers.logging.set_verbosity_error()
        name = "facebook/wav2vec2-base-960h"
        self._processor = transformers.AutoProcessor.from_pretrained(name)
        self._network = transformers.Wav2Vec2ForCTC.from_pretrained(name)

    def transcribe(self, inputs: Arrays) -> list[str]:
        import torch

        texts = []
        for samples in inputs:
            values = self._processor(samples / FULL_SCALE, sampling_rate=RATE, return_tensors="pt")
            with torch.inference_mode():
                letters = self._network(values.input_values).logits.argmax(-1)
            texts += self._processor.batch_decode(letters)
        return texts


class WhisperTiny(Recogniser):
    """On its own features, with greedy search. It computes 30 s whatever it is given.

    Its weights stay floats: in 8 bits it makes up whole sentences in noise.
    """

    name = "openai/whisper-tiny"
    passage_seconds = 30.0
    batch_size = 8
    filterbank = {  # noqa: RUF012
        "num_mel_bins": 80,
        "low_freq": 0,
        "mel_scale": "slaney",
        "mel_norm": "slaney",
        "preemphasis_coefficient": 0,
        "window_type": "hanning",
    }
    shift_samples = 160
    most_tokens = 150

    def load(self) -> None:
        import transformers

        transformers.logging.set_verbosity_error()
        self._processor = transformers.AutoProcessor.from_pretrained(self.name)
        self._network = transformers.WhisperForConditionalGeneration.from_pretrained(self.name)

    def inputs(self, samples: Arrays, strength: float | None) -> Arrays:
        """(3000, 80) each. The padding after the recording stays as it is."""
        scaled = [one / FULL_SCALE for one in samples]
        batch = self._processor.feature_extractor(scaled, sampling_rate=RATE).input_features
        windows = [np.ascontiguousarray(window.T) for window in batch]
        if strength == 0:
            return windows
        front_end = kaldi_mf.FrontEnd(
            model=self.model, fbank_config=self.filterbank, log_scale="whisper", strength=strength
        )
        for window, one in zip(windows, samples, strict=True):
            frames = len(one) // self.shift_samples
            window[:frames] = front_end.reconstruct(window[:frames])
        return windows

    def transcribe(self, inputs: Arrays) -> list[str]:
        import torch

        windows = torch.from_numpy(np.stack(inputs)).transpose(1, 2)
        tokens = self._network.generate(
            windows, language="en", task="transcribe", max_new_tokens=self.most_tokens
        )
        texts = self._processor.batch_decode(tokens, skip_special_tokens=True)
        return [without_loops(" ".join(words_of(text))) for text in texts]


class WhisperBase(WhisperTiny):
    name = "openai/whisper-base"


def words_of(text: str) -> list[str]:
    """In capitals, without punctuation."""
    return re.findall(r"[A-Z0-9']+", text.upper())


def without_loops(text: str) -> str:
    """A phrase that stands three times or more in a row is kept once.

    Greedy search can loop in noise. Whisper's own program notices that and decodes again.
    """
    return re.sub(r"(?<!\S)((?:\S+ )+?)\1{2,}", r"\1", text + " ").strip()


RECOGNISERS = {
    "gmm-hmm": GmmHmm,
    "pocketsphinx": Pocketsphinx,
    "wav2vec2": Wav2vec2,
    "whisper-tiny": WhisperTiny,
    "whisper-base": WhisperBase,
}
