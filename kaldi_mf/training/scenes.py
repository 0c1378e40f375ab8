"""What a microphone hears: a talker in a room, with noise and other voices.

A scene is made as one Fourier transform of its whole length at 16 kHz. So it is a loop, and its
start holds the echo of its end, as a stretch from the middle of a recording would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.fft

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.layout import KALDI_PREEMPHASIS, Layout
from kaldi_mf.training.mixer import equaliser
from kaldi_mf.training.rooms import PEAK, Room
from kaldi_mf.training.synthetic_noise import RATE

T = TypeVar("T")

NO_SPEECH = -np.inf
"""The SNR of a scene without a talker."""
USUAL_DEVIATION = 1000.0
LEAST_SHARE_OF_USUAL_POWER = 0.2  # a stretch that is mostly pause counts as having this much
FADE = as_float32(np.linspace(0, 1, 64))
SPEED_CHANGED_SHARE = 0.65
SPEEDS = 0.88, 1.14
NOISE_COLOURING_NATS = 1.3
NOISE_IN_ROOM_SHARE = 0.6
OTHER_VOICE_SHARE = 0.12
TELEVISION_SHARE = 0.4  # of the other voices
OTHER_VOICE_BELOW_DB = 8, 24
CURVE_HERTZ = np.r_[0, np.geomspace(20, RATE / 2, 95)]


class Group(NamedTuple):
    """Recordings of one kind at 16 kHz, each with a deviation of about 1000."""

    recordings: Sequence[Array]
    share: float
    """How often one of them is drawn, against the other groups' shares."""


class Scene(NamedTuple):
    """Both are complex (frequencies,) transforms."""

    heard: Array
    dry: Array
    """The talker alone, as if there were no room. It is `heard` itself if that holds no more."""
    pause_share: float
    """By how much the talker's usual power exceeds that of this stretch, or else 1."""


def pick(shares: Mapping[T, float], rng: np.random.Generator) -> T:
    """A key, as often as its share says."""
    bounds = np.cumsum(list(shares.values()))
    return list(shares)[np.searchsorted(bounds, rng.random() * bounds[-1])]


def curve(gains: Array, count: int) -> Array:
    """(count,) values from 0 to 8 kHz, of a curve that is given at `CURVE_HERTZ`."""
    return as_float32(np.interp(np.linspace(0, RATE / 2, count), CURVE_HERTZ, gains))


