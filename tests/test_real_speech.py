"""The product must not get worse on real speech. Each bound lies just above today's figure."""

import numpy as np
import pytest
import real
from support import error

import kaldi_mf

# Bins and options; then the share of the squared log-Mel error that is left at 5 dB, and in a room.
SET_UPS = {
    "default": (23, {}, 0.155, 0.44),
    "online": (23, {"online": True}, 0.225, 0.55),
    "hmm-tgi": (23, {"method": "hmm-tgi"}, 0.245, 0.41),
    "fused": (23, {"method": "fused"}, 0.15, 0.425),
    "40 bins, clean": (40, {"trained_on": "clean"}, 0.16, 0.495),
    "80 bins, clean": (80, {"trained_on": "clean"}, 0.172, 0.54),
    "80 bins": (80, {}, 0.83, 0.865),
}


def share_left(pairs, bins, options):
    before = after = 0.0
    for pair in pairs:
        noisy, clean = (kaldi_mf.compute_fbank(samples, num_mel_bins=bins) for samples in pair)
        before += error(noisy, clean)
        after += error(kaldi_mf.reconstruct(noisy, **options), clean)
    return after / before


@pytest.mark.parametrize("name", SET_UPS)
def test_error_left_in_noise_and_in_a_room(name):
    bins, options, in_noise, in_room = SET_UPS[name]
    assert share_left(real.pairs(snr_db=5), bins, options) < in_noise
    assert share_left(real.pairs(snr_db=15, room=True), bins, options) < in_room


@pytest.mark.parametrize("name", SET_UPS)
def test_clean_speech_is_spared(name):
    bins, options, *_ = SET_UPS[name]
    features = [kaldi_mf.compute_fbank(samples, num_mel_bins=bins) for samples in real.sentences()]
    harm = np.mean([error(kaldi_mf.reconstruct(clean, **options), clean) for clean in features])
    # Until it has heard speech, the online network takes the pause's own hiss for noise.
    assert harm < (0.6 if options.get("online") else 0.002)
