"""The options of adaptation. They stand apart so that reading them does not import torch."""

from dataclasses import dataclass

from kaldi_mf.base.errors import unknown
from kaldi_mf.base.options import Options, option

ADAPTABLE = "network", "online", "priors"
RECOGNISERS_RATE_SHARE = 0.3  # the gradients that come through a recogniser are noisier


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(Options):
    """How long adaptation runs, and what it fits."""

    max_minutes: float = option(5.0, "Time for all of it, reading included", within=(0.01, 1e5))
    parts: str = option("network", "What to fit, with commas between: network, online, priors")
    model: str | None = option(None, "The model to start from; by default the shipped one")
    trained_on: str | None = option(
        None,
        "Start from the shipped network for such a recogniser; by default the filterbank decides",
        choices=("clean", "noise"),
    )
    rooms: str | None = option(
        None, "A folder of your own impulse responses, or none; by default simulated ones"
    )
    learning_rate: float = option(
        0.002,
        f"Peak learning rate; through a recogniser, {RECOGNISERS_RATE_SHARE:g} times this",
        within=(1e-6, 0.1),
    )
    num_steps: int | None = option(
        None, "Stop after so many steps, which makes a run repeat exactly", within=(1, 1e9)
    )
    max_frames: int = option(2_000_000, "Sample so many frames of the speech", within=(100, 1e9))
    seed: int = option(0, "Seed of the sample and of the mixtures", within=(0, 2**32))
    device: str = option("cpu", "Where torch trains, such as cuda or cuda:1")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in set(self.parts.split(",")) - set(ADAPTABLE):
            raise unknown("part", name, ADAPTABLE)
