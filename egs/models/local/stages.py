"""The stages of training. `README.md` says what each is for."""

from dataclasses import dataclass, replace

from kaldi_mf.network.contract import NetworkConfig
from kaldi_mf.network.stored import config_of
from kaldi_mf.training.schedule import Schedule


@dataclass(frozen=True)
class Stage:
    """One run of at most two hours."""

    start: str | NetworkConfig
    """The stage that it goes on from, or the design of a network with random weights."""
    schedule: Schedule
    seed: int
    sparing: float = 0.0
    """The weight of the loss's term for clean speech."""
    contrast: float = 0.0
    """The weight of its term for how far the level swings between pauses and vowels."""
    squared: float = 0.0
    """The weight of its term for the squared log-Mel error."""
    goes_live: bool = False
    """Whether it turns an offline network into an online one."""
    has_teacher: bool = False
    """Whether half of its batches also go through Whisper, which doubles the cost."""
    speechless_share: float = 0.0
    """Of the longer examples, which are of noise alone."""
    paused_share: float = 0.0
    """Of the speech, which has pauses as long as those between commands."""
    white_share: float = 0.0
    """Of the noisy examples, which also get plain white noise. None then opens with dither."""
    imitates: str | None = None
    """The offline stage whose output it aims at, in place of the dry speech."""


def _trial(steps: int, design: str, **sizes: int) -> Stage:
    """About 25 minutes of one core. All trials get the same batches."""
    return Stage(config_of(design, **sizes), Schedule(steps=steps, learning_rate=0.003), seed=1)


def _next(start: str, steps: int, learning_rate: float, seed: int) -> Stage:
    """Each stage cools down, so that its weights can be used. The next starts at a lower rate."""
    schedule = Schedule(steps=steps, learning_rate=learning_rate, cool_down_share=0.3)
    return Stage(start, schedule, seed)


def _later(start: str, steps: int, learning_rate: float, seed: int) -> Stage:
    """Twice the batches a step calm the training, and clean speech is spared."""
    stage = _next(start, steps, learning_rate, seed)
    return replace(stage, schedule=replace(stage.schedule, batches_a_step=8), sparing=1.0)


def _taught(start: str, steps: int, learning_rate: float, seed: int) -> Stage:
    """Through Whisper. It also learns to tell noise alone, and spares clean speech more."""
    stage = _later(start, steps, learning_rate, seed)
    return replace(stage, has_teacher=True, sparing=3.0, speechless_share=0.06)


def _paused(start: str, steps: int, learning_rate: float, seed: int) -> Stage:
    """With long pauses in the speech, and a term that minds a wrong level."""
    stage = _later(start, steps, learning_rate, seed)
    return replace(stage, sparing=6.0, squared=0.15, speechless_share=0.06, paused_share=0.3)


def _live(start: str, steps: int, learning_rate: float, seed: int) -> Stage:
    """A stage of the online network."""
    return replace(_next(start, steps, learning_rate, seed), sparing=2.0, speechless_share=0.03)


def _long_live(start: str, steps: int, learning_rate: float, seed: int) -> Stage:
    """It imitates the last offline stage, with twice the batches a step."""
    stage = _live(start, steps, learning_rate, seed)
    schedule = replace(stage.schedule, batches_a_step=8)
    return replace(stage, schedule=schedule, imitates="offline-11", paused_share=0.3, squared=0.3)


TRIALS = {
    "trial-bins": _trial(2300, "residual", width=256),
    "trial-shallow": _trial(2000, "banded", width=224, band_blocks=1),
    "trial-banded": _trial(1700, "banded"),
}
OFFLINE = {
    "offline-1": _next("trial-banded", 4000, 0.002, seed=2),
    "offline-2": _next("offline-1", 10_000, 0.0016, seed=3),
    "offline-3": _later("offline-2", 2800, 0.0014, seed=4),
    "offline-4": _later("offline-3", 1300, 0.0008, seed=5),
    "offline-5": _later("offline-4", 1400, 0.0011, seed=6),
    "offline-6": _taught("offline-5", 1600, 0.0007, seed=7),
    "offline-7": _taught("offline-6", 1660, 0.0005, seed=8),
    "offline-8": replace(_taught("offline-7", 1500, 0.0006, seed=9), contrast=1.2),
    "offline-9": _paused("offline-8", 320, 0.0004, seed=10),
    "offline-10": _paused("offline-9", 1900, 0.0008, seed=17),
    "offline-11": replace(_paused("offline-10", 2100, 0.0006, seed=18), has_teacher=True),
}
ONLINE = {
    "online-1": replace(_live("offline-6", 3200, 0.0016, seed=11), goes_live=True),
    "online-2": replace(_live("online-1", 3200, 0.0014, seed=12), imitates="offline-8"),
    "online-3": replace(_live("online-2", 1900, 0.0009, seed=13), imitates="offline-8"),
    "online-4": replace(
        _live("online-3", 2200, 0.0011, seed=14), imitates="offline-8", contrast=1.2
    ),
    "online-5": replace(
        _live("online-4", 1100, 0.0007, seed=15), imitates="offline-9", paused_share=0.5
    ),
    "online-6": replace(
        _live("online-5", 450, 0.0005, seed=16), imitates="offline-9", paused_share=0.3, squared=0.3
    ),
    "online-7": _long_live("online-6", 2700, 0.0014, seed=19),
    "online-8": _long_live("online-7", 3300, 0.001, seed=20),
    "online-9": replace(_long_live("online-8", 4400, 0.001, seed=21), white_share=0.05),
    "online-10": replace(_long_live("online-9", 3900, 0.0007, seed=22), white_share=0.05),
    "online-11": replace(_long_live("online-10", 3800, 0.001, seed=23), white_share=0.05),
    "online-12": replace(_long_live("online-11", 2500, 0.0008, seed=24), white_share=0.05),
    "online-13": replace(_long_live("online-12", 3400, 0.0008, seed=25), white_share=0.05),
    "online-14": replace(_long_live("online-13", 2500, 0.0005, seed=26), white_share=0.05),
}
STAGES = TRIALS | OFFLINE | ONLINE
LAST_STAGES = {"offline": list(OFFLINE)[-1], "online": list(ONLINE)[-1]}
NOISE_STRENGTHS = {"offline": 0.25, "online": 0.25}
"""What `--trained-on=noise` means for the last stages. `README.md` shows how they were chosen."""
