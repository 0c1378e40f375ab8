"""Clips that are too short to show their noise."""

import numpy as np
import pytest
import real
import torch
from support import error

import kaldi_mf
from kaldi_mf.torch import Reconstructor


def around_the_peak(frames):
    """The noisy and the clean features of the loudest stretch of each sentence."""
    for pair in real.pairs():
        noisy, clean = map(kaldi_mf.compute_fbank, pair)
        start = max(0, clean.mean(axis=1).argmax() - frames // 2)
        yield noisy[start : start + frames], clean[start : start + frames]


@pytest.mark.parametrize("method", ["neural", "fused", "hmm-tgi"])
@pytest.mark.parametrize("frames", [1, 5, 10])
def test_a_tenth_of_a_second_comes_back_as_it_is(frames, method):
    for _, clean in around_the_peak(frames):
        np.testing.assert_array_equal(kaldi_mf.reconstruct(clean, method=method), clean)


def test_a_fifth_of_a_second_is_cleaned():
    pairs = list(around_the_peak(20))
    before = sum(error(noisy, clean) for noisy, clean in pairs)
    after = sum(error(kaldi_mf.reconstruct(noisy), clean) for noisy, clean in pairs)
    assert after < 0.7 * before


def test_a_given_mask_is_followed_at_any_length():
    noisy, _ = next(around_the_peak(5))
    assert (kaldi_mf.reconstruct(noisy, mask=np.zeros_like(noisy)) < noisy).any()


def test_torch_fades_the_change_in_alike():
    noisy, _ = next(around_the_peak(25))
    lengths = torch.tensor([8, 13, 17, 25])
    batch = Reconstructor()(torch.from_numpy(noisy).expand(4, -1, -1), lengths)
    for got, frames in zip(batch, lengths, strict=True):
        np.testing.assert_allclose(got[:frames], kaldi_mf.reconstruct(noisy[:frames]), atol=0.01)


def test_a_saved_network_keeps_the_rule():
    _, clean = next(around_the_peak(10))
    Reconstructor().save("saved.mfm")
    np.testing.assert_array_equal(kaldi_mf.reconstruct(clean, model="saved.mfm"), clean)
