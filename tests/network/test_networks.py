"""The kernels against the torch module, and folding against carrying the data."""

import numpy as np
import pytest
import torch
from support import speech, triple

import kaldi_mf
from kaldi_mf.features.fbank import FbankOptions, compute_fbank
from kaldi_mf.features.framing import FramedAudio
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import catalogue
from kaldi_mf.network import DESIGNS
from kaldi_mf.network.causal_residual_twin import running
from kaldi_mf.network.grid import GRID, bridge
from kaldi_mf.network.stored import OFFLINE, ONLINE, Network, config_of

NOISY = triple()[0]
LAYOUTS = [
    Layout(15, 8000.0, 300.0, 3400.0, 30.0),
    Layout(128, 48000.0, 0.0, 24000.0, 5.0),
    Layout(80, mel_scale="slaney"),
]


def assert_twin_matches(network, noisy, frames, layout):
    with_padding = torch.from_numpy(noisy[: frames + 3])[None]
    with torch.no_grad():
        expected = network.module()(with_padding, torch.tensor([frames]), layout)
    for ours, theirs in zip(network.output_for(noisy[:frames], layout), expected, strict=True):
        np.testing.assert_allclose(ours, theirs[0, :frames], atol=3e-3, rtol=2e-3)


@pytest.mark.parametrize("name", [OFFLINE, ONLINE])
@pytest.mark.parametrize("frames", [301, 1, 2, 15])
def test_the_kernel_matches_the_torch_module(name, frames):
    network = catalogue.shipped("16k-23").network(name).for_layout(Layout())
    assert_twin_matches(network, NOISY, frames, Layout())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("width", "frames"), [(21, 130), (1, 38)])
def test_a_width_need_not_fill_the_kernels_lanes(design, width, frames):
    assert_twin_matches(Network.random(config_of(design, width=width), 0), NOISY, frames, Layout())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("bins", "tied"), [(23, 23), (23, None), (40, None)])
def test_every_design_keeps_the_contract(design, bins, tied):
    network = Network.random(config_of(design, bins=tied), seed=0)
    network.check(bins)
    noisy, layout = triple(num_mel_bins=bins)[0], Layout(bins)
    for frames in (1, 2, 131):
        assert_twin_matches(network, noisy, frames, layout)
    output = network.output_for(noisy, layout)
    np.testing.assert_allclose(network.output_for(noisy + 9, layout), output, atol=1e-3)
    assert (output.variance > 0).all() and (network.config.CAN_RAISE or (output.gain <= 0).all())
    if reach := network.config.reach:
        assert reach.behind_frames % reach.step_frames == 0
        start = max(0, 300 + reach.ahead_frames - reach.behind_frames)  # all that ONNX's state has
        part = noisy[start : 300 + reach.step_frames + reach.ahead_frames]
        gain = network.output_for(part, layout).gain[300 - start]
        np.testing.assert_allclose(gain, output.gain[300], atol=1e-3)
        state = network.twin(layout).start()
        gains = [state.accept(noisy[t : t + 7]).gain for t in range(0, len(noisy), 7)]
        np.testing.assert_allclose(np.vstack([*gains, state.finish().gain]), output.gain, atol=1e-3)


@pytest.mark.parametrize("design", ["banded", "causal-banded"])
@pytest.mark.parametrize("sizes", [{}, {"width": 21, "band_width": 7, "band_blocks": 4}])
@pytest.mark.parametrize("layout", [Layout(80), Layout(15, 8000.0, 300.0, 3400.0)], ids=str)
def test_a_banded_twin_hears_the_spectrum_as_its_module_does(layout, sizes, design):
    rng, config = np.random.default_rng(0), config_of(design, **sizes)
    weights = Network.random(config, 0).arrays()
    network = Network(
        config, {n: w + rng.normal(0, 0.03, w.shape).astype("f4") for n, w in weights.items()}
    )
    fbank, samples = FbankOptions.of(layout), speech()
    noisy = compute_fbank(samples, fbank)
    audio = FramedAudio.of([(samples, len(noisy))], fbank)
    for frames in (1, 2, 131):
        padded = (torch.from_numpy(x[: frames + 3])[None] for x in (noisy, audio.spectrum()))
        with torch.no_grad():
            expected = network.module()(next(padded), torch.tensor([frames]), layout, next(padded))
        output = network.output_for(noisy[:frames], layout, audio[:frames])
        for ours, theirs in zip(output, expected, strict=True):
            np.testing.assert_allclose(ours, theirs[0, :frames], atol=3e-3, rtol=2e-3)
    assert np.abs(output.gain - network.output_for(noisy[:frames], layout).gain).mean() > 0.01


