"""Batches from audio: scenes, recorded through a random channel and a random filterbank."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from kaldi_mf.audio.dereverberation import without_echo
from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.quick import mel_power
from kaldi_mf.features.spectrum import has_spectrum, spectrum_of
from kaldi_mf.training.codecs import through_codec
from kaldi_mf.training.mixer import Batch, Noisiness, band_limit, equaliser
from kaldi_mf.training.rooms import COLOURING_BANDS, ROOM_SHARE, Room
from kaldi_mf.training.scenes import NO_SPEECH, USUAL_DEVIATION, Scene, Scenes, pick
from kaldi_mf.training.synthetic_noise import RATE, log_uniform

COMMON_LAYOUTS = {
    Layout(23): 0.33,
    Layout(40, high_freq=7600.0): 0.2,
    Layout(80, high_freq=7600.0): 0.14,
    Layout(80, low_freq=0.0, mel_scale="slaney"): 0.05,
    Layout(23, 8000.0, high_freq=4000.0): 0.06,
}
# These are shares of the batches,
SPECTRUM_SHARE = 0.62
CEPSTRAL_SHARE = 0.25  # of those without a spectrum
SHORT_SHARE = 0.03
# and these of the examples.
DEREVERBERATED_SHARE = {True: 0.75, False: 0.1}  # of those in a room, with a spectrum and without
NARROW_SHARE = {RATE: 0.07, RATE // 2: 0.5}  # by the filterbank's rate
BAND_LIMITED_SHARE = 0.1
CLIPPED_SHARE = 0.03

SHORT_FRAMES = 5, 10, 10, 20
SHORT_CLEAN_SHARE = 0.5  # a short clip gives little to tell noise by, so doubt is to spare it
SPEECH_COLOURING_NATS = 0.7
WHITE_BELOW_DB = 0, 20
MARGIN_SECONDS = 0.04
LEAST_SCENE_SAMPLES = RATE
PAUSE_BELOW_SPEECH_DB = 40.0
PAUSE_BELOW_NOISE_DB = 30.0  # where there is no speech
LEAST_POWER = 1e-3


class Channel(NamedTuple):
    """What lies between the microphone and the stored samples."""

    rate: int
    gains: Array | float
    """(frequencies,) of a band-pass filter."""
    hiss: Array
    """(samples,) as rounding and dither leave it."""
    codec: str | None

    @staticmethod
    def random(
        rate: int,
        length: int,
        rng: np.random.Generator,
        narrow_shares: Mapping[int, float] = NARROW_SHARE,
    ) -> "Channel":
        """For a scene of that length, stored at that rate. At times it is a telephone line."""
        count = length * rate // RATE
        deviation = log_uniform(1e-4, 3e-3, rng) * USUAL_DEVIATION
        hiss = (rng.random(count, np.float32) - np.float32(0.5)) * np.float32(3.5 * deviation)
        is_narrow = rng.random() < narrow_shares[rate]
        if rate == RATE and not is_narrow:
            return Channel(rate, 1.0, hiss, None)
        low, high, codec = 1.0, 3900.0, None
        if is_narrow and (rate < RATE or rng.random() < 0.5):
            low, high = rng.uniform(150, 350), rng.uniform(3200, 3700)
            codec = str(rng.choice(["ULAW", "GSM610"])) if rate < RATE else None
        elif is_narrow:
            high = rng.choice([3800.0, 3800.0, rng.uniform(4000, 7000)])
        hertz = np.linspace(1, rate / 2, count // 2 + 1)
        gains = 1 / np.sqrt((1 + (low / hertz) ** 8) * (1 + (hertz / high) ** 80))
        return Channel(rate, as_float32(gains), hiss, codec)

    def samples(self, transform: Array) -> Array:
        """What is stored of one of a scene's transforms."""
        passed = transform[: len(self.hiss) // 2 + 1] * self.gains
        samples = scipy.fft.irfft(passed, len(self.hiss)) + self.hiss
        if not self.codec:
            return samples
        scale = 0.5 / np.abs(samples).max()
        return through_codec(scale * samples, self.codec) / scale


class AudioSounds:
    """Sounds add in the waveform, so their phases are true. The clean features are the dry ones."""

    def __init__(
        self,
        scenes: Scenes,
        rooms: Sequence[Room] = (),
        keeps_samples: bool = False,
        speechless_share: float = 0.0,
        narrow_shares: Mapping[int, float] = NARROW_SHARE,
        white_share: float = 0.0,
    ) -> None:
        """`speechless_share` of the examples that last a second or more are of noise alone.

        `narrow_shares` gives, for each sample rate in Hz, the share that has a narrow band.
        `white_share` of the noisy examples also get white noise, which no microphone colours.
        """
        self._keeps_samples = keeps_samples
        self._speechless_share = speechless_share
        self._narrow_shares = narrow_shares
        self._white_share = white_share
        self._scenes = scenes
        self._rooms = rooms

    def layout(self, rng: np.random.Generator) -> Layout:
        """Mostly a common filterbank, and otherwise any."""
        if rng.random() < sum(COMMON_LAYOUTS.values()):
            return pick(COMMON_LAYOUTS, rng)
        rate = 8000.0 if rng.random() < 0.35 else 16000.0
        low = rng.choice([20.0, 40.0, rng.uniform(0, 350)])
        high = rate / 2 * rng.choice([1.0, 0.95, rng.uniform(0.7, 1)])
        bins = int(log_uniform(11, 129, rng))
        shift = 10.0 if rng.random() < 0.7 else log_uniform(5, 32, rng)
        return Layout(bins, rate, float(low), float(high), shift)

    def cepstra(self, layout: Layout, rng: np.random.Generator) -> int | None:
        if layout.bins > 40 or rng.random() >= CEPSTRAL_SHARE:
            return None
        return min(13 if rng.random() < 2 / 3 else int(rng.integers(7, 25)), layout.bins)

    def batch(
        self, layout: Layout, count: int, frames: int, noise: Noisiness, rng: np.random.Generator
    ) -> Batch:
        """A few batches are cut into many clips of 50 to 200 ms."""
        with_spectrum = has_spectrum(layout) and rng.random() < SPECTRUM_SHARE
        is_short = count > 1 and frames % max(SHORT_FRAMES) == 0 and rng.random() < SHORT_SHARE
        may_lack_speech = not is_short and frames * layout.frame_shift >= 1000
        speechless_share = self._speechless_share if may_lack_speech else 0
        examples = []
        for _ in range(count):
            if speechless_share and rng.random() < speechless_share:
                examples.append(self._example(layout, frames, None, NO_SPEECH, with_spectrum, rng))
                continue
            is_spared = is_short and rng.random() < SHORT_CLEAN_SHARE
            in_room = self._rooms and not is_spared and rng.random() < ROOM_SHARE
            room = self._rooms[int(rng.integers(len(self._rooms)))] if in_room else None
            is_quiet = is_spared or rng.random() < noise.clean_share
            snr_db = None if is_quiet else rng.triangular(*noise.snr_db)
            examples.append(self._example(layout, frames, room, snr_db, with_spectrum, rng))
        frames = int(rng.choice(SHORT_FRAMES)) if is_short else frames
        joined = {name: np.concatenate([each[name] for each in examples]) for name in examples[0]}
        return Batch(layout, **{n: x.reshape(-1, frames, *x.shape[1:]) for n, x in joined.items()})

    def _example(
        self,
        layout: Layout,
        frames: int,
        room: Room | None,
        snr_db: float | None,
        with_spectrum: bool,
        rng: np.random.Generator,
    ) -> dict[str, Array]:
        """The fields of a batch, for one example."""
        seconds = frames * layout.frame_shift / 1000 + 2 * MARGIN_SECONDS
        least = max(int(seconds * RATE), LEAST_SCENE_SAMPLES)
        length = 4 * scipy.fft.next_fast_len(least // 4 + 1, real=True)
        scene = self._scenes.draw(length, room, snr_db, rng)
        channel = Channel.random(int(layout.sample_frequency), length, rng, self._narrow_shares)
        heard = channel.samples(scene.heard)
        is_changed = scene.heard is not scene.dry
        is_white = is_changed and self._white_share > 0 and rng.random() < self._white_share
        if is_white:
            deviation = float(heard.std()) * 10 ** (-rng.uniform(*WHITE_BELOW_DB) / 20)
            heard = heard + deviation * rng.standard_normal(len(heard), np.float32)
        if rng.random() < CLIPPED_SHARE:
            limit = np.quantile(np.abs(heard[::5]), 1 - log_uniform(1e-3, 0.1, rng))
            heard, is_changed = heard.clip(-limit, limit, dtype=np.float32), True
        if room and rng.random() < DEREVERBERATED_SHARE[with_spectrum]:
            heard = without_echo(heard, channel.rate)

        place = layout, int(MARGIN_SECONDS * channel.rate), frames
        noisy = dry = mel_power(heard, *place) + LEAST_POWER
        dry_samples = channel.samples(scene.dry) if is_changed else heard
        if is_changed:
            dry = mel_power(dry_samples, *place) + LEAST_POWER
        if room:
            dry = dry * np.exp(
                np.interp(layout.centres(), COLOURING_BANDS.centres(), room.colouring)
            )
        if snr_db == NO_SPEECH:
            clean = np.minimum(noisy, _steady(noisy, PAUSE_BELOW_NOISE_DB))
        else:
            clean = dry + np.clip(noisy - dry, 0, _pause_power(dry, scene))
        microphone = equaliser(layout.bins, rng.uniform(0, SPEECH_COLOURING_NATS), rng)
        if rng.random() < BAND_LIMITED_SHARE:
            microphone -= band_limit(layout.bins, rng)
        if is_white:
            microphone = np.zeros(layout.bins)
        fields = {
            "noisy": np.log(noisy) + microphone,
            "clean": np.log(clean) + microphone,
            "reliable": (2 * clean > noisy) & (snr_db != NO_SPEECH),
        }
        if with_spectrum:
            fields["spectrum"] = spectrum_of(heard, *place)
        if self._keeps_samples:
            own = slice(place[1], place[1] + frames * layout.shift_samples)
            fields["samples"] = heard[own].reshape(frames, -1)
            fields["dry_samples"] = dry_samples[own].reshape(frames, -1)
        return {name: as_float32(values) for name, values in fields.items()}


def _pause_power(dry: Array, scene: Scene) -> Array:
    """(bins,) below which noise need not be removed.

    Some recordings are gated, and nothing tells how deep their pauses lie under a noise.
    """
    return scene.pause_share * _steady(dry, PAUSE_BELOW_SPEECH_DB)


def _steady(power: Array, below_db: float) -> Array:
    """(bins,) a hiss that lies so far below this (frames, bins) power, with half of its colour."""
    means = power.mean(axis=0)
    return np.sqrt(means * means.mean()) * 10 ** (-below_db / 10)
