"""Reconstruction methods, one a file.

To add one, write `my_name.py` with `reconstruct(utterance, reliable) -> Estimate`, and add
"my-name" to `METHODS`. `utterance.noisy` is (T, D) log power, for T frames and D bins, and
`reliable` is its mask: 1 for a reliable cell, 0 for a missing one, or a probability.
`tgi.py` is a short example.
"""

from typing import NamedTuple

from kaldi_mf.base.errors import UsageError
from kaldi_mf.base.registry import Registry


class Method(NamedTuple):
    """What the options need to know of a method before its module is loaded."""

    variances: bool
    """Whether its `Estimate` has variances."""
    own_mask: str | None = None
    """Set for a method that takes no mask, and so has no `reliable` argument. It names the mask
    that --write-masks writes for that method."""


METHODS = Registry(
    "method",
    __name__,
    {
        "neural": Method(variances=True, own_mask="neural"),
        "fused": Method(variances=True, own_mask="neural"),
        "tgi": Method(variances=True),
        "hmm-tgi": Method(variances=True),
        "patch-tgi": Method(variances=True),
        "tf-mfr": Method(variances=True),
        "bcm": Method(variances=True),
        "cbr": Method(variances=False),
        "cbr-clipped": Method(variances=False),
        "hmm-cbr": Method(variances=False),
        "correlation": Method(variances=False),
        "state-sequence": Method(variances=False),
        "sro": Method(variances=True, own_mask="sro"),
        "spectral-subtraction": Method(variances=False, own_mask="negative-energy"),
    },
)


def require_variances(name: str | None) -> None:
    """Refuse a method that gives no variances. None means a default, and those all give them."""
    if name and not METHODS[name].variances:
        others = ", ".join(other for other, method in METHODS.items() if method.variances)
        raise UsageError(f"--method={name} gives no variances. These do: {others}")
