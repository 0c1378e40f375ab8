"""The speech, noise and rooms behind the networks, prepared once and kept as 16 kHz samples."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import corpora
import numpy as np
import soundfile
from scipy.signal import fftconvolve

from kaldi_mf.audio.resampling import resample
from kaldi_mf.base.arrays import Array
from kaldi_mf.training import synthetic_noise as synthetic
from kaldi_mf.training.vowels import with_held_vowels

RATE = synthetic.RATE
BLOCK_SAMPLES = 320  # loudness is measured in blocks of 20 ms
LEAST_DYNAMIC_RANGE_DB = 33  # speech with less than this has audible noise of its own
NOISE_SPEEDS = (0.6, 0.8, 1.0, 1.25)
LONGEST_NOISE_SECONDS = 150
SYNTHETIC_CLIPS = {
    "coloured": 200,
    "modulated": 150,
    "music": 700,
    "impacts": 200,
    "engine": 100,
    "hum": 100,
}
BABBLE_CLIPS = 1000
VOWEL_CLIPS = 500
PAUSED_EVERY = 4  # of the English recordings


def read(path: Path) -> Array:
    """Mono samples at 16 kHz, with a deviation of about 1."""
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    samples = samples[: LONGEST_NOISE_SECONDS * rate].mean(axis=1)
    if rate != RATE:
        samples = resample(samples, rate, RATE)
    return synthetic.unit(samples - samples.mean())


def loudness_db(samples: Array) -> Array:
    """(blocks,) power of the differenced samples, which leaves rumble out."""
    steps = np.diff(samples, prepend=samples[0])
    blocks = steps[: len(steps) // BLOCK_SAMPLES * BLOCK_SAMPLES].reshape(-1, BLOCK_SAMPLES)
    return 10 * np.log10((blocks**2).mean(axis=1) + 1e-12)


def is_clean(samples: Array) -> bool:
    """Whether the pauses are far below the speech. Digital silence is no pause."""
    loudness = loudness_db(samples)
    loud = np.quantile(loudness, 0.95)
    return bool(loud - np.quantile(loudness[loudness > loud - 80], 0.1) > LEAST_DYNAMIC_RANGE_DB)


def with_pauses(samples: Array, rng: np.random.Generator) -> Array:
    """Lengthen the quiet places with the recording's own room tone.

    People who read aloud pause less than people who give commands.
    """
    loudness = loudness_db(samples)
    start = np.convolve(loudness, np.ones(6), "valid").argmin()
    floor = loudness[start : start + 6].mean()
    room_tone = samples[start * BLOCK_SAMPLES : (start + 6) * BLOCK_SAMPLES]
    response = room_tone * np.hanning(len(room_tone)) / np.sqrt(0.375 * len(room_tone))
    pieces, cut = [], 0
    for block in np.flatnonzero(loudness < floor + 9):
        place = block * BLOCK_SAMPLES + BLOCK_SAMPLES // 2
        if place - cut > 0.3 * RATE and rng.random() < 0.6:
            white = rng.standard_normal(int(rng.uniform(0.05, 0.6) * RATE) + len(response))
            pieces += [samples[cut:place], fftconvolve(white, response, "valid")]
            cut = place
    return np.concatenate([*pieces, samples[cut:]])


class Sounds:
    """Groups of recordings by name. Each group is made when it is first asked for."""

    def __init__(self, cache: Path) -> None:
        """`cache` is the folder for the prepared samples."""
        self.cache = cache
        self._loaded: dict[str, list[Array]] = {}

    def recordings(self, group: str) -> list[Array]:
        """Each as (samples,) 16-bit integers. Speech is in the order of its speakers."""
        if group not in self._loaded:
            self._loaded[group] = self._read(group)
        return self._loaded[group]

    def _read(self, group: str) -> list[Array]:
        samples_path = self.cache / f"{group}.samples"
        ends_path = self.cache / f"{group}-ends.npy"
        if not ends_path.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            with samples_path.open("wb") as file:
                made = ((1000 * x).clip(-32767, 32767).astype(np.int16) for x in self._made(group))
                sizes = [file.write(samples.tobytes()) // samples.itemsize for samples in made]
            np.save(ends_path, np.cumsum(sizes))
        joined = np.fromfile(samples_path, np.int16)
        return np.split(joined, np.load(ends_path)[:-1])

    def _made(self, group: str) -> Iterator[Array]:
        rng = np.random.default_rng(list(group.encode()))
        if group == "babble":
            yield from _clips(
                functools.partial(synthetic.babble, self._talkers()), BABBLE_CLIPS, rng
            )
        elif group == "held-vowels":
            yield from _clips(
                functools.partial(with_held_vowels, self._talkers()), VOWEL_CLIPS, rng
            )
        elif group == "paused-speech":
            for samples in self.recordings("common-voice-en")[::PAUSED_EVERY]:
                yield with_pauses(synthetic.unit(samples.astype(np.float32)), rng)
        elif group.startswith("synthetic-"):
            kind = group.removeprefix("synthetic-")
            yield from _clips(getattr(synthetic, kind), SYNTHETIC_CLIPS[kind], rng)
        elif group == "librispeech":
            for samples in map(read, corpora.files(group)):
                yield from (samples, with_pauses(samples, rng))
        elif group in corpora.SPEECH:
            yield from filter(is_clean, map(read, corpora.files(group)))
        else:
            for samples in map(read, corpora.files(group)):
                yield from (resample(samples, speed * RATE, RATE) for speed in NOISE_SPEEDS)

    def _talkers(self) -> list[Array]:
        talkers = 4 * self.recordings("librispeech")[::2]  # they pause least
        return talkers + self.recordings("common-voice-many")[::4]


def responses(group: str) -> list[Array]:
    """The impulse responses of a group in `corpora.ROOMS`."""
    return [soundfile.read(path, dtype="float32")[0] for path in corpora.files(group)]


def _clips(make: Callable[..., Array], count: int, rng: np.random.Generator) -> Iterator[Array]:
    return (synthetic.unit(make(rng)) for _ in range(count))
