"""True masks against their definitions."""

import numpy as np
from support import triple

import kaldi_mf

NOISY, CLEAN, NOISE = triple()


def test_oracle_masks():
    np.testing.assert_array_equal(kaldi_mf.compute_oracle_mask(CLEAN, NOISE), CLEAN >= NOISE)
    summed, snr_db = np.logaddexp(CLEAN, NOISE), (CLEAN - NOISE) * 10 / np.log(10)
    for options, threshold in (
        ({"threshold_db": 7}, 7),
        ({"within_db": 3.0103}, 0),
        ({"within_db": 1}, 5.868),
    ):
        for second, from_noisy in ((NOISE, False), (summed, True)):
            mask = kaldi_mf.compute_oracle_mask(CLEAN, second, from_noisy=from_noisy, **options)
            assert (mask == (snr_db > threshold)).mean() > 0.999
