"""How --beam and --max-active choose the components that are evaluated."""

import math
from collections.abc import Callable

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels import shortlist
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.masks.utterance import Settings


def choose(
    mixture: Mixture, frames: int, scores: Callable[[], Array], settings: Settings, most: int = 0
) -> shortlist.Shortlist:
    """`scores` gives (T, K) rough log posteriors. `most` overrides the default limit."""
    bins = mixture.means.shape[1]
    # A component's cost grows with the cube of the bins.
    most = settings.max_active or most or (128 if bins <= 32 else 64 if bins <= 64 else 16)
    if math.isinf(settings.beam) or mixture.size <= shortlist.WIDTH:
        return shortlist.everything(mixture, frames)
    return shortlist.best(scores(), float(settings.beam), most)
