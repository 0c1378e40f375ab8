"""The audio behind the shipped models, its development split, and its augmented features."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import synthetic_noise as synthetic

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.fbank import FbankOptions, compute_fbank, resample
from kaldi_mf.features.level import is_sound
from kaldi_mf.models.catalogue import SHIPPED

RATE = synthetic.RATE
SPEEDS = (0.8, 0.88, 0.94, 1.0, 1.07, 1.15)
NOISE_SPEEDS = (0.5, 0.65, 0.8, 1.0, 1.25, 1.5)
SYNTHETIC_CLIPS = {"coloured": 200, "modulated": 120, "music": 400, "impacts": 150, "engine": 100}
BABBLE_CLIPS = 500
DEV_NOISES = ("boat", "farm", "music-the_simplicity")


def read(path: Path) -> Array:
    return soundfile.read(path, dtype="int16")[0].astype(np.float32)


class TrainingData:
    """Groups of audio by name. Those ending in `-dev` are held out while settings are chosen."""

    def __init__(self, data: Path, cache: Path) -> None:
        self.cache = cache
        an4 = sorted((data / "an4/wav/an4_clstk").glob("*/*.flac"))
        dev_speakers = sorted({path.parent.name for path in an4})[::7]  # as the yardstick's --dev
        libri = sorted((data / "librispeech/train").glob("*.flac"))
        noises = sorted((data / "noise/train").rglob("*.flac"))
        if not (an4 and libri and noises):
            raise SystemExit(f"{data} must hold an4, librispeech/train and noise/train")
        self.files = {
            "librispeech": libri,
            "an4": [path for path in an4 if path.parent.name not in dev_speakers],
            "an4-dev": [path for path in an4 if path.parent.name in dev_speakers],
            "noise": [path for path in noises if path.stem not in DEV_NOISES],
            "noise-dev": [path for path in noises if path.stem in DEV_NOISES],
        }

    def plain(self, options: FbankOptions, *groups: str) -> list[Array]:
        """Features of the recordings as they are."""
        return [_features(read(path), options) for group in groups for path in self.files[group]]

    def augmented(self, options: FbankOptions, *groups: str) -> list[Array]:
        """Features of many changed copies; the group `synthetic` is made from nothing."""
        utterances: list[Array] = []
        for group in groups:
            if not self._path(group, options).exists():
                self._prepare(group)
            stored = np.load(self._path(group, options))
            utterances += np.split(stored["frames"].astype(np.float32), stored["ends"][:-1])
        return utterances

    def _path(self, group: str, options: FbankOptions) -> Path:
        return self.cache / f"{group}-{options.num_mel_bins}-{options.sample_frequency:g}.npz"

    def _prepare(self, group: str) -> None:
        """For all the filterbanks at once, since making the audio is most of the work."""
        made = {o: [] for o in SHIPPED.values() if not self._path(group, o).exists()}
        for samples in self._audio(group):
            for options, kept in made.items():
                features = _features(samples, options)
                if (sound := is_sound(features)).sum() >= 50:
                    kept.append(features[sound].astype(np.float16))
        self.cache.mkdir(parents=True, exist_ok=True)
        for options, kept in made.items():
            ends = np.cumsum([len(features) for features in kept])
            np.savez(self._path(group, options), frames=np.concatenate(kept), ends=ends)

    def _audio(self, group: str) -> Iterator[Array]:
        rng = np.random.default_rng(list(group.encode()))
        if group == "synthetic":
            talkers = [read(path) for path in self.files["librispeech"]]
            makers = {getattr(synthetic, kind): n for kind, n in SYNTHETIC_CLIPS.items()}
            makers[functools.partial(synthetic.babble, talkers)] = BABBLE_CLIPS
            for make, count in makers.items():
                yield from (2000 * synthetic.unit(make(rng)) for _ in range(count))
        elif group.startswith("noise"):
            for path in self.files[group]:
                # ESC-10 has hundreds of clips, many of them alike; the rest are few and long.
                speeds = rng.choice(NOISE_SPEEDS, 3, replace=False) if "esc10" in path.parts else ()
                for speed in speeds if len(speeds) else NOISE_SPEEDS:
                    samples = resample(read(path), speed * RATE, RATE)
                    yield from np.array_split(samples, -(-len(samples) // synthetic.SAMPLES))
        else:
            for speed in SPEEDS:
                for path in self.files[group]:
                    samples = resample(read(path), speed * RATE, RATE)
                    if speed != 1 and rng.random() < 0.15:
                        room = rng.uniform(0.1, 0.5), rng.uniform(0.05, 0.5)
                        samples = synthetic.reverberate(samples, *room, rng)
                    yield samples


def _features(samples: Array, options: FbankOptions) -> Array:
    return compute_fbank(resample(samples, RATE, options.sample_frequency), options)


def write_dev_noises(data: TrainingData, folder: Path) -> None:
    """Noises for the yardstick's `--dev`: three recordings, pink noise and a crowd."""
    rng = np.random.default_rng(1)
    noises = {path.stem.split("-")[0]: read(path) for path in data.files["noise-dev"]}
    talkers = [read(path) for path in data.files["an4-dev"]]
    noises["babble"] = np.concatenate([synthetic.babble(talkers, rng) for _ in range(8)])
    spectrum = np.fft.rfft(rng.standard_normal(30 * RATE))
    noises["pink"] = np.fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)) + 3000))
    folder.mkdir(parents=True, exist_ok=True)
    for name, samples in noises.items():
        soundfile.write(folder / f"{name}.flac", 0.9 * samples / np.abs(samples).max(), RATE)
