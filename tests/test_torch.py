"""The torch module against the library."""

import numpy as np
import pytest
import torch
from described import CASES, NOISY, of_length
from torch.nn.utils.rnn import pad_sequence

import kaldi_mf
from kaldi_mf.torch import Reconstructor


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_each_item_is_what_the_library_gives(case, online):
    features, options = CASES[case]
    lengths = [len(features), 1, 0, 77] + ([600, 601, 1141] if case == "default" else [])
    items = [of_length(features, frames) for frames in lengths]
    batch = pad_sequence(list(map(torch.from_numpy, items)), True, float("nan"))
    result = Reconstructor(online=online, **options)(batch, torch.tensor(lengths))
    for item, got in zip(items, result, strict=True):
        expected = kaldi_mf.reconstruct(item, online=online, **options)
        np.testing.assert_allclose(got[: len(item)], expected, atol=0.01, rtol=0)
        assert got[len(item) :].isnan().all()


def test_the_gradient_is_the_slope_and_padding_gets_none():
    module = Reconstructor(fbank_config={}).double()
    features = torch.tensor(NOISY[None, 100:160], dtype=torch.float64, requires_grad=True)
    lengths = torch.tensor([50])

    def total(values):
        return module(values, lengths)[:, :50].square().sum()

    total(features).backward()
    step = 1e-7 * torch.randn(features.shape, generator=torch.Generator().manual_seed(0)).double()
    slope = (total(features + step) - total(features - step)) / 2
    assert slope.item() == pytest.approx((features.grad * step).sum().item(), rel=1e-3)
    assert not features.grad[:, 50:].any()
    assert not any(weight.requires_grad for weight in module.parameters())


@pytest.mark.parametrize("options", [{}, {"fbank_config": {}}, {"online": True}])
def test_nothing_is_left_on_the_cpu(options):
    module = Reconstructor(**options).to("meta")
    result = module(torch.empty(2, 700, 23, device="meta"), torch.tensor([700, 9]))
    assert (result.device.type, result.shape) == ("meta", (2, 700, 23))


def test_half_precision_comes_back_as_such():
    features = torch.from_numpy(NOISY[None]).half()
    with torch.autocast("cpu"):
        result = Reconstructor()(features)
    assert result.dtype == torch.float16
    np.testing.assert_allclose(result[0], kaldi_mf.reconstruct(features[0].numpy()), atol=0.02)


@pytest.mark.parametrize(
    ("features", "lengths", "message"),
    [
        (NOISY, None, "batch, frames, columns"),
        (NOISY[None], [999], "whole numbers"),
        (NOISY[None], [0.5], "whole numbers"),
        (NOISY[None], [1, 2], "batch of 1"),
        (NOISY[None] * np.nan, None, "NaN"),
        (NOISY[None, :, :20], None, "20 columns"),
        (NOISY[None] - NOISY.mean(axis=0), None, "mean"),
    ],
)
def test_bad_batches(features, lengths, message):
    with pytest.raises(kaldi_mf.KaldiMfError, match=message):
        Reconstructor(fbank_config={})(torch.from_numpy(features), lengths)


def test_other_methods_are_refused():
    with pytest.raises(kaldi_mf.KaldiMfError, match="Only the method 'neural'"):
        Reconstructor(fbank_config={}, method="tgi")
