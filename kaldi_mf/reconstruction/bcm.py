"""Bounded conditional mean imputation (González et al. 2013, equations 25 to 27).

The missing cells are decorrelated by a Cholesky factor, from the lowest bin up, and then cut off.
That moves the bounds, so the front end lowers any estimate that ends above its observed value.
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.parts import Prior
from kaldi_mf.reconstruction.estimate import Estimate, without_level
from kaldi_mf.reconstruction.tgi import impute_frames


def reconstruct(utterance: Utterance, reliable: Array) -> Estimate:
    """Give each frame's expected clean values under the mixture, and their variances."""
    mixture = utterance.part(Prior).mixture

    def solve(noisy: Array, mask: Array) -> Estimate:
        return Estimate(*impute_frames(mixture, noisy, mask, utterance.settings, whiten=True))

    return without_level(utterance, reliable, solve)
