"""The live networks' kernels, against NumPy in float64."""

import numpy as np
import pytest
from scipy.special import expit

from kaldi_mf.kernels import live
from kaldi_mf.kernels.lanes import READS_HALVES
from kaldi_mf.kernels.products import VARIABLE, packed_for_few_rows
from kaldi_mf.network.residual_parts import read_outputs


@pytest.fixture(autouse=True)
def _in_floats(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)


@pytest.mark.skipif(not READS_HALVES, reason="needs F16C")
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_weights_in_half_precision_give_the_same_bits(steps, monkeypatch):
    rng = np.random.default_rng(0)
    taps = rng.normal(0, 0.1, (2, 40, 120)).astype(np.float16)
    back = rng.normal(0, 0.1, (2, 40, 40)).astype(np.float16)
    taps[:, :, ::7] *= np.float16(1e-4)  # these are denormal
    bias = rng.normal(size=(2, 1, 40))
    values = rng.normal(size=(steps, 40)).astype(np.float32)

    def result():
        blocks = live.LiveBlocks(taps, bias, back, [1, 2], [0, 0], norm_floor=1e-5)
        return blocks.run(values, blocks.empty_history(), first_step=0)

    assert packed_for_few_rows(taps).dtype == np.uint16
    from_halves = result()
    monkeypatch.setattr(live, "packed_for_few_rows", live.packed)
    np.testing.assert_array_equal(from_halves, result())


@pytest.mark.parametrize("weight", [0.1, 1e5, 1e-9])
def test_a_weight_that_half_precision_would_change_keeps_all_in_float32(weight):
    weights = np.ones((16, 16), np.float32)
    weights[3, 5] = weight
    np.testing.assert_array_equal(packed_for_few_rows(weights)[0], weights.T)


@pytest.mark.parametrize(("frames", "bins"), [(1, 3), (6, 16), (7, 23), (4, 80)])
@pytest.mark.parametrize("size", [1, 10, 1000])
def test_the_last_layers_values_become_gains_and_variances(frames, bins, size):
    rng = np.random.default_rng(0)
    outputs = rng.normal(0, size, ((frames + 1) // 2, 8 * bins)).astype(np.float32)
    relative = rng.normal(-5, 4, (frames, bins)).astype(np.float32)
    cells = outputs.astype(float).reshape(-1, 4, bins)[:frames]
    log_odds, gate, speech, log_variance = cells.swapaxes(0, 1)

    found = read_outputs(outputs, relative)
    np.testing.assert_array_equal(found.log_odds, log_odds)
    gain = -expit(gate) * np.logaddexp(0, relative - (3 * speech - 5))
    np.testing.assert_allclose(found.gain, gain, rtol=1e-5, atol=1e-6)
    variance = np.exp(np.minimum(log_variance, 5)) + 1e-3
    np.testing.assert_allclose(found.variance, variance, rtol=1e-5)
    assert found.gain.max() <= 0
