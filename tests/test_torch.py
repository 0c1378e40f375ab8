"""The torch module against the library."""

import numpy as np
import pytest
import torch
from described import CASES, NOISY, of_length
from support import error, triple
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


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_model_around_it_may_be_cast_to_half_precision(dtype, online):
    features = torch.from_numpy(NOISY[None, :150]).to(dtype)
    system = torch.nn.Sequential(Reconstructor(fbank_config={}, online=online))
    expected = system(features.float()).to(dtype)
    assert torch.equal(system.to(dtype)(features), expected)


@pytest.mark.parametrize(
    ("features", "lengths", "message"),
    [
        (NOISY, None, "batch, frames, columns"),
        (NOISY[None], [999], "whole numbers"),
        (NOISY[None], [0.5], "whole numbers"),
        (NOISY[None], [1.0], "shares of the longest"),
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


def trained_a_little(module, noisy, clean):
    optimiser = torch.optim.Adam(module.requires_grad_().parameters(), 1e-4)
    for _ in range(3):
        optimiser.zero_grad()
        (
            module(torch.from_numpy(noisy)[None])[0] - torch.from_numpy(clean)
        ).square().mean().backward()
        optimiser.step()
    return module.requires_grad_(False)


@pytest.mark.parametrize("online", [False, True])
def test_weights_exist_at_once_and_can_leave_torch(mf, online):
    noisy, clean, _ = triple()
    module = trained_a_little(Reconstructor(online=online), noisy, clean)
    expected = module(torch.from_numpy(noisy)[None])[0].numpy()
    assert error(expected, clean) < 0.9 * error(kaldi_mf.reconstruct(noisy, online=online), clean)

    fresh = Reconstructor(online=online)
    fresh.load_state_dict(module.state_dict())
    np.testing.assert_array_equal(fresh(torch.from_numpy(noisy)[None])[0], expected)
    fresh.save("my.mfm")
    assert error(kaldi_mf.reconstruct(noisy, model="my.mfm", online=online), expected) < 1e-6
    wide = triple(num_mel_bins=80)[0]
    assert kaldi_mf.reconstruct(wide, model="my.mfm", online=online).shape == wide.shape
    mf("export-onnx", "--model=my.mfm", f"--online={str(online).lower()}", "my.onnx")


def test_weights_that_have_diverged_are_not_saved():
    module = Reconstructor()
    next(module.parameters())[0, 0] = torch.nan
    with pytest.raises(kaldi_mf.KaldiMfError, match="wrong values"):
        module.save("my.mfm")


def test_making_a_module_leaves_the_callers_random_numbers_alone():
    before = torch.get_rng_state()
    Reconstructor()
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("online", [False, True])
def test_a_network_that_cannot_raise_a_cell_refuses_to_be_unbounded(online):
    noisy = triple()[0]
    with pytest.raises(kaldi_mf.KaldiMfError, match="can only lower"):
        kaldi_mf.reconstruct(noisy, bounded=False, online=online)
    with pytest.raises(kaldi_mf.KaldiMfError, match="can only lower"):
        Reconstructor(bounded=False, online=online)(torch.from_numpy(noisy)[None])


WIDE = triple(num_mel_bins=80)[0][:120]


def of_wide(module):
    return module(torch.from_numpy(WIDE[None]))[0].detach()


def test_without_a_config_the_width_chooses_the_network_and_the_state_stays():
    module = Reconstructor()
    state = module.state_dict()
    expected = kaldi_mf.reconstruct(WIDE)
    np.testing.assert_allclose(of_wide(module), expected, atol=0.01)
    assert module.state_dict().keys() == state.keys()
    module.load_state_dict(state)
    np.testing.assert_allclose(of_wide(module), expected, atol=0.01)
    module.save("saved.mfm")
    np.testing.assert_array_equal(kaldi_mf.reconstruct(WIDE, model="saved.mfm"), expected)


@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize("change", ["trained", "loaded"])
def test_nothing_stands_in_for_the_users_own_weights(change, has_run):
    module = Reconstructor()
    if has_run:
        of_wide(module)
    with pytest.warns(UserWarning, match="trained_on='noise'"):
        if change == "trained":
            module.requires_grad_()
        else:
            module.load_state_dict({name: 0.9 * x for name, x in module.state_dict().items()})
        got = of_wide(module)
    assert np.abs(got.numpy() - kaldi_mf.reconstruct(WIDE)).max() > 0.2
    module.save("saved.mfm")
    np.testing.assert_allclose(got, kaldi_mf.reconstruct(WIDE, model="saved.mfm"), atol=0.01)


@pytest.mark.parametrize(("saved", "loading"), [("noise", None), ("clean", "noise")])
def test_a_state_of_either_shipped_network_loads(saved, loading):
    module = Reconstructor(trained_on=loading, strength=1)
    module.load_state_dict(Reconstructor(trained_on=saved).state_dict())
    expected = kaldi_mf.reconstruct(WIDE, trained_on=saved, strength=1)
    np.testing.assert_allclose(of_wide(module), expected, atol=0.01)
