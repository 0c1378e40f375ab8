"""Partial reconstruction, for recognisers that cope with some noise better than with artefacts."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.description import Description

WHISPER_STRENGTH = 0.25  # it was trained in noise, and more than this gains it nothing


def default_strength(description: Description) -> float:
    """The strength where no option gives one. Whisper's scale tells which recogniser follows."""
    return WHISPER_STRENGTH if description.log_scale == "whisper" else 1.0


def at_strength(attenuation: Array, variances: Array | None, strength: float) -> Array:
    """The attenuation to apply: none at strength 0, and all at 1. Works cell by cell.

    `attenuation` is (frames, bins) in nats. `variances` are its own, or None if it has none.
    """
    return attenuation if strength == 1 else strength * attenuation
