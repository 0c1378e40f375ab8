"""How --beam and --max-active choose the components that are evaluated."""

import math
from collections.abc import Callable

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels import shortlist
from kaldi_mf.kernels.mixture import Mixture
from kaldi_mf.masks.utterance import Settings


def choose_components(
    mixture: Mixture,
    frames: int,
    rough_scores: Callable[[], Array],
    settings: Settings,
    default_max_active: int | None = None,
) -> shortlist.Shortlist:
    """The components of each frame that are worth an exact score.

    `rough_scores` gives (T, K) log posteriors, and is called only if something can be pruned.
    `default_max_active` is a method's own limit, for when --max-active is not given.
    """
    if math.isinf(settings.beam) or mixture.size <= shortlist.WIDTH:
        return shortlist.everything(mixture, frames)
    bins = mixture.means.shape[1]
    max_active = settings.max_active or default_max_active or _affordable_components(bins)
    return shortlist.best(rough_scores(), float(settings.beam), max_active)


def _affordable_components(bins: int) -> int:
    """A component's cost grows with the cube of the bins, so more bins get fewer components."""
    if bins <= 32:
        return 128
    if bins <= 64:
        return 64
    return 16
