"""The mask estimators against their formulas, in the papers' magnitudes."""

import numpy as np
import pytest
from support import noise, speech, triple

import kaldi_mf

NOISY, CLEAN, NOISE = triple()
Y = np.exp(NOISY.astype(float) / 2)
N = Y[:10].mean(axis=0)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("negative-energy", Y - N > 0),
        ("snr", np.maximum(Y - N, 0) ** 2 > N**2),
        ("joint", (Y - N > 0) & ((Y - N) ** 2 > Y**2 / 2)),
    ],
)
def test_criteria(name, expected):
    np.testing.assert_array_equal(
        kaldi_mf.compute_mask(NOISY, name, noise="first-frames"), expected
    )
    soft = kaldi_mf.compute_mask(NOISY, name, noise="first-frames", soft_mask=True)
    assert ((soft > 0.5) == expected).mean() > 0.999 and ((soft > 0.1) & (soft < 0.9)).any()


@pytest.mark.parametrize("name", ["neural", "snr", "joint", "bayes", "sro"])
def test_estimators_find_the_speech_and_follow_the_threshold(name):
    mask = kaldi_mf.compute_mask(NOISY, name)
    assert mask[CLEAN > NOISE + 2.3].mean() > 0.7 and mask[CLEAN < NOISE - 2.3].mean() < 0.1
    assert kaldi_mf.compute_mask(NOISY, name, threshold_db=10).mean() < mask.mean()


def test_bayes_listens_to_the_audio():
    front_end = kaldi_mf.FrontEnd(mask="bayes")
    mask = front_end.compute_mask(NOISY, audio=speech() + noise())
    assert (mask == (CLEAN > NOISE)).mean() > 0.85
    assert (mask != front_end.compute_mask(NOISY, audio=noise())).any()
    with pytest.raises(kaldi_mf.KaldiMfError, match="does not fit"):
        front_end.compute_mask(NOISY, audio=noise()[:9000])


def test_floor_finds_gaps_and_dead_bands():
    damaged = CLEAN.copy()
    damaged[100:110], damaged[:, 18:] = -15.942, CLEAN[:, 18:] - 16
    mask = kaldi_mf.compute_mask(damaged, "floor")
    assert not mask[100:110].any() and not mask[:, 18:].any() and mask[110:250, :18].mean() > 0.8