def test_a_live_state_gives_the_same_bits_for_any_chunks_and_looks_no_further_than_it_says():
    network, samples = Network.random(config_of("causal-banded"), seed=0), speech()
    noisy = compute_fbank(samples, FbankOptions())[:201]
    spectrum = FramedAudio.of([(samples, len(noisy))], FbankOptions()).spectrum()
    twin = network.twin(Layout())
    whole = twin.output_for(noisy, spectrum)
    for size in (1, 7, 100):
        state = twin.start()
        starts = range(0, len(noisy), size)
        parts = [state.accept(noisy[t : t + size], spectrum[t : t + size]) for t in starts]
        np.testing.assert_array_equal(np.concatenate([*parts, state.finish()], axis=1), whole)

    spectrum[100:] = 0
    changed = twin.output_for(noisy, spectrum)
    first_change = np.flatnonzero((changed.gain != whole.gain).any(axis=1))[0]
    assert first_change == 100 - network.config.reach.ahead_frames


def test_running_values_are_those_of_each_window():
    values = np.random.default_rng(0).normal(size=(40, 3))
    windows = np.lib.stride_tricks.sliding_window_view(values, 16, axis=0)
    np.testing.assert_array_equal(running(np.minimum, values, 16), windows.min(axis=2))
    np.testing.assert_allclose(running(np.add, values, 16), windows.sum(axis=2))


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_white_noise_looks_the_same_on_the_grid_through_any_filterbank(layout):
    options = {name: value for name, value in vars(layout).items() if name != "bins"}
    rate = int(layout.sample_frequency)
    white = np.random.default_rng(0).normal(0, 1000, 4 * rate)
    power = np.exp(kaldi_mf.compute_fbank(white, num_mel_bins=layout.bins, **options))
    bands = bridge(layout)
    on_grid = (np.log(power.mean(axis=0)) - bands.offset) @ bands.to_grid
    inside = (GRID.centres() > max(400, layout.centres()[0])) & (
        GRID.centres() < layout.centres()[-1]
    )
    assert (on_grid - GRID.white_noise())[inside].std() < 0.15


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_folded_weights_do_what_carrying_the_data_would(layout):
    rng = np.random.default_rng(0)
    config = config_of("residual", width=8, blocks=1)
    weights = Network.random(config, 0).arrays() | {"conditions": rng.normal(size=(8, 66))}
    bands = bridge(layout)
    own = config.folded(weights, layout)
    inputs = rng.normal(size=(7, layout.bins))
    moves_with_gain = np.array([0, 1, 0, 1, 1, 0, 0])[:, None]
    carried = (inputs - 0.3 * moves_with_gain * bands.offset) @ bands.to_grid

    def first_layer(weights, inputs):
        both = np.hstack([weights["steps"], weights["summary"]])
        return both @ inputs.ravel() + weights["input_bias"]

    expected = first_layer(weights, carried) + weights["conditions"] @ bands.conditions
    np.testing.assert_allclose(first_layer(own, inputs), expected, atol=1e-4)
    hidden = rng.normal(size=8)
    expected = (weights["output"] @ hidden).reshape(8, -1) @ bands.from_grid
    expected[[2, 6]] += bands.offset / 3
    got = own["output"] @ hidden + own["output_bias"]
    np.testing.assert_allclose(got.reshape(8, -1), expected, atol=1e-4)