@dataclass(frozen=True)
class Scenes:
    """Draws scenes from recordings."""

    speech: Sequence[Group]
    noises: Sequence[Group]

    def draw(
        self, length: int, room: Room | None, snr_db: float | None, rng: np.random.Generator
    ) -> Scene:
        """So many samples, an even number. The SNR is that of the talker with the room's echo."""
        if snr_db == NO_SPEECH:
            noise = _coloured(scipy.fft.rfft(self._noise(length, rng)), rng)
            return Scene(noise, np.zeros_like(noise), 1.0)
        dry = heard = self._talker(length, rng)
        pause_share = LEAST_SHARE_OF_USUAL_POWER * USUAL_DEVIATION**2 / _mean_power(dry)
        pause_share = max(1.0, pause_share)
        if room:
            heard = dry * _transfer(room.response, length)
        if snr_db is None:
            return Scene(heard, dry, pause_share)

        # Users measure SNR on the waveform, before pre-emphasis; recognisers feel it after.
        emphasis = np.abs(1 - KALDI_PREEMPHASIS * np.exp(-2j * np.pi * CURVE_HERTZ / RATE))
        weights = curve(emphasis ** rng.random(), len(dry))
        spoken = _mean_power(heard * weights)

        def below_the_talker(sound: Array, decibels: float) -> Array:
            return sound * (spoken * 10 ** (-decibels / 10) / _mean_power(sound * weights)) ** 0.5

        noise = _coloured(scipy.fft.rfft(self._noise(length, rng)), rng)
        noise = below_the_talker(noise, snr_db - 10 * np.log10(pause_share))
        elsewhere = _transfer(room.from_elsewhere(rng), length) if room else 1
        if room and rng.random() < NOISE_IN_ROOM_SHARE:
            noise *= elsewhere
        if rng.random() < OTHER_VOICE_SHARE:
            voice = self._other_voice(length, rng) * elsewhere
            noise += below_the_talker(voice, rng.uniform(*OTHER_VOICE_BELOW_DB))
        return Scene(heard + noise, dry, pause_share)

    def _talker(self, length: int, rng: np.random.Generator) -> Array:
        """A change of speed also gives another pitch and another vocal tract."""
        read = length
        if rng.random() < SPEED_CHANGED_SHARE:
            read = scipy.fft.next_fast_len(int(length * rng.uniform(*SPEEDS)), real=True)
        samples = _stretch(self.speech, read, rng, goes_on_to_the_next=True)
        transform = scipy.fft.rfft(samples)[: length // 2 + 1] * np.float32(length / read)
        return np.pad(transform, (0, length // 2 + 1 - len(transform)))

    def _noise(self, length: int, rng: np.random.Generator) -> Array:
        """(length,) samples of one to three sources at different levels, over a faint hiss."""
        total = rng.random(length, np.float32) - np.float32(0.5)
        for number in range(pick({1: 0.55, 2: 0.33, 3: 0.12}, rng)):
            source = _stretch(self.noises, length, rng)[:: -1 if rng.random() < 0.2 else 1]
            if rng.random() < 0.2:
                source *= _drift(length, rng)
            gain = 10 ** rng.uniform(-0.75, 0.15) if number else 1
            total += source * np.float32(USUAL_DEVIATION * gain / (source[::7].std() + 1))
        return total

    def _other_voice(self, length: int, rng: np.random.Generator) -> Array:
        """A second talker, or a television: a voice over other sound, from a small loudspeaker."""
        voice = self._talker(length, rng)
        if rng.random() >= TELEVISION_SHARE:
            return voice
        voice += scipy.fft.rfft(self._noise(length, rng)) * np.float32(rng.uniform(0, 0.6))
        loudspeaker = 1 / np.sqrt(1 + (rng.uniform(100, 400) / (CURVE_HERTZ + 1)) ** 4)
        return _coloured(voice, rng) * curve(loudspeaker, len(voice))


def _mean_power(transform: Array) -> float:
    """That of the samples."""
    return float(np.vdot(transform, transform).real) / (2 * len(transform) ** 2) + 1e-6


def _transfer(response: Array, length: int) -> Array:
    """The transform of a response, without its delay."""
    padded = np.pad(response[:length], (0, max(0, length - len(response))))
    return np.asarray(scipy.fft.rfft(np.roll(padded, -PEAK)))


def _stretch(
    groups: Sequence[Group],
    length: int,
    rng: np.random.Generator,
    goes_on_to_the_next: bool = False,
) -> Array:
    """(length,) samples from a random place. A short recording repeats, or the next follows it."""
    recordings = groups[pick(dict(enumerate(group.share for group in groups)), rng)].recordings
    number = int(rng.integers(len(recordings)))
    recording = recordings[number]
    while len(recording) <= length:
        number += goes_on_to_the_next
        recording = np.concatenate([recording, recordings[number % len(recordings)]])
    start = rng.integers(len(recording) - length)
    samples = recording[start : start + length].astype(np.float32)
    samples[: len(FADE)] *= FADE  # or the loop would close with a click
    samples[-len(FADE) :] *= FADE[::-1]
    return samples


def _drift(length: int, rng: np.random.Generator) -> Array:
    """(length,) amplitude gains that wander, or that jump once."""
    if rng.random() < 0.3:
        jumped = np.arange(length) > rng.integers(length)
        return np.where(jumped, np.float32(10 ** rng.uniform(-1, 1)), np.float32(1))
    knots = rng.normal(0, rng.uniform(0.15, 0.6), 2 + length // rng.integers(2400, 32000))
    places = np.linspace(0, len(knots) - 1, length)
    return as_float32(np.interp(places, range(len(knots)), np.exp(knots)))


def _coloured(transform: Array, rng: np.random.Generator) -> Array:
    """Through a random equaliser that is smooth on the Mel scale."""
    layout = Layout()
    log_gains = equaliser(layout.bins, rng.uniform(0, NOISE_COLOURING_NATS), rng)
    gains = as_float32(np.interp(CURVE_HERTZ, layout.centres(), np.exp(log_gains / 2)))
    return transform * curve(gains, len(transform))
