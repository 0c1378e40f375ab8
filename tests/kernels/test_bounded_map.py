"""The bounded MAP iteration against SciPy's optimiser."""

import numpy as np
import twins
from scipy import optimize

from kaldi_mf.kernels.bounded_map import bounded_map


def test_bounded_map_against_an_optimiser():
    mixture, noisy, reliable, _ = twins.random_case(2, 9)
    frames = np.arange(len(noisy), dtype=np.int32)
    got = bounded_map(mixture.means, mixture.precisions, frames % 2, noisy, reliable, frames, True)
    for t, point in enumerate(got):
        whitening = np.linalg.cholesky(np.linalg.inv(mixture.covariances[t % 2].astype(float))).T
        bounds = np.where(reliable[t], noisy[t].astype(float) - 1e-9, -np.inf), noisy[t]
        best = optimize.lsq_linear(whitening, whitening @ mixture.means[t % 2], bounds, "bvls")
        np.testing.assert_allclose(point, best.x, atol=5e-3)
