"""The noise estimators against their formulas, in the papers' magnitudes."""

import numpy as np
import pytest
from support import triple

import kaldi_mf
from kaldi_mf.noise import NOISES, estimate_noise

NOISY, CLEAN, NOISE = triple()
Y = np.exp(NOISY.astype(float) / 2)
N = Y[:10].mean(axis=0)


@pytest.mark.parametrize("name", NOISES)
def test_noise_estimates_with_and_without_a_leading_pause(name):
    for start in (0, 60):
        estimate = kaldi_mf.FrontEnd(noise=name).estimate_noise(NOISY[start:])
        assert np.abs(estimate - NOISE.mean(axis=0)).mean() < 0.45


@pytest.mark.parametrize("name", ["weighted-average", "second-order"])
def test_recursions(name):
    mean, square, expected = N, (Y[:10] ** 2).mean(axis=0), []
    for frame in Y:
        deviation = np.sqrt(np.maximum(square - mean**2, (0.1 * mean) ** 2))
        quiet = (
            frame <= 2 * mean
            if name == "weighted-average"
            else abs(frame - mean) <= 2.5 * deviation
        )
        mean = np.where(quiet, 0.98 * mean + 0.02 * frame, mean)
        square = np.where(quiet, 0.98 * square + 0.02 * frame**2, square)
        expected.append(2 * np.log(mean))
    np.testing.assert_allclose(estimate_noise(name, NOISY), expected, atol=1e-3)


def test_edges_draws_a_line():
    ramp = np.linspace([0, 1], [1, 2], 300, dtype=np.float32)
    np.testing.assert_allclose(estimate_noise("edges", ramp), ramp, atol=0.03)
