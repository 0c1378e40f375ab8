"""Pruning against sorting."""

import numpy as np
import pytest

from kaldi_mf.kernels import shortlist


@pytest.mark.parametrize(("beam", "most"), [(0, 64), (5, 64), (40, 32), (1e9, 96)])
def test_shortlist_holds_the_best(beam, most):
    scores = np.random.default_rng(0).normal(0, 4, (30, 96)).astype(np.float32)
    scores[0] = 1
    chosen = shortlist.best(scores, float(beam), most)
    for row, components, blocks in zip(scores, chosen.components, chosen.blocks, strict=True):
        kept = components[:blocks].ravel()
        assert len(set(kept)) == len(kept) >= min(most, (row >= row.max() - beam).sum())
        assert row[kept].min() >= np.sort(row)[-len(kept)] - 0.05
