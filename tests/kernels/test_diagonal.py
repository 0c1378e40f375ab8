"""The occlusion model against sampling."""

import numpy as np
import pytest

from kaldi_mf.kernels import diagonal
from kaldi_mf.kernels.mixture import Mixture


def test_occlusion_against_sampling():
    rng = np.random.default_rng(0)
    speech, noise = rng.normal(0.2, 1.5, 2_000_000), rng.normal(0.6, 0.5, 2_000_000)
    seen = np.abs(np.maximum(speech, noise) - 1) < 0.02
    mixture, one = (
        Mixture(np.ones(1), np.full((1, 1), 0.2), np.full((1, 1), 2.25)),
        np.ones((1, 1), "f"),
    )
    scores, moments = diagonal.occlusion(mixture, one, 0.6 * one, 0.5 * one[0])
    assert np.exp(scores[0, 0]) == pytest.approx(seen.mean() / 0.04, rel=0.02)
    expected = speech[seen].mean(), speech[seen].var(), (speech > noise)[seen].mean()
    np.testing.assert_allclose(moments[:, 0, 0, 0, 0], expected, atol=0.03)
