"""What training has found out about the use of a network. The model file keeps it."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Fit(NamedTuple):
    """A network of which nothing is known has the defaults."""

    strengths: Mapping[str, float] = {}
    """For each value of `--trained-on` that it was measured for, the strength that did best."""
    bandwidths_hertz: tuple[float, float] | None = None
    """The least and the greatest that are usual in the speech which it has learnt from."""
    spares_short_clips: bool = False
    """Whether it misjudges them, so that it needs the rule of `pipeline/short_clips.py`."""

    def to_dict(self) -> dict[str, Any]:
        """In JSON's terms, without the defaults."""
        return {name: value for name, value in self._asdict().items() if value}

    @staticmethod
    def from_dict(values: Mapping[str, Any]) -> "Fit":
        """The inverse of `to_dict`. Wrong values give a ValueError or a TypeError."""
        strengths, bandwidths, spares_short_clips = Fit(**values)
        strengths = {str(name): float(strength) for name, strength in strengths.items()}
        if not all(0 <= strength <= 1 for strength in strengths.values()):
            raise ValueError("a strength lies outside 0 to 1")
        if bandwidths is not None:
            least, greatest = bandwidths
            bandwidths = float(least), float(greatest)
        return Fit(strengths, bandwidths, bool(spares_short_clips))
