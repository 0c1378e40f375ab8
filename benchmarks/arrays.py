"""Word error rates of --channel=all on four simulated microphones, for docs/rooms.md.

    pip install '.[recipes]' pyroomacoustics
    python benchmarks/arrays.py

Each utterance gets one of twelve rooms, with 0.3 to 0.6 s of reverberation. The microphones lie on
a circle of 20 cm across, and the talker is 1 to 2.5 m away. The noise is at 10 dB, and comes from
one place or, for diffuse noise, from sixteen places around the walls. It writes data directories
into --work, and the far-field recipe's chain model decodes them, which needs Kaldi's programs.
The part `tune` has no transcripts, so it is only written.
"""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np
import pyroomacoustics
import soundfile
import speech
from scipy.signal import fftconvolve

from egs.common.sources import RATE
from egs.far_field.local import recognisers
from egs.far_field.local.run import cells
from egs.far_field.local.systems import System
from kaldi_mf.corpus.data_dir import write_map, write_speakers
from kaldi_mf.evaluation.mixing import noise_gain, stretch_for

ROOMS = 12
MICROPHONES = 4
RADIUS_METRES = 0.1
NOISE_PLACES = {"point": 1, "diffuse": 16}
SNR_DB = 10
SELF_NOISE_DB = 45  # below the speech; each microphone has its own
SYSTEMS = (
    "the first microphone, untouched: none",
    "the first microphone, by default: audio --channel=0",
    "all four, the filters alone: audio --channel=all --strength=0",
    "all four, by default: audio --channel=all",
)


class Room(NamedTuple):
    """Impulse responses, each (microphones, samples)."""

    talker: np.ndarray
    noises: list[np.ndarray]


def random_room(seed: int) -> Room:
    """Its sizes and places are in metres."""
    rng = np.random.default_rng(seed)
    size = rng.uniform([5, 4.5, 2.5], [8, 6.5, 3.2])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.3, 0.6), size)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, RATE, materials=walls, max_order=min(order, 40))
    centre = size[:2] / 2 + rng.uniform(-0.3, 0.3, 2)

    def place(angle: float, distance: float, height: float) -> list[float]:
        spot = centre + distance * np.array([np.cos(angle), np.sin(angle)])
        return [*spot.clip(0.3, size[:2] - 0.3), height]

    for angle in 2 * np.pi * np.arange(MICROPHONES) / MICROPHONES:
        room.add_microphone(place(angle, RADIUS_METRES, 0.9))
    room.add_source(place(rng.uniform(0, 2 * np.pi), rng.uniform(1, 2.5), 1.4))
    places = NOISE_PLACES["diffuse"]
    for angle in rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(places) / places:
        room.add_source(place(angle, 4, rng.uniform(0.4, 2.2)))
    room.compute_rir()
    length = min(len(response) for responses in room.rir for response in responses)
    talker, *noises = np.swapaxes([[x[:length] for x in responses] for responses in room.rir], 0, 1)
    return Room(talker, noises)


@functools.cache
def rooms_of(part: str) -> list[Room]:
    """The parts share no room."""
    first_seed = ROOMS * speech.PARTS.index(part)
    return [random_room(first_seed + number) for number in range(ROOMS)]


def recorded(key: str, dry: np.ndarray, noise: np.ndarray, room: Room, kind: str) -> np.ndarray:
    """(microphones, samples), with the direct sound about where it is in `dry`."""
    delay = np.abs(room.talker).argmax(axis=1).min()
    heard = fftconvolve(dry[None], room.talker, axes=1)[:, delay : delay + len(dry)]
    length = len(dry) + room.talker.shape[1] - 1
    sources = (
        fftconvolve(stretch_for(f"{key} {number}", noise, length)[None], response, "valid", axes=1)
        for number, response in enumerate(room.noises[: NOISE_PLACES[kind]])
    )
    added = sum(sources, np.zeros(1))
    added *= noise_gain(heard.var(), added.var(), SNR_DB)
    hiss = np.random.default_rng(len(dry)).standard_normal(heard.shape)
    return speech.unclipped(heard + added + hiss * noise_gain(heard.var(), 1, SELF_NOISE_DB))


def mixtures(
    recordings: Sequence[speech.Recording],
    noises: Sequence[np.ndarray],
    rooms: Sequence[Room],
    kind: str,
) -> Iterator[tuple[speech.Recording, np.ndarray]]:
    """Each recording with what the microphones hear of it. Noises and rooms are taken in turn."""
    for number, recording in enumerate(recordings):
        noise, room = noises[number % len(noises)], rooms[number % len(rooms)]
        yield recording, recorded(recording.key, recording.samples, noise, room, kind)


def write_data(folder: Path, part: str, kind: str) -> None:
    """A data directory, unless it is there."""
    if (folder / "wav.scp").exists():
        return
    recordings = speech.sentences(part)
    noises = list(speech.noises(part).values())
    folder.mkdir(exist_ok=True)
    for recording, samples in mixtures(recordings, noises, rooms_of(part), kind):
        soundfile.write(folder / f"{recording.key}.wav", samples.T.astype(np.int16), RATE)
    write_map(folder / "text", {r.key: r.text for r in recordings if r.text})
    write_speakers(folder, {r.key: r.speaker or r.key for r in recordings})
    write_map(folder / "wav.scp", {r.key: f"{folder}/{r.key}.wav" for r in recordings})


def print_rates(folders: dict[str, Path], work: Path) -> None:
    """A column for each kind of noise. The changes are from the first system."""
    systems = [System(words) for words in SYSTEMS]
    columns = []
    for folder in folders.values():
        heard = [recognisers.heard(recognisers.CHAIN, s, folder, work / "heard") for s in systems]
        columns.append(cells(folder, heard))
    common.head("Chain model", *folders)
    for system, *rates in zip(systems, *columns, strict=True):
        common.row(system.label, *rates)


def main() -> None:
    common.parser.add_argument("--part", choices=speech.PARTS, default="report")
    options = common.setting(__doc__, NOISE_PLACES)
    has_text = options.part == "report"
    if has_text:
        recognisers.check(recognisers.CHAIN)
    folders = {kind: options.work / f"array-{options.part}-{kind}" for kind in options.names}
    for kind, folder in folders.items():
        write_data(folder, options.part, kind)
        print("The recordings are in", folder)
    if has_text:
        print_rates(folders, options.work)


if __name__ == "__main__":
    main()
