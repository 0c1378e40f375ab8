"""Partial reconstruction."""

import numpy as np
import pytest
from support import triple

import kaldi_mf
from kaldi_mf.reconstruction import METHODS

NOISY = triple()[0][:120]


@pytest.mark.parametrize("method", METHODS)
def test_strength_leads_from_the_input_to_full_reconstruction(method):
    none, half, full = (kaldi_mf.reconstruct(NOISY, method=method, strength=s) for s in (0, 0.5, 1))
    assert none.tobytes() == NOISY.tobytes()
    np.testing.assert_array_equal(full, kaldi_mf.reconstruct(NOISY, method=method))
    assert (full <= half + 1e-5).all() and (half <= NOISY).all()
    assert full.mean() < half.mean() < NOISY.mean()


def test_no_strength_gives_other_forms_back_bit_for_bit():
    for features, options in (
        (kaldi_mf.fbank_to_mfcc(triple(use_energy=True)[0]), {"mfcc_config": {}}),
        (np.exp(NOISY), {"fbank_config": {"use_log_fbank": False}}),
        ((NOISY / np.float32(np.log(10)) + 4) / 4, {"log_scale": "whisper"}),
    ):
        assert kaldi_mf.reconstruct(features, strength=0, **options).tobytes() == features.tobytes()


def test_whispers_scale_takes_a_tenth_of_the_change_by_default():
    features = NOISY / np.float32(4 * np.log(10)) - 1.25
    default = kaldi_mf.reconstruct(features, log_scale="whisper")
    full = kaldi_mf.reconstruct(features, log_scale="whisper", strength=1)
    above_the_floor = full > full.max() - 1.99
    change = (full - features)[above_the_floor]
    assert change.mean() < -0.05
    np.testing.assert_allclose((default - features)[above_the_floor], 0.1 * change, atol=1e-5)
