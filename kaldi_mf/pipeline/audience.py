"""Which kind of recogniser reads the output, and how much reconstruction that kind wants.

A recogniser that was trained in noise minds the errors of full reconstruction more than the noise
itself. It also gets another offline network. docs/recognisers.md has the measurements.
"""

from kaldi_mf.description.description import Description

CLEAN = "clean"
NOISE = "noise"
NEURAL_BINS = 40  # Kaldi's GMM recipes take 23 bins; its networks take 40, and icefall's 80
NOISE_STRENGTH = 0.1
STRENGTHS = {CLEAN: 1.0, NOISE: NOISE_STRENGTH}
"""For the methods without a network, and for a network whose file holds no strengths of its own."""
WORDS = {CLEAN: "on clean speech", NOISE: "in noise"}


def guessed(description: Description) -> str:
    """What recognisers that read such features are usually trained on: `CLEAN` or `NOISE`."""
    is_neural = description.log_scale == "whisper" or description.layout.bins >= NEURAL_BINS
    return NOISE if is_neural else CLEAN


def explained(trained_on: str, strength: float) -> str:
    """A line for the log that says what was assumed, and how to say otherwise."""
    other = NOISE if trained_on == CLEAN else CLEAN
    amount = "full reconstruction" if strength == 1 else f"the strength {strength:g}"
    return (
        f"Assuming a recogniser that was trained {WORDS[trained_on]}, which gets {amount}. "
        f"If it was trained {WORDS[other]}, say --trained-on={other}"
    )
