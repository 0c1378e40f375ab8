"""The test sets, as Kaldi data directories.

Settings are chosen on the part `tune`, and figures are reported on the part `report`. The two share
no speaker, noise or room.
"""

import itertools
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from egs.common.sources import FULL_SCALE, RATE, fetch, read_audio
from egs.far_field.local import speech
from egs.models.local import corpora
from kaldi_mf.corpus.data_dir import write_map, write_speakers
from kaldi_mf.evaluation.mixing import mix
from kaldi_mf.training.rooms import Room

TITLES = {
    "clean": "Clean",
    "noise": "Noise at 5 dB",
    "room": "Rooms with noise",
    "far": "Real far-field recordings",
}
SETS = {"report": list(TITLES), "tune": ["clean", "noise", "room"]}
SNR_DB = {"noise": 5, "room": 15}
FARTHER_DB = 9  # the held-out rooms were measured close to the source


def prepared(part: str, name: str, root: Path) -> Path:
    """The directory of one of `SETS`, which is made if it is not there."""
    folder = root.resolve() / f"{part}_{name}"
    if not (folder / "text").exists():
        if name == "far":
            sentences = speech.far_field()
        else:
            sentences = speech.close() if part == "report" else speech.for_tuning()
        shutil.rmtree(folder, ignore_errors=True)
        keys = (sentence.key for sentence in sentences)
        write_audio(folder, zip(keys, _heard(sentences, part, name), strict=True))
        write_speakers(folder, {sentence.key: sentence.speaker for sentence in sentences})
        write_map(folder / "text", {sentence.key: sentence.text for sentence in sentences})
    return folder


def for_adaptation(root: Path) -> Path:
    """The directory of clean speech to adapt to, which is made if it is not there."""
    folder = root.resolve() / "adaptation"
    if not (folder / "spk2utt").exists():
        sentences = speech.for_adaptation()
        shutil.rmtree(folder, ignore_errors=True)
        write_audio(folder, ((sentence.key, read_audio(sentence.path)) for sentence in sentences))
        write_speakers(folder, {sentence.key: sentence.speaker for sentence in sentences})
    return folder


def write_audio(folder: Path, recordings: Iterable[tuple[str, np.ndarray]]) -> None:
    """16-bit files and their `wav.scp`. What would be clipped is turned down."""
    (folder / "wav").mkdir(parents=True)
    paths = {}
    for key, samples in recordings:
        paths[key] = folder / "wav" / f"{key}.wav"
        soundfile.write(paths[key], samples / max(FULL_SCALE, 1.01 * np.abs(samples).max()), RATE)
    write_map(folder / "wav.scp", paths)


def _heard(sentences: list[speech.Sentence], part: str, name: str) -> Iterator[np.ndarray]:
    """Each sentence meets one of the noises and one of the rooms, in turn."""
    if name not in SNR_DB:
        yield from (read_audio(sentence.path) for sentence in sentences)
        return
    folder = fetch("test-noises" if part == "report" else "tuning-noises")
    noises = itertools.cycle(map(read_audio, sorted(folder.glob("*.flac"))))
    rooms = itertools.cycle(room_responses(part) if name == "room" else [None])
    for (key, _, path, _), noise, room in zip(sentences, noises, rooms, strict=False):
        yield mix(key, read_audio(path), noise, SNR_DB[name], room).samples


def room_responses(part: str) -> list[np.ndarray]:
    """The impulse responses of a part's measured rooms."""
    if part == "report":
        return list(map(read_audio, sorted(fetch("test-rooms").glob("*.flac"))))
    rooms = map(Room.of, map(read_audio, corpora.files("held-out-rooms")))
    return [room.farther(FARTHER_DB).response for room in rooms]
