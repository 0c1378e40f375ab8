"""The batches that the networks learn from, and those on which they are compared."""

import functools

import numpy as np
from sounds import Sounds, responses

from kaldi_mf.training.audio_sounds import AudioSounds
from kaldi_mf.training.mixer import Mixer
from kaldi_mf.training.rooms import Room, simulated_rooms
from kaldi_mf.training.scenes import Group, Scenes

SPEECH_SHARES = {
    "common-voice-en": 0.47,
    "common-voice-many": 0.19,
    "speechocean": 0.13,
    "librispeech": 0.13,
    "kerstin": 0.025,
    "festvox-ru": 0.035,
    "held-vowels": 0.02,
}
NOISE_SHARES = {
    "ambience": 0.22,
    "crowds": 0.12,
    "events": 0.06,
    "music": 0.06,
    "babble": 0.14,
    "synthetic-coloured": 0.13,
    "synthetic-modulated": 0.04,
    "synthetic-music": 0.12,
    "synthetic-impacts": 0.05,
    "synthetic-engine": 0.03,
    "synthetic-hum": 0.03,
}
SNR_DB = (-9.0, 2.0, 32.0)  # a triangular distribution: least, commonest, greatest
CLEAN_SHARE = 0.15  # half of these are still in a room
SIMULATED_ROOMS = 1200  # and half as many far ones
HELD_OUT_SIMULATED_ROOMS = 100
FARTHER_DB = 2, 12


@functools.cache
def rooms(group: str, simulated_count: int) -> list[Room]:
    """A group's measured rooms, each also from three greater distances, and simulated ones."""
    rng = np.random.default_rng(list(group.encode()))
    measured = [Room.of(response) for response in responses(group)]
    farther = [room.farther(rng.uniform(*FARTHER_DB)) for room in 3 * measured]
    return [*measured, *farther, *simulated_rooms(simulated_count, rng)]


def scenes(sounds: Sounds, speech_shares: dict[str, float]) -> Scenes:
    """Speech in those shares, in the training noises."""
    speech = [Group(sounds.recordings(name), share) for name, share in speech_shares.items()]
    noises = [Group(sounds.recordings(name), share) for name, share in NOISE_SHARES.items()]
    return Scenes(speech, noises)


def training_sounds(
    sounds: Sounds,
    keeps_samples: bool = False,
    speechless_share: float = 0.0,
    paused_share: float = 0.0,
    white_share: float = 0.0,
) -> AudioSounds:
    """Everything that is not held out. The shares are those of `stages.Stage`."""
    shares = {name: (1 - paused_share) * share for name, share in SPEECH_SHARES.items()}
    shares |= {"paused-speech": paused_share} if paused_share else {}
    all_rooms = rooms("rooms", SIMULATED_ROOMS)
    return AudioSounds(
        scenes(sounds, shares), all_rooms, keeps_samples, speechless_share, white_share=white_share
    )


def held_out_sounds(sounds: Sounds, keeps_samples: bool = False) -> AudioSounds:
    """Other speakers, noises and rooms."""
    speech = [Group(sounds.recordings("held-out-speech"), 1)]
    noises = [Group(sounds.recordings("held-out-noises"), 1)]
    held_out_rooms = rooms("held-out-rooms", HELD_OUT_SIMULATED_ROOMS)
    return AudioSounds(Scenes(speech, noises), held_out_rooms, keeps_samples)


def mixer(audio: AudioSounds, seed: int) -> Mixer:
    """With the shares of noise that all stages use."""
    return Mixer(audio, seed, SNR_DB, CLEAN_SHARE)
