"""Word error rates on AN4 in noise and in rooms, under the AN4 recipe's embedded recogniser."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from common import head, measure, row

# isort: split
import mixtures
import numpy as np
import speech
from recognisers import GmmHmm

import kaldi_mf
from egs.common.sources import RATE
from kaldi_mf.evaluation.word_errors import word_counts, word_errors
from kaldi_mf.tables.audio import Audio, encode_wav

Table = dict[str, np.ndarray]


class Judge:
    """Prints a table with a row for each front end, and a column for each kind of condition."""

    def __init__(
        self,
        work: Path,
        part: str = "report",
        has_rooms: bool = False,
        noises: Mapping[str, np.ndarray] | None = None,
        also_without_white: bool = False,
    ) -> None:
        """`noises` stand in for the part's own. They need a `work` of their own.

        `also_without_white` adds a last column, with the mean of the recorded noises.
        """
        self.work = work
        self._part = part
        self._has_rooms = has_rooms
        self._noises = noises
        self._also_without_white = also_without_white
        self._text = {recording.key: recording.text for recording in speech.an4(part)}
        self._folder = work / (f"{part}-with-rooms" if has_rooms else part)
        self._folder.mkdir(parents=True, exist_ok=True)
        mixtures.write_tables(self._folder, examples=self.parts())
        self.noisy = f"ark:{self._folder}/noisy.ark"
        self.true_masks = f"ark:{self._folder}/oracle.ark"
        self._recogniser = GmmHmm(work)
        rooms = ("In rooms", "In rooms with noise") if has_rooms else ()
        recorded = ["In the recorded noises"] if also_without_white else []
        head("Front end", "Clean", "In noise", *rooms, *recorded)

    def parts(self) -> Iterator[mixtures.Example]:
        """The key, the speech and the noise of each entry of the noisy table."""
        yield from mixtures.mixtures(self._part, self._noises)
        if self._has_rooms:
            yield from mixtures.in_rooms(self._part)

    def features(self, name: str, features: Table) -> None:
        """Report on a processed copy of the noisy table."""
        heard = defaultdict(dict)
        sentences = self._recogniser.transcribe(features.values())
        for key, words in zip(features, sentences, strict=True):
            condition, utterance = key.split("-", 1)
            heard[condition][utterance] = words
        rates = defaultdict(list)
        recorded = []
        for condition, words in heard.items():
            rate = 100 * word_errors(self._text, words).sum() / word_counts(self._text).sum()
            rates[mixtures.kind_of(condition)].append(rate)
            if not condition.startswith(("clean", "room", "white")):
                recorded.append(rate)
        columns = [*rates.values(), recorded] if self._also_without_white else rates.values()
        row(name, *(float(np.mean(each)) for each in columns))

    def untouched(self) -> None:
        self.features("none", dict(kaldi_mf.read_table(self.noisy)))

    def reconstruction(self, name: str, *flags: str) -> None:
        """Report on `kaldi-mf reconstruct` with these flags."""
        self._command(name, "reconstruct", *flags, self.noisy)

    def from_audio(self, name: str, *flags: str) -> None:
        """Report on `kaldi-mf compute-fbank` with these flags."""
        self._command(name, "compute-fbank", "--dither=0", *flags, f"ark:{self._audio()}")

    def _command(self, name: str, *words: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            measure(*words, f"ark:{folder}/out.ark")
            self.features(name, dict(kaldi_mf.read_table(f"ark:{folder}/out.ark")))

    def _audio(self) -> Path:
        path = self._folder / "wav.ark"
        if not path.exists():
            with (unfinished := self._folder / "unfinished.ark").open("wb") as archive:
                for key, clean, noise in self.parts():
                    audio = Audio(speech.unclipped(clean + noise), RATE)
                    archive.write(f"{key} ".encode() + encode_wav(audio))
            unfinished.rename(path)
        return path
