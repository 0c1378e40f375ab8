"""A part of AN4, clean and in five noises at 10 and 0 dB, as Kaldi tables: 66 minutes for `report`.

A key is `<condition>-<utterance>`. The conditions are like `clean`, `cafe_10`, `room`, `room_cafe`.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from common import measure

# isort: split
import numpy as np
import speech

import kaldi_mf
from egs.far_field.local.sets import room_responses
from kaldi_mf.evaluation.mixing import mix, reverberated

SNRS_DB = (10, 0)
ROOM_SNR_DB = 10
FILTERBANKS = {"": {}, "80": {"num_mel_bins": 80, "high_freq": -400}}  # by their tables' suffix
Example = tuple[str, np.ndarray, np.ndarray]
"""The key, the speech and the noise."""


def mixtures(
    part: str = "report", noises: Mapping[str, np.ndarray] | None = None
) -> Iterator[Example]:
    """Each utterance clean, and then in each of the part's noises, or of `noises`."""
    recordings = speech.an4(part)
    for recording in recordings:
        yield f"clean-{recording.key}", recording.samples, np.zeros_like(recording.samples)
    for name, noise in (noises or speech.noises(part)).items():
        for snr_db in SNRS_DB:
            for recording in recordings:
                mixture = mix(recording.key, recording.samples, noise, snr_db)
                yield f"{name}_{snr_db:02}-{recording.key}", *mixture


def in_rooms(part: str) -> Iterator[Example]:
    """The utterances take the measured rooms in turn: alone, and then with each noise."""
    pairs = zip(speech.an4(part), itertools.cycle(room_responses(part)))
    wet = {recording.key: reverberated(recording.samples, room) for recording, room in pairs}
    for key, samples in wet.items():
        yield f"room-{key}", samples, np.zeros_like(samples)
    for name, noise in speech.noises(part).items():
        for key, samples in wet.items():
            yield f"room_{name}-{key}", *mix(key, samples, noise, ROOM_SNR_DB)


def kind_of(condition: str) -> tuple[bool, bool]:
    """Whether it is in a room, and whether it is in noise."""
    return condition.startswith("room"), "_" in condition


def write_tables(work: Path, suffix: str = "", examples: Iterable[Example] | None = None) -> None:
    """noisy.ark with noisy.scp, and its true masks in oracle.ark, unless they are there."""
    if (work / f"oracle{suffix}.ark").exists():
        return
    noisy, masks = {}, {}
    for key, clean, noise in examples or mixtures():
        noisy[key], clean_features, noise_features = (
            kaldi_mf.compute_fbank(samples, dither=0, **FILTERBANKS[suffix])
            for samples in (clean + noise, clean, noise)
        )
        masks[key] = clean_features >= noise_features
    kaldi_mf.write_table(f"ark,scp:{work}/noisy{suffix}.ark,{work}/noisy{suffix}.scp", noisy)
    kaldi_mf.write_table(f"ark:{work}/oracle{suffix}.ark", masks)


def training_table(work: Path) -> str:
    """The rspecifier of clean features of AN4's training part, speaker by speaker."""
    if not (work / "train.ark").exists():
        features = ((r.key, kaldi_mf.compute_fbank(r.samples)) for r in speech.an4("train"))
        kaldi_mf.write_table(f"ark:{work}/train.ark", features)
    return f"ark:{work}/train.ark"


def own_priors(work: Path) -> Path:
    """A model of all the priors, trained on `training_table`."""
    if not (work / "priors.mfm").exists():
        measure("train", training_table(work), work / "priors.mfm")
    return work / "priors.mfm"
