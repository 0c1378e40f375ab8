"""Reconstruction methods. Each module has `reconstruct(utterance, reliable)`, giving an `Estimate`."""

from typing import NamedTuple

from kaldi_mf.base.errors import UsageError
from kaldi_mf.base.registry import Registry


class Method(NamedTuple):
    variances: bool
    """Whether it gives them."""
    own_mask: str | None = None
    """For a method that takes no mask, the one that shows what it did. Its function has no
    `reliable` argument."""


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
    """Every default gives them."""
    if name and not METHODS[name].variances:
        others = ", ".join(other for other, method in METHODS.items() if method.variances)
        raise UsageError(f"--method={name} gives no variances. These do: {others}")
